"""Decide which lines of a grid are cases, and gather their cells."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED
from yodo_cli.inputs.cases.cells import Cells
from yodo_cli.inputs.cases.grid import BLOCK, CaseSource, Grid, Record
from yodo_cli.inputs.cases.header import Header
from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import Network
from yodo_cli.text import listing


def has_row_names(network: Network, grid: Grid, header: Header, top: list[Record]) -> bool:
    """Tell if each line starts with a name that has no header, as R's write.table saves it."""
    lines = [cells for _, cells in top]
    if not lines or any(len(_rejoined(c, grid.separator)) != len(grid.header) + 1 for c in lines):
        return False
    if not any(cells[-1].strip() for cells in lines):
        return False

    def unread(shift: int) -> int:
        count = len(lines) * len(header.nodes)
        for at, node in header.nodes.items():
            column = [cells[at + shift] for cells in lines]
            reader = Cells(network.nodes[node], grid, column)
            for cell in column:
                with suppress(QueryError):
                    count -= reader.code(cell) >= UNOBSERVED
        return count

    # The cells must read better when shifted than where they stand.
    return unread(1) < max(unread(0), 1)


class _Numbered(dict[str, int]):
    """Numbers the different cells of a column as they come."""

    def __missing__(self, cell: str) -> int:
        self[cell] = len(self)
        return self[cell]


@dataclass
class Gathered:
    """The cases before their cells are read, which takes knowledge of the whole column."""

    texts: dict[int, _Numbered]
    """The different cells of each node's column, and then of the counts."""
    samples: dict[int, set[str]]
    """Some cells of each column that is left out."""
    cells: NDArray[np.int32] = field(init=False)
    """On [case, column of `texts`]: the cell's number there."""
    lines: Ints = field(init=False)
    ids: list[str] = field(default_factory=list)
    broken: dict[int, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def gather(source: CaseSource, grid: Grid, header: Header, records: Iterable[Record]) -> Gathered:
    """Go through the lines block by block, and keep each different cell once."""
    kept = [*header.nodes, *([] if header.counts is None else [header.counts])]
    gathered = Gathered({at: _Numbered() for at in kept}, {at: set() for at in header.ignored})
    blocks, numbers = [np.empty((0, len(kept)), np.int32)], [np.empty(0, np.int64)]
    cases = _case_lines(source, grid, header, records, gathered)
    source.take(BLOCK * 100)
    while block := list(islice(cases, max(BLOCK // (len(header.names) + 8), 16))):
        columns = list(zip(*(cells for _, cells in block), strict=True))
        parts = [columns[at] for at in header.ids] or [("",) * len(block)]
        ids = parts[0] if len(parts) == 1 else list(map("/".join, zip(*parts, strict=True)))
        first = len(gathered.ids) + 1
        gathered.ids += [str(name).strip() or str(case) for case, name in enumerate(ids, first)]
        numbers.append(np.array([number for number, _ in block]))
        blocks.append(np.empty((len(block), len(kept)), np.int32))
        size = len(block) * (100 + 12 * len(kept)) + 2 * sum(map(len, ids))
        for column, (at, texts) in enumerate(gathered.texts.items()):
            known = len(texts)
            blocks[-1][:, column] = np.fromiter(map(texts.__getitem__, columns[at]), np.int32)
            size += sum(150 + 2 * len(new) for new in islice(reversed(texts), len(texts) - known))
        for at, sample in gathered.samples.items():
            if len(sample) < 20:
                sample.update(islice(filter(str.strip, dict.fromkeys(columns[at])), 20))
        source.take(size, f"more than {first:,} cases")
    gathered.cells, gathered.lines = np.concatenate(blocks), np.concatenate(numbers)
    return gathered


def _case_lines(
    source: CaseSource, grid: Grid, header: Header, records: Iterable[Record], gathered: Gathered
) -> Iterator[Record]:
    """Yield the lines that are cases, each as long as the header, and note what is left out.

    A line of empty cells is how pandas saves a case with nothing observed, and also how a
    spreadsheet saves an empty row. An id tells them apart. Without one, a notice says the choice.
    """
    names, width, count = header.names, len(header.names), 0
    named = [at for at, name in enumerate(names) if name.strip() or at in header.ids]
    blanks: list[int] = []
    kept: list[int] = []
    dropped: list[int] = []
    stray: list[int] = []
    for number, cells in records:
        if grid.kind != "frame" and not any(map(str.strip, cells)):
            if not header.ids and len(cells) == len(grid.header):
                source.take(100)
                (blanks if grid.kind == "text" else dropped).append(number)
            continue
        if grid.kind != "frame" and cells == grid.header:
            continue
        if len(named) < width == len(cells) and not any(cells[at].strip() for at in named):
            source.take(100)
            stray.append(number)
            for at, sample in gathered.samples.items():
                sample.update([cells[at]] if len(sample) < 20 and cells[at].strip() else [])
            continue
        if blanks:
            yield from ((blank, [""] * width) for blank in blanks)
            kept, count, blanks = kept + blanks, count + len(blanks), []
        if len(cells) != width and (fault := _even_out(cells, names, grid.separator)):
            source.take(700)
            gathered.broken[count] = fault
        count += 1
        yield number, cells
    # Spreadsheets pad the end of a file with such lines.
    if len(blanks) == 1:
        kept += blanks
        yield blanks.pop(), [""] * width
    advice = "With an id column, exactly the lines that have an id would count."
    for numbers, what, verdict in (
        (kept, "only empty cells", f"count as cases with nothing observed. {advice}"),
        (dropped + blanks, "only empty cells", f"are left out. {advice}"),
        (stray, "text only in columns that have no name", "are left out."),
    ):
        if numbers:
            gathered.notices.append(f"Lines with {what} ({listing(map(str, numbers))}) {verdict}")


_OPENS = re.compile(r"(in ?|~ ?)?[{([][^])}]*")


def _rejoined(cells: list[str], separator: str) -> list[str]:
    """Put together a set or an interval that was split for want of quotes, such as {a, b}."""
    joined, start = [], None
    for at, cell in enumerate(cells):
        joined.append(cell)
        if _OPENS.fullmatch(cell):
            start = (at, len(joined) - 1)
        elif start and cell.rstrip().endswith(("}", ")", "]")):
            joined[start[1] :] = [separator.join(cells[start[0] : at + 1])]
            start = None
    return joined


def _even_out(cells: list[str], names: list[str], separator: str) -> str | None:
    """Give the line the header's length. If that takes a guess, say what is wrong."""
    count, width = len(cells), len(names)
    if count > width and separator == "," and len(whole := _rejoined(cells, separator)) == width:
        cells[:] = whole
        return None
    doubtful = "".join(cells[width:] + names[count:]).strip()
    cells[width:] = []
    cells += [""] * (width - count)
    if not doubtful:
        return None
    missing = "an empty cell" if separator.strip(" ") else "*"
    return (
        f"The line has {count} cell{'s' * (count != 1)} and the header has {width}. Write "
        f"{missing} for a node that is not observed, and quote a cell that holds the separator."
    )
