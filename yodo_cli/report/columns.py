"""Move columns between NumPy and Arrow through their buffers.

`pa.array` and `to_numpy` import pandas wherever it is installed, which takes longer than a whole
analysis. pgmpy installs it.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from yodo_cli.model.arrays import Bools, Floats, Ints

Row = Mapping[str, Any]
"""One row of a report table."""
_FLOAT = pa.float64()


def _bits(flags: Bools) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _wrap(kind: pa.DataType, values: NDArray[Any], present: Bools | None = None) -> pa.Array:
    """Use NumPy's memory as an Arrow array, which is null where it is not `present`."""
    validity = None
    if present is not None and np.count_nonzero(present) < len(present):
        validity = _bits(present)
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(values)])


def floats(values: ArrayLike) -> pa.Array:
    """NaN becomes null."""
    array = np.ascontiguousarray(values, np.float64)
    return _wrap(_FLOAT, array, array == array)


def repeated(text: pa.Array, count: int) -> pa.Array:
    """Repeat the one text of an array, many times quicker than `take` does."""
    encoded = text[0].as_py().encode()
    if len(encoded) * count >= 2**31:
        return take(text, np.zeros(count))
    offsets = np.arange(count + 1, dtype=np.int32)
    offsets *= len(encoded)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(encoded * count)]
    return pa.Array.from_buffers(pa.string(), count, buffers)


def integers(values: ArrayLike) -> pa.Array:
    return _wrap(pa.int64(), np.ascontiguousarray(values, np.int64))


def flags(values: ArrayLike) -> pa.Array:
    array = np.asarray(values, bool)
    return pa.Array.from_buffers(pa.bool_(), len(array), [None, _bits(array)])


def texts(values: Sequence[str | None]) -> pa.Array:
    encoded = [(value or "").encode(errors="backslashreplace") for value in values]
    # Arrow's text columns have 32-bit offsets. NumPy refuses any that would not fit.
    offsets = np.fromiter(accumulate(map(len, encoded), initial=0), np.int32, len(values) + 1)
    present = _bits(np.array([value is not None for value in values])) if None in values else None
    buffers = [present, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def as_arrow(values: NDArray[Any] | pa.Array) -> pa.Array:
    """Convert numbers or flags by their type. An Arrow array stays as it is."""
    if not isinstance(values, np.ndarray):
        return values
    return {"f": floats, "b": flags}.get(values.dtype.kind, integers)(values)


def take(source: Any, positions: ArrayLike) -> Any:
    """The elements of an array or a table at these positions. A negative one gives null."""
    array = np.ascontiguousarray(positions, np.int64)
    return pc.take(source, _wrap(pa.int64(), array, array >= 0))


def _values(column: pa.Array | pa.ChunkedArray, kind: type, missing: float) -> NDArray[Any]:
    pieces: list[NDArray[Any]] = [np.empty(0, kind)]
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        if len(chunk):
            validity, data = chunk.buffers()
            span = slice(chunk.offset, chunk.offset + len(chunk))
            piece: NDArray[Any] = np.frombuffer(data, kind, span.stop)[span]
            if chunk.null_count:
                present = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
                piece = np.where(present[span], piece, missing)
            pieces.append(piece)
    return np.concatenate(pieces)


def to_floats(column: pa.Array | pa.ChunkedArray) -> Floats:
    """Of a float64 column. Null becomes NaN."""
    return _values(column, np.float64, np.nan)


def to_integers(column: pa.Array | pa.ChunkedArray) -> Ints:
    """Null becomes -1."""
    if column.type == pa.int32():
        return _values(column, np.int32, -1).astype(np.int64)
    return _values(column if column.type == pa.int64() else column.cast(pa.int64()), np.int64, -1)


def to_codes(column: pa.Array | pa.ChunkedArray) -> tuple[Ints, list[str]]:
    """A text column as positions in the list of its values, in order of first appearance."""
    if not len(column):
        return np.empty(0, np.int64), []
    encoded = pc.dictionary_encode(column)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return to_integers(encoded.indices), encoded.dictionary.to_pylist()
