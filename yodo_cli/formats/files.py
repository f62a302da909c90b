"""Read and decompress a network file's bytes, within the size limit."""

import gzip
import io
import zlib
from pathlib import Path

from yodo_cli.formats.faults import MAX_FILE_BYTES, Fault, InvalidNetworkError, check_memory

_CHUNK_BYTES = 16 * 2**20
_MEMORY_PER_FILE_BYTE = 10
_ARCHIVES = {
    b"PK\x03\x04": "a ZIP archive",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
}


def read_stored(path: str, free_bytes: int | None = None) -> bytes:
    """Return the file's bytes as they are on disk."""
    try:
        _check_size(Path(path).stat().st_size, path, free_bytes)
        chunks = []
        size = 0
        with Path(path).open("rb") as file:
            # A pipe has no size to ask for.
            while chunk := file.read(_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                _check_size(size, path, free_bytes)
    except FileNotFoundError:
        raise _refusal(path, "no such file. Check the path.") from None
    except IsADirectoryError:
        raise _refusal(path, "this is a directory. Name a network file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise _refusal(path, f"cannot be read: {reason}.") from None
    return b"".join(chunks)


def is_stream(path: str) -> bool:
    """Tell whether this is a pipe or a device, which can be read only once."""
    return Path(path).exists() and not Path(path).is_file()


def unpack(stored: bytes, path: str, free_bytes: int | None = None) -> bytes:
    """Decompress a gzipped file. A plain one is returned as it is."""
    for magic, description in _ARCHIVES.items():
        if stored.startswith(magic):
            raise _refusal(
                path, f"the file is {description}. Unpack it first: yodo reads only gzip."
            )
    if not stored.startswith(b"\x1f\x8b"):
        return stored
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(stored)) as file:
            first = file.read(_CHUNK_BYTES)
            # Measure the rest before keeping any of it.
            size = len(first)
            _check_size(size, path, free_bytes)
            while chunk := file.read(_CHUNK_BYTES):
                size += len(chunk)
                _check_size(size, path, free_bytes)
            if size == len(first):
                return first
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error) as error:
        raise _refusal(
            path, f"this is a damaged gzip file ({error}). Download or compress it again."
        ) from None


def _check_size(size: int, path: str, free_bytes: int | None) -> None:
    if size > MAX_FILE_BYTES:
        raise _refusal(
            path,
            f"the file is too large: the limit is {MAX_FILE_BYTES // 2**20} MiB "
            "after decompression.",
        )
    check_memory(size * _MEMORY_PER_FILE_BYTE, free_bytes, f"{path}: reading this file")


def _refusal(path: str, message: str) -> InvalidNetworkError:
    return InvalidNetworkError([Fault(path, 0, message)])
