"""Take a source of cases through its grid and its header to an array of findings."""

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
from yodo_cli.inputs.cases.cells import Cells
from yodo_cli.inputs.cases.files import file_grid
from yodo_cli.inputs.cases.frames import frame_grid
from yodo_cli.inputs.cases.grid import CaseSource, Grid
from yodo_cli.inputs.cases.header import ONE_HEADER, Header, HeaderMatcher
from yodo_cli.inputs.cases.lines import Gathered, gather, has_row_names
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.network import Network
from yodo_cli.parsing.names import fold
from yodo_cli.parsing.numerals import decimal_mark, number_readings
from yodo_cli.text import listing


@dataclass(frozen=True, eq=False)
class CaseFile:
    """The findings of many cases."""

    name: str
    """What messages call the source."""
    ids: list[str]
    lines: Ints
    """Each case's line in the file."""
    nodes: tuple[int, ...]
    states: StateCodes
    """Below `UNOBSERVED`, a cell that is not a finding: -2 has the first of the `complaints`."""
    likelihoods: tuple[Floats, ...]
    """For each column, on [code, state]: the identity, then its distinct sets and likelihoods."""
    weights: Floats | None
    """On [case]: how many cases each stands for, where the source says."""
    complaints: list[str]
    broken: dict[int, str]
    """By case, what is wrong with its whole line."""
    notices: list[str]

    def faults(self, columns: list[int]) -> dict[int, str]:
        """Say, by case, why it cannot be run on these columns."""
        states = self.states[:, columns]
        bad = states < UNOBSERVED
        faults = {
            case: self.complaints[-2 - states[case, bad[case].argmax()]]
            for case in np.flatnonzero(bad.any(axis=1)).tolist()
        }
        name = Path(self.name).name
        return {
            c: f"{name}:{self.lines[c]}: {fault}" for c, fault in (faults | self.broken).items()
        }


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
    than `free_bytes`, which by default is half of the available memory. No finding is wanted on
    the `unused` nodes, so a column such as `RISK_predicted` cannot be one that is missed.
    """
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    name = "cases" if path is None else "standard input" if path == "-" else path
    origin = CaseSource(name, available() // 2 if free_bytes is None else free_bytes)
    columns = HeaderMatcher(network, name)
    if path is None:
        grid = frame_grid(source)
    else:
        grid = file_grid(origin, path, network, columns.score, encoding)
    header = columns.read(grid.header, grid.index)
    columns.check_above(grid, unused)
    top = list(islice(grid.records, 20))
    if grid.kind == "text" and has_row_names(network, grid, header, top):
        header = columns.read(["", *grid.header])
    gathered = gather(origin, grid, header, chain(top, grid.records))
    columns.check_left_out(header, grid, gathered.samples, unused)
    if not gathered.ids:
        raise QueryError(f"{name} has a header but no cases. Put one case on each line below it.")

    notices = grid.notices + header.notices + gathered.notices
    left_out = [at for at, cells in gathered.samples.items() if cells or header.names[at].strip()]
    weights = None
    if header.counts is not None:
        weights = _weights(origin, grid, header, gathered, notices)
        left_out += [header.counts] * (weights is None)
    if left_out:
        shown = [header.names[at].strip() or f"column {at + 1}" for at in sorted(left_out)]
        notices.append(f"These columns are not nodes, and are left out: {listing(shown, 200)}.")
    states, likelihoods, complaints = _findings(origin, network, grid, columns, header, gathered)
    return CaseFile(
        name,
        gathered.ids,
        gathered.lines,
        tuple(header.nodes.values()),
        states,
        likelihoods,
        weights,
        complaints,
        gathered.broken,
        [f"{name}: {notice}" for notice in notices],
    )


def _findings(
    source: CaseSource,
    network: Network,
    grid: Grid,
    columns: HeaderMatcher,
    header: Header,
    gathered: Gathered,
) -> tuple[StateCodes, tuple[Floats, ...], list[str]]:
    """Read each different cell once, and give the codes, their likelihoods and the complaints."""
    _refuse_second_header(source, header, gathered)
    states, likelihoods, complaints = gathered.cells[:, : len(header.nodes)], [], list[str]()
    unread: list[str] = []
    for column, (at, node) in enumerate(header.nodes.items()):
        reader, codes = Cells(network.nodes[node], grid, gathered.texts[at]), []
        for cell in gathered.texts[at]:
            try:
                codes.append(reader.code(cell))
                source.check(reader.likelihood_bytes, f"the likelihoods of {header.names[at]}")
            except QueryError as error:
                complaints.append(str(error))
                unread.append(cell)
                source.take(sys.getsizeof(complaints[-1]))
                codes.append(-1 - len(complaints))
        source.take(reader.likelihood_bytes)
        states[:, column] = np.array(codes, np.int32)[states[:, column]]
        likelihoods.append(reader.likelihoods())
    _refuse_other_nodes(source, columns, header, gathered, states, unread)
    # Each case that fails will get a message of its own.
    failed = int((states < UNOBSERVED).any(axis=1).sum()) if complaints else 0
    source.take(failed * (300 + max(map(sys.getsizeof, complaints), default=0)))
    return np.ascontiguousarray(states), tuple(likelihoods), complaints


def _refuse_second_header(source: CaseSource, header: Header, gathered: Gathered) -> None:
    """Refuse joined files whose columns are in different orders."""
    names = {fold(name) for name in header.names} - {""}
    lines = np.ones(len(gathered.ids), bool)
    for column, at in enumerate(header.nodes):
        named = np.array([fold(cell) in names for cell in gathered.texts[at]])
        if not named.any():
            return
        lines &= named[gathered.cells[:, column]]
    for case in np.flatnonzero(lines)[:1]:
        cells = [
            list(gathered.texts[at])[gathered.cells[case, c]] for c, at in enumerate(header.nodes)
        ]
        if len(set(cells)) > 1 and [*map(fold, cells)] != [
            fold(header.names[at]) for at in header.nodes
        ]:
            raise QueryError(
                f"{source.name}:{gathered.lines[case]}: this is a second header, with its "
                "columns in another order. Give all the cases one order."
            )


def _refuse_other_nodes(
    source: CaseSource,
    columns: HeaderMatcher,
    header: Header,
    gathered: Gathered,
    states: StateCodes,
    unread: list[str],
) -> None:
    """Refuse a second header that gives a column to another node, whose states may fit the first.

    Such a line holds no finding. `unread` has the cell of each complaint.
    """
    naming = [-2 - at for at, cell in enumerate(unread) if columns.named(cell)]
    if not naming:
        return
    nodes, headings = list(header.nodes.values()), set(map(fold, header.names))
    for case in np.flatnonzero(np.isin(states, naming).any(axis=1) & (states < 0).all(axis=1)):
        own = zip(nodes, states[case].tolist(), strict=True)
        cells = {node: unread[-2 - code] for node, code in own if code < UNOBSERVED}
        named = {node: found for node, cell in cells.items() if (found := columns.named(cell))}
        # One wrong cell of a case may happen to be a node's name, but a case has an id of its own.
        like = len(named) > 1 or not header.ids or fold(gathered.ids[case]) in headings
        moved = any(node not in found for node, found in named.items())
        if like and moved and len(set(cells.values())) == len(cells):
            raise QueryError(
                f"{source.name}:{gathered.lines[case]}: this is a second header, with other "
                f"columns than the first. {ONE_HEADER}"
            )


def _weights(
    source: CaseSource, grid: Grid, header: Header, gathered: Gathered, notices: list[str]
) -> Floats | None:
    """Read how many cases each line stands for, or None where `#` only numbers the lines."""
    assert header.counts is not None
    name, texts = header.names[header.counts].strip(), list(gathered.texts[header.counts])
    mark = decimal_mark(texts) or ("." if grid.decimal_point else None)
    found = ([n[mark]] if mark in n else list(n.values()) for n in map(number_readings, texts))
    numbers = np.array([float(each[0]) if len(each) == 1 else np.nan for each in found])
    weights = numbers[gathered.cells[:, -1]]
    valid = np.isfinite(weights) & (weights >= 0)
    if name.startswith("#"):
        steps = np.diff(weights[valid])
        hugin = header.counts == 0 and grid.kind == "text"
        running = len(steps) >= 4 or (len(steps) >= 2 and (steps == 1).all()) or not hugin
        if not valid.any() or (running and (steps > 0).all()):
            notices.append(
                f"The column {name} seems to number the lines, so it does not weight them as "
                "Hugin's would. Call it NumCases if it holds counts."
            )
            return None
    for case in np.flatnonzero(~valid).tolist():
        source.take(700)
        gathered.broken.setdefault(
            case,
            f"{name} says how many cases the line stands for, so it must be one number, 0 or "
            f"more. It is '{texts[gathered.cells[case, -1]]}'.",
        )
    weights[~valid] = 0
    if not 0 < weights.sum() < np.inf:
        raise QueryError(f"{source.name}: the counts in {name} must add up to a number above 0.")
    notices.append(
        f"The column {name} weights the means: it says how many cases a line stands for."
    )
    return weights
