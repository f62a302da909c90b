"""Read a source of cases, by way of its grid and its header, into an array of evidence codes."""

import os
import sys
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from yodo_cli.engine.machine import available
from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED, StateCodes
from yodo_cli.inputs.cases.cells import CellReader
from yodo_cli.inputs.cases.files import file_grid
from yodo_cli.inputs.cases.frames import frame_grid
from yodo_cli.inputs.cases.grid import CaseSource, Grid
from yodo_cli.inputs.cases.header import ONE_HEADER_ADVICE, Header, HeaderMatcher
from yodo_cli.inputs.cases.lines import RawCases, collect_cases, has_row_names
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.parsing.names import fold
from yodo_cli.parsing.numerals import decimal_mark, number_readings
from yodo_cli.text import listing

_FIRST_ERROR = UNOBSERVED - 1
"""An unreadable cell has the code `_FIRST_ERROR - i`, where i is the index of its message."""


@dataclass(frozen=True, eq=False)
class CaseFile:
    """The evidence of many cases."""

    name: str
    """What messages call the source."""
    ids: list[str]
    lines: Ints
    """Each case's line in the file."""
    nodes: tuple[int, ...]
    """The node of each column."""
    states: StateCodes
    """A code below `UNOBSERVED` marks an unreadable cell, and points into `cell_errors`."""
    likelihoods: tuple[Floats, ...]
    """For each column, on [code, state]: the identity, then its distinct sets and likelihoods."""
    weights: Floats | None
    """On [case]: how many cases each stands for, where the source says."""
    cell_errors: list[str]
    line_errors: dict[int, str]
    """By case, what is wrong with its whole line."""
    notices: list[str]

    def faults(self, columns: list[int]) -> dict[int, str]:
        """Say, by case, why it cannot be run on these columns."""
        codes = self.states[:, columns]
        unreadable = codes < UNOBSERVED
        errors = {
            case: self.cell_errors[_FIRST_ERROR - codes[case, unreadable[case].argmax()]]
            for case in np.flatnonzero(unreadable.any(axis=1)).tolist()
        }
        errors |= self.line_errors
        name = Path(self.name).name
        return {case: f"{name}:{self.lines[case]}: {error}" for case, error in errors.items()}


def read_cases(
    network: Network,
    source: object,
    encoding: str | None = None,
    *,
    free_bytes: int | None = None,
    unused: Collection[int] = (),
) -> CaseFile:
    """Read a path, `-` for standard input, a data frame, an Arrow table or a list of dicts.

    Raises `QueryError` for what spoils all the cases, and `ResourceError` before it would use more
    than `free_bytes`, which by default is half of the available memory. Evidence on the `unused`
    nodes is not needed, so a column such as `RISK_predicted` is not mistaken for a misnamed one.
    """
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    name = "cases" if path is None else "standard input" if path == "-" else path
    case_source = CaseSource(name, available() // 2 if free_bytes is None else free_bytes)
    matcher = HeaderMatcher(network, name)
    if path is None:
        grid = frame_grid(source)
    else:
        grid = file_grid(case_source, path, network, matcher.score, encoding)
    header = matcher.read(grid.header, grid.index)
    matcher.check_above(grid, unused)
    top = list(islice(grid.records, 20))
    if grid.kind == "text" and has_row_names(network, grid, header, top):
        header = matcher.read(["", *grid.header])
    raw = collect_cases(case_source, grid, header, chain(top, grid.records))
    matcher.check_left_out(header, grid, raw.samples, unused)
    if not raw.ids:
        raise QueryError(f"{name} has a header but no cases. Put one case on each line below it.")

    notices = grid.notices + header.notices + raw.notices
    left_out = [
        column for column, cells in raw.samples.items() if cells or header.names[column].strip()
    ]
    weights = None
    if header.counts is not None:
        weights = _case_weights(case_source, grid, header, raw, notices)
        if weights is None:
            left_out.append(header.counts)
    if left_out:
        names = [
            header.names[column].strip() or f"column {column + 1}" for column in sorted(left_out)
        ]
        notices.append(f"These columns are not nodes, and are left out: {listing(names, 200)}.")
    states, likelihoods, cell_errors = _read_cells(case_source, network, grid, matcher, header, raw)
    return CaseFile(
        name=name,
        ids=raw.ids,
        lines=raw.lines,
        nodes=tuple(header.nodes.values()),
        states=states,
        likelihoods=likelihoods,
        weights=weights,
        cell_errors=cell_errors,
        line_errors=raw.line_errors,
        notices=[f"{name}: {notice}" for notice in notices],
    )


def _read_cells(
    source: CaseSource,
    network: Network,
    grid: Grid,
    matcher: HeaderMatcher,
    header: Header,
    raw: RawCases,
) -> tuple[StateCodes, tuple[Floats, ...], list[str]]:
    """Read each distinct cell once. Return the codes, the likelihoods and the error messages."""
    _refuse_second_header(source, header, raw)
    states = raw.cell_numbers[:, : len(header.nodes)]
    likelihoods = []
    cell_errors: list[str] = []
    unreadable_cells: list[str] = []
    for index, (column, node) in enumerate(header.nodes.items()):
        reader = CellReader(network.nodes[node], grid, raw.distinct_cells[column])
        description = f"the likelihoods of {header.names[column]}"
        codes = []
        for cell in raw.distinct_cells[column]:
            try:
                codes.append(reader.code(cell))
                source.require_free(reader.likelihood_bytes, description)
            except QueryError as error:
                codes.append(_FIRST_ERROR - len(cell_errors))
                cell_errors.append(str(error))
                unreadable_cells.append(cell)
                source.reserve(sys.getsizeof(cell_errors[-1]))
        source.reserve(reader.likelihood_bytes)
        # The codes overwrite the cells' numbers, to save memory.
        states[:, index] = np.array(codes, np.int32)[states[:, index]]
        likelihoods.append(reader.likelihoods())
    _refuse_other_nodes(source, matcher, header, raw, states, unreadable_cells)
    # Each case that fails will get a message of its own.
    failed = int((states < UNOBSERVED).any(axis=1).sum()) if cell_errors else 0
    source.reserve(failed * (300 + max(map(sys.getsizeof, cell_errors), default=0)))
    return np.ascontiguousarray(states), tuple(likelihoods), cell_errors


def _refuse_second_header(source: CaseSource, header: Header, raw: RawCases) -> None:
    """Refuse concatenated files whose columns are in different orders."""
    names = {fold(name) for name in header.names} - {""}
    holds_only_names = np.ones(len(raw.ids), bool)
    for index, column in enumerate(header.nodes):
        is_name = np.array([fold(cell) in names for cell in raw.distinct_cells[column]])
        if not is_name.any():
            return
        holds_only_names &= is_name[raw.cell_numbers[:, index]]
    if not holds_only_names.any():
        return
    case = holds_only_names.argmax()
    cells = [
        list(raw.distinct_cells[column])[raw.cell_numbers[case, index]]
        for index, column in enumerate(header.nodes)
    ]
    first_order = [fold(header.names[column]) for column in header.nodes]
    if len(set(cells)) > 1 and list(map(fold, cells)) != first_order:
        raise QueryError(
            f"{source.name}:{raw.lines[case]}: this is a second header, with its columns in "
            "another order. Give all the cases one order."
        )


def _refuse_other_nodes(
    source: CaseSource,
    matcher: HeaderMatcher,
    header: Header,
    raw: RawCases,
    states: StateCodes,
    unreadable_cells: list[str],
) -> None:
    """Refuse a second header that gives a column to another node, whose states may fit the first.

    Such a line holds no finding. `unreadable_cells` has the cell of each error message.
    """
    name_codes = [
        _FIRST_ERROR - index
        for index, cell in enumerate(unreadable_cells)
        if matcher.matching_nodes(cell)
    ]
    if not name_codes:
        return
    header_names = set(map(fold, header.names))
    suspects = np.isin(states, name_codes).any(axis=1) & (states < 0).all(axis=1)
    for case in np.flatnonzero(suspects):
        cells = {
            node: unreadable_cells[_FIRST_ERROR - code]
            for node, code in zip(header.nodes.values(), states[case].tolist(), strict=True)
            if code < UNOBSERVED
        }
        named = {
            node: matches
            for node, cell in cells.items()
            if (matches := matcher.matching_nodes(cell))
        }
        # One wrong cell of a case may happen to be a node's name, but a case has an id of its own.
        like_header = len(named) > 1 or not header.ids or fold(raw.ids[case]) in header_names
        names_other_node = any(node not in matches for node, matches in named.items())
        if like_header and names_other_node and len(set(cells.values())) == len(cells):
            raise QueryError(
                f"{source.name}:{raw.lines[case]}: this is a second header, with other "
                f"columns than the first. {ONE_HEADER_ADVICE}"
            )


def _case_weights(
    source: CaseSource, grid: Grid, header: Header, raw: RawCases, notices: list[str]
) -> Floats | None:
    """Read how many cases each line stands for, or None where `#` only numbers the lines."""
    assert header.counts is not None
    name = header.names[header.counts].strip()
    texts = list(raw.distinct_cells[header.counts])
    mark = decimal_mark(texts) or ("." if grid.decimal_point else None)
    numbers = np.array([_unambiguous_number(text, mark) for text in texts])
    weights = numbers[raw.cell_numbers[:, -1]]
    valid = np.isfinite(weights) & (weights >= 0)
    if name.startswith("#"):
        steps = np.diff(weights[valid])
        like_hugin = header.counts == 0 and grid.kind == "text"
        may_be_numbering = (
            len(steps) >= 4 or (len(steps) >= 2 and (steps == 1).all()) or not like_hugin
        )
        if not valid.any() or (may_be_numbering and (steps > 0).all()):
            notices.append(
                f"The column {name} seems to number the lines, so it does not weight them as "
                "Hugin's would. Call it NumCases if it holds counts."
            )
            return None
    for case in np.flatnonzero(~valid).tolist():
        source.reserve(700)
        raw.line_errors.setdefault(
            case,
            f"{name} says how many cases the line stands for, so it must be one number, 0 or "
            f"more. It is '{texts[raw.cell_numbers[case, -1]]}'.",
        )
    weights[~valid] = 0
    if not 0 < weights.sum() < np.inf:
        raise QueryError(f"{source.name}: the counts in {name} must add up to a number above 0.")
    notices.append(
        f"The column {name} weights the means: it says how many cases a line stands for."
    )
    return weights


def _unambiguous_number(text: str, mark: str | None) -> float:
    """Read a number with this decimal mark, or else by its only reading, or else return NaN."""
    readings = number_readings(text)
    numbers = [readings[mark]] if mark in readings else list(readings.values())
    return float(numbers[0]) if len(numbers) == 1 else np.nan
