"""Find what the columns of a case file stand for, and refuse to leave out a node's findings."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED
from yodo_cli.inputs.cases.cells import Cells, squeezed
from yodo_cli.inputs.cases.grid import Grid, Special
from yodo_cli.inputs.decoding import CODE_PAGES
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.names import find_node, fold, node_matches
from yodo_cli.spelling import option
from yodo_cli.text import listing

# From the surest sign of an id to the weakest. pandas and R save their index without a name.
_IDS = (
    r"(case[ _.-]?)?id|idnum",
    r"case|query|(case[ _.-]?)?(name|no\.?|number)",
    r".*[ _.-]id",
    r"__index_level_0__",
)
_INDEX = r"|unnamed: 0|index|x|\.\.\.1"
_COUNTS = ("numcases", "#", "##")
"""Netica's name and Hugin's for the number of cases that a line stands for."""
_UNIT = re.compile(r"(.*[^\s(\[（])\s*[(\[（][^][()]*[])）]\s*", re.S)
_NAMELESS = re.compile(r"|unnamed: [1-9]\d*|\.\.\.([2-9]|\d\d+)|column\d+|#[^\W\d][\w/]*[!?]|#n/a")
_CLOSE = 0.75
"""Two letters swapped in a name of four."""
_ADVICE = "Correct it, or give it a name that is unlike any node's to leave it out."
ONE_HEADER = "Put all the cases below one header, with an empty cell where a node is not observed."


@dataclass(frozen=True)
class Header:
    """The role of each column."""

    names: list[str]
    nodes: dict[int, int]
    """The node of each column that has one."""
    ids: list[int]
    """The columns that make a case's id: one, none, or the levels of an index."""
    counts: int | None
    ignored: list[int]
    notices: list[str]


class HeaderMatcher:
    """Matches the names of columns to the nodes of a network."""

    def __init__(self, network: Network, source: str) -> None:
        self._network, self._source = network, source
        self._matches = lru_cache(2**14)(self._look_up)
        self._in_r: dict[str, list[int]] = {}
        self._slices: dict[str, list[str]] = {}
        for position, node in enumerate(network.nodes):
            self._in_r.setdefault(_as_r_names_it(node.name), []).append(position)
            if node.base:
                self._slices.setdefault(fold(node.base), []).append(node.name)

    def _look_up(self, name: str) -> list[int]:
        if not name.strip():
            return []
        return node_matches(self._network, name) or self._in_r.get(name.strip(), [])

    def _without_unit(self, name: str) -> list[int]:
        """Match `Dose (mg/day)` to `Dose`."""
        match = _UNIT.fullmatch(name) if len(name) < 200 else None
        return self._matches(match[1]) if match else []

    def named(self, cell: str) -> list[int]:
        """Find the nodes that a cell could be the heading of."""
        return self._matches(cell) or self._without_unit(cell)

    def score(self, cells: Sequence[str]) -> int:
        """Count the nodes that a line names."""
        found = {tuple(self.named(cell)) for cell in cells}
        return len(found - {()}) + bool(self._slices and self._slices.keys() & map(fold, cells))

    def read(self, names: list[str], index: Sequence[int] = ()) -> Header:
        """Find the role of each column. `index` has those of a pandas index."""
        nodes, notices = self._nodes(names)
        others = {at: fold(name) for at, name in enumerate(names) if at not in nodes}
        ids = [at for sign in _IDS for at, name in others.items() if re.fullmatch(sign, name)]
        if 0 in others and re.fullmatch(_INDEX, others[0]):
            ids.append(0)
        ids += [at for at in index if at in others]
        counts = [at for sign in _COUNTS for at, name in others.items() if name == sign]
        free = self._free(nodes.values())
        for name in dict.fromkeys(names[at] for at in others if at not in ids + counts):
            self._refuse_near_miss(name, free)
        if not nodes:
            known = [node.name for node in self._network.nodes]
            found_names = f"Its first line has {listing(names)}" if names else "It is empty"
            raise QueryError(
                f"{self._source}: no column is named after a node. {found_names}, and the nodes "
                f"are {listing(known)}."
            )
        chosen = [at for at in index if at in others] if ids and ids[0] in index else ids[:1]
        ignored = [at for at in others if at not in chosen + counts[:1]]
        return Header(names, nodes, chosen, counts[0] if counts else None, ignored, notices)

    def _nodes(self, names: list[str]) -> tuple[dict[int, int], list[str]]:
        """Find the node of each column that has one, with a notice where a unit is dropped."""
        named = {node for name in names for node in self._matches(name)}
        columns: dict[int, int] = {}
        notices = []
        for column, name in enumerate(names):
            if found := self._matches(name):
                node = found[0] if len(found) == 1 else find_node(self._network, name)
            elif len(found := self._without_unit(name)) == 1 and found[0] not in named:
                [node] = found
                notices.append(f"The column '{name}' is read as {self._network.nodes[node].name}.")
            else:
                continue
            if columns.setdefault(node, column) != column:
                raise QueryError(
                    f"{self._source}: two columns stand for the node "
                    f"{self._network.nodes[node].name}. Remove one."
                )
        return {column: node for node, column in columns.items()}, notices

    def _free(self, taken: Collection[int]) -> list[tuple[str, Node]]:
        """List the names and display names of the nodes that have no column."""
        taken = set(taken)
        nodes = [node for position, node in enumerate(self._network.nodes) if position not in taken]
        return [(name, node) for node in nodes for name in (node.name, node.label) if name]

    def _refuse_near_miss(self, name: str, free: list[tuple[str, Node]]) -> None:
        """Refuse a name that is close to a node's, since leaving it out changes every answer."""
        start = f"{self._source}: the column '{name}'"
        if isinstance(name, Special):
            raise QueryError(f"{self._source}: a cell of the header {name.value}")
        if slices := self._slices.get(fold(_UNIT.sub(r"\1", name[:200]))):
            raise QueryError(
                f"{start} does not say which slice it is about. Give each slice a column of its "
                f"own: {listing(slices, 4)}."
            )
        if "@" in name and (slices := self._slices.get(fold(name.rpartition("@")[0]))):
            raise QueryError(
                f"{start} is not a node. The slices run from {slices[0]} to {slices[-1]}. Correct "
                f"it, or ask for more with {option('slices')}."
            )
        text, scores, garbled = _unaccented(name), {}, _garbled(name)
        matcher = SequenceMatcher(b=text)
        for theirs, _ in free:
            if not theirs.isascii() and garbled.fullmatch(theirs):
                raise QueryError(
                    f"{start} looks like {theirs} in the wrong code page. Save both the network "
                    f"and the cases as UTF-8, or name their code page with {option('encoding')}."
                )
            matcher.set_seq1(other := _unaccented(theirs))
            if text and matcher.quick_ratio() >= _CLOSE:
                swapped = len(text) == 3 and sorted(text) == sorted(other)
                scores[theirs] = max(matcher.ratio(), _CLOSE * swapped)
        if scores and max(scores.values()) >= _CLOSE:
            meant = max(scores, key=scores.__getitem__)
            raise QueryError(f"{start} is not a node. Did you mean {meant}? {_ADVICE}")

    def check_above(self, grid: Grid, unused: Collection[int]) -> None:
        """Refuse a table above the header, which passed for notes because it names fewer nodes.

        A legend, which lists each state of a node once, is no such table.
        """
        headings, below = {"", *map(fold, grid.header)}, dict[tuple[int, int, int], list[str]]()
        notes = set()
        for number, cells in grid.above:
            for (_, column, _), own in below.items():
                own += filter(str.strip, cells[column : column + 1])
            nodes = {at: found[0] for at, cell in enumerate(cells) if (found := self.named(cell))}
            others = {fold(cell) for at, cell in enumerate(cells) if at not in nodes}
            if len(nodes) == 1 and not others <= headings:
                notes.add(number)
            below |= {(number, at, n): [] for at, n in nodes.items() if n not in unused}
        for (number, _, position), cells in below.items():
            node = self._network.nodes[position]
            legend = all(cells.count(state) == 1 for state in node.states)
            # A note such as "Sorted by, Grade" may happen to stand above one state.
            note = number in notes and sum(cell in node.states for cell in cells) < 2
            if not (legend or note) and _holds_states(node, grid, set(cells)):
                raise QueryError(
                    f"{self._source}:{number}: this is the header of a table with findings on "
                    f"{node.name}, and a second header below it has other columns. {ONE_HEADER}"
                )

    def check_left_out(
        self, header: Header, grid: Grid, samples: dict[int, set[str]], unused: Collection[int]
    ) -> None:
        """Refuse a column that may hold the findings of a node that has none.

        That takes cells that are its states, below a name which contains the node's, below no
        name, or below the node's name in a second line of headings.
        `samples` has some cells of each column that is left out.
        """
        free = self._free([*header.nodes.values(), *unused])
        for column, cells in samples.items():
            name = header.names[column].strip()
            start = f"{self._source}: " + (
                f"the column '{name}'" if name else f"column {column + 1}"
            )
            if grid.guessed and not name.isascii() and not all(n.isascii() for n, _ in free):
                raise QueryError(
                    f"{start} may be a node in a code page that yodo cannot tell. Save the file "
                    f"as UTF-8, or name its code page with {option('encoding')}."
                )
            nameless, words = _NAMELESS.fullmatch(fold(name)), _words(name)
            for theirs, node in free if cells else ():
                # Nearly any number is in some interval, so without a name it takes a state's name.
                related = not cells.isdisjoint(node.states) if nameless else _words(theirs) in words
                if (related or theirs in cells) and _holds_states(node, grid, cells):
                    raise QueryError(
                        f"{start} is not named after a node, but its cells are states of "
                        f"{node.name}, which has no column. {_ADVICE}"
                    )


def _holds_states(node: Node, grid: Grid, cells: set[str]) -> bool:
    """Tell if at least half of the different cells are findings on a node."""
    reader, codes = Cells(node, grid, cells), []
    for cell in cells:
        with suppress(QueryError):
            codes.append(reader.code(cell))
    missing = codes.count(UNOBSERVED)
    return 2 * (len(codes) - missing) >= max(len(cells) - missing, 1)


@lru_cache(2**14)
def _unaccented(name: str) -> str:
    """Squeeze a name, and drop the accents that a keyboard or a code page may lack."""
    return squeezed(re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", name)))


def _garbled(name: str) -> re.Pattern[str]:
    """Make a pattern of the names that a wrong code page could have turned into this one."""
    forms = {name.strip()}
    for page in ("utf-8", *CODE_PAGES) if not name.isascii() else ():
        for saved, read in ((page, "cp1252"), ("cp1252", page), (page, "utf-8")):
            with suppress(UnicodeError):
                forms.add(name.strip().encode(saved).decode(read))
    # A letter that a code page lacks is saved as ?, and a byte that it lacks is read as �.
    letters = (re.escape(form).replace(r"\?", r"[^\0-\x7f]") for form in forms)
    return re.compile("|".join(re.sub("\ufffd+", r"[^\\0-\\x7f]+", f) for f in letters), re.I)


@lru_cache(2**14)
def _words(name: str) -> str:
    """Put spaces around each word, so that `DoseMg` and `dose_mg` contain `Dose`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?=[\u3040-\ud7af])|(?<=[\u3040-\ud7af])", " ", name)
    return " {} ".format(" ".join(re.findall(r"[^\W_]+", fold(spaced))))


def _as_r_names_it(name: str) -> str:
    """Spell a name as R's data frames do: `blood pressure` is `blood.pressure`, `1st` `X1st`."""
    start = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return start + re.sub(r"[^\w.]", ".", name)
