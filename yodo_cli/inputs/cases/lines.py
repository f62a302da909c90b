"""Decide which lines of a grid are cases, and collect their cells."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases.cells import CellReader
from yodo_cli.inputs.cases.grid import CELLS_PER_BLOCK, CaseSource, Grid, Record
from yodo_cli.inputs.cases.header import Header
from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import Network
from yodo_cli.text import listing

_SAMPLE_SIZE = 20
"""How many distinct cells of an ignored column are enough to judge what it holds."""


def has_row_names(network: Network, grid: Grid, header: Header, top: list[Record]) -> bool:
    """Tell if each line starts with a name that has no header, as R's write.table saves it."""
    lines = [cells for _, cells in top]
    widths = {len(_rejoin_brackets(cells, grid.separator)) for cells in lines}
    if widths != {len(grid.header) + 1} or not any(cells[-1].strip() for cells in lines):
        return False

    def unreadable_cells(shift: int) -> int:
        count = 0
        for column, node in header.nodes.items():
            column_cells = [cells[column + shift] for cells in lines]
            reader = CellReader(network.nodes[node], grid, column_cells)
            for cell in column_cells:
                try:
                    reader.code(cell)
                except QueryError:
                    count += 1
        return count

    # The cells must read better when shifted than where they stand.
    return unreadable_cells(shift=1) < max(unreadable_cells(shift=0), 1)


class _CellNumbering(dict[str, int]):
    """Numbers the distinct cells of a column in order of first appearance."""

    def __missing__(self, cell: str) -> int:
        self[cell] = len(self)
        return self[cell]


@dataclass
class RawCases:
    """The cases while their cells are still text. Reading a cell needs its whole column."""

    distinct_cells: dict[int, _CellNumbering]
    """By column: first the nodes' columns, and then that of the counts, if there is one."""
    samples: dict[int, set[str]]
    """Some cells of each ignored column."""
    cell_numbers: NDArray[np.int32] = field(init=False)
    """On [case, entry of `distinct_cells`]: the cell's number there."""
    lines: Ints = field(init=False)
    """On [case]: its line in the file."""
    ids: list[str] = field(default_factory=list)
    line_errors: dict[int, str] = field(default_factory=dict)
    """By case, what is wrong with its line as a whole."""
    notices: list[str] = field(default_factory=list)


def collect_cases(
    source: CaseSource, grid: Grid, header: Header, records: Iterable[Record]
) -> RawCases:
    """Read the lines block by block, and store each distinct cell of a column once."""
    kept = list(header.nodes)
    if header.counts is not None:
        kept.append(header.counts)
    raw = RawCases(
        distinct_cells={column: _CellNumbering() for column in kept},
        samples={column: set() for column in header.ignored},
    )
    cell_blocks = [np.empty((0, len(kept)), np.int32)]
    line_blocks = [np.empty(0, np.int64)]
    cases = _case_lines(source, grid, header, records, raw)
    lines_per_block = max(CELLS_PER_BLOCK // (len(header.names) + 8), 16)
    source.reserve(CELLS_PER_BLOCK * 100)
    while block := list(islice(cases, lines_per_block)):
        columns = list(zip(*(cells for _, cells in block), strict=True))
        id_parts = [columns[column] for column in header.ids] or [("",) * len(block)]
        ids = (
            id_parts[0] if len(id_parts) == 1 else list(map("/".join, zip(*id_parts, strict=True)))
        )
        # A case without an id is named by its number.
        first_case = len(raw.ids) + 1
        raw.ids += [str(name).strip() or str(case) for case, name in enumerate(ids, first_case)]
        line_blocks.append(np.array([line_number for line_number, _ in block]))
        cell_numbers = np.empty((len(block), len(kept)), np.int32)
        new_bytes = len(block) * (100 + 12 * len(kept)) + 2 * sum(map(len, ids))
        for index, (column, numbering) in enumerate(raw.distinct_cells.items()):
            known = len(numbering)
            numbers = map(numbering.__getitem__, columns[column])
            cell_numbers[:, index] = np.fromiter(numbers, np.int32)
            new_cells = islice(reversed(numbering), len(numbering) - known)
            new_bytes += sum(150 + 2 * len(cell) for cell in new_cells)
        cell_blocks.append(cell_numbers)
        for column, sample in raw.samples.items():
            if len(sample) < _SAMPLE_SIZE:
                nonempty = filter(str.strip, dict.fromkeys(columns[column]))
                sample.update(islice(nonempty, _SAMPLE_SIZE))
        source.reserve(new_bytes, f"more than {first_case:,} cases")
    raw.cell_numbers = np.concatenate(cell_blocks)
    raw.lines = np.concatenate(line_blocks)
    return raw


def _case_lines(
    source: CaseSource, grid: Grid, header: Header, records: Iterable[Record], raw: RawCases
) -> Iterator[Record]:
    """Yield the lines that are cases, each as long as the header, and note what is left out.

    A line of empty cells is how pandas saves a case with nothing observed, and also how a
    spreadsheet saves an empty row. An id tells them apart. Without one, a notice says the choice.
    """
    width = len(header.names)
    named_columns = [
        column for column, name in enumerate(header.names) if name.strip() or column in header.ids
    ]
    case = 0
    # These hold line numbers. A pending line of empty cells is kept if a case follows it.
    pending_empty: list[int] = []
    kept_empty: list[int] = []
    dropped_empty: list[int] = []
    stray: list[int] = []
    for line_number, cells in records:
        if grid.kind != "frame" and not any(map(str.strip, cells)):
            if not header.ids and len(cells) == len(grid.header):
                source.reserve(100)
                (pending_empty if grid.kind == "text" else dropped_empty).append(line_number)
            continue
        if grid.kind != "frame" and cells == grid.header:
            continue
        if len(named_columns) < width == len(cells) and not any(
            cells[column].strip() for column in named_columns
        ):
            source.reserve(100)
            stray.append(line_number)
            for column, sample in raw.samples.items():
                if len(sample) < _SAMPLE_SIZE and cells[column].strip():
                    sample.add(cells[column])
            continue
        if pending_empty:
            yield from ((empty_line, [""] * width) for empty_line in pending_empty)
            case += len(pending_empty)
            kept_empty += pending_empty
            pending_empty = []
        if len(cells) != width and (error := _fit_to_header(cells, header.names, grid.separator)):
            source.reserve(700)
            raw.line_errors[case] = error
        case += 1
        yield line_number, cells
    # One such line at the end is a case, but several are a spreadsheet's padding.
    if len(pending_empty) == 1:
        kept_empty += pending_empty
        yield pending_empty[0], [""] * width
    else:
        dropped_empty += pending_empty
    advice = "With an id column, exactly the lines that have an id would count."
    for lines, content, outcome in (
        (kept_empty, "only empty cells", f"count as cases with nothing observed. {advice}"),
        (dropped_empty, "only empty cells", f"are left out. {advice}"),
        (stray, "text only in columns that have no name", "are left out."),
    ):
        if lines:
            raw.notices.append(f"Lines with {content} ({listing(map(str, lines))}) {outcome}")


_UNCLOSED_BRACKET = re.compile(r"(in ?|~ ?)?[{([][^])}]*")


def _rejoin_brackets(cells: list[str], separator: str) -> list[str]:
    """Rejoin a set or an interval, such as {a, b}, that was split because it had no quotes."""
    joined: list[str] = []
    opening = None
    for cell in cells:
        joined.append(cell)
        if _UNCLOSED_BRACKET.fullmatch(cell):
            opening = len(joined) - 1
        elif opening is not None and cell.rstrip().endswith(("}", ")", "]")):
            joined[opening:] = [separator.join(joined[opening:])]
            opening = None
    return joined


def _fit_to_header(cells: list[str], names: list[str], separator: str) -> str | None:
    """Trim or pad a line in place to the header's length. Return an error if that is a guess."""
    count = len(cells)
    width = len(names)
    if (
        count > width
        and separator == ","
        and len(rejoined := _rejoin_brackets(cells, separator)) == width
    ):
        cells[:] = rejoined
        return None
    unmatched_text = "".join(cells[width:] + names[count:]).strip()
    cells[width:] = []
    cells += [""] * (width - count)
    if not unmatched_text:
        return None
    missing_mark = "an empty cell" if separator.strip(" ") else "*"
    noun = "cell" if count == 1 else "cells"
    return (
        f"The line has {count} {noun} and the header has {width}. Write {missing_mark} for a node "
        "that is not observed, and quote a cell that holds the separator."
    )
