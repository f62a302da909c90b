"""Find the role of each column of a case file.

A column that is wrongly ignored changes every result without a sign. So a header is refused if a
column that would be ignored may hold evidence on a node.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache

from yodo_cli.errors import QueryError
from yodo_cli.inputs.cases import UNOBSERVED
from yodo_cli.inputs.cases.cells import CellReader, alphanumeric_key
from yodo_cli.inputs.cases.grid import Grid, StructuredCell
from yodo_cli.inputs.decoding import CODE_PAGES
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.names import find_node, fold, node_matches
from yodo_cli.spelling import option
from yodo_cli.text import listing

# From the surest sign of an id to the weakest. pandas and R save their index without a name.
_ID_PATTERNS = (
    r"(case[ _.-]?)?id|idnum",
    r"case|query|(case[ _.-]?)?(name|no\.?|number)",
    r".*[ _.-]id",
    r"__index_level_0__",
)
_INDEX_PATTERN = r"|unnamed: 0|index|x|\.\.\.1"
_COUNT_NAMES = ("numcases", "#", "##")
"""Netica's name and Hugin's for the number of cases that a line stands for."""
_NAME_WITH_UNIT = re.compile(r"(.*[^\s(\[（])\s*[(\[（][^][()]*[])）]\s*", re.S)
_PLACEHOLDER_NAME = re.compile(
    r"|unnamed: [1-9]\d*|\.\.\.([2-9]|\d\d+)|column\d+|#[^\W\d][\w/]*[!?]|#n/a"
)
_MIN_SIMILARITY = 0.75
"""The similarity of a name of four letters to itself with two of them swapped."""
_RENAME_ADVICE = "Correct it, or give it a name that is unlike any node's to leave it out."
ONE_HEADER_ADVICE = (
    "Put all the cases below one header, with an empty cell where a node is not observed."
)


@dataclass(frozen=True)
class Header:
    """The role of each column."""

    names: list[str]
    nodes: dict[int, int]
    """The node of each column that has one."""
    ids: list[int]
    """The columns that make a case's id: one, none, or the levels of an index."""
    counts: int | None
    """The column that says how many cases each line stands for, if there is one."""
    ignored: list[int]
    notices: list[str]


class HeaderMatcher:
    """Matches the names of columns to the nodes of a network."""

    def __init__(self, network: Network, source: str) -> None:
        self._network = network
        self._source = source
        self._matches = lru_cache(2**14)(self._look_up)
        self._by_r_name: dict[str, list[int]] = {}
        self._slices: dict[str, list[str]] = {}
        for position, node in enumerate(network.nodes):
            self._by_r_name.setdefault(_r_name(node.name), []).append(position)
            if node.base:
                self._slices.setdefault(fold(node.base), []).append(node.name)

    def _look_up(self, name: str) -> list[int]:
        if not name.strip():
            return []
        return node_matches(self._network, name) or self._by_r_name.get(name.strip(), [])

    def _without_unit(self, name: str) -> list[int]:
        """Match `Dose (mg/day)` to `Dose`."""
        match = _NAME_WITH_UNIT.fullmatch(name) if len(name) < 200 else None
        return self._matches(match[1]) if match else []

    def matching_nodes(self, cell: str) -> list[int]:
        """Find the nodes that a cell could be the heading of."""
        return self._matches(cell) or self._without_unit(cell)

    def score(self, cells: Sequence[str]) -> int:
        """Count the nodes that a line names. Dynamic nodes without a slice count as one more."""
        matches = {tuple(self.matching_nodes(cell)) for cell in cells} - {()}
        names_dynamic_node = bool(self._slices and self._slices.keys() & map(fold, cells))
        return len(matches) + names_dynamic_node

    def read(self, names: list[str], index: Sequence[int] = ()) -> Header:
        """Find the role of each column. `index` lists the columns of a pandas index."""
        nodes, notices = self._node_columns(names)
        others = {column: fold(name) for column, name in enumerate(names) if column not in nodes}
        index_columns = [column for column in index if column in others]
        id_columns = [
            column
            for pattern in _ID_PATTERNS
            for column, name in others.items()
            if re.fullmatch(pattern, name)
        ]
        if 0 in others and re.fullmatch(_INDEX_PATTERN, others[0]):
            id_columns.append(0)
        id_columns += index_columns
        count_columns = [
            column
            for count_name in _COUNT_NAMES
            for column, name in others.items()
            if name == count_name
        ]
        candidates = self._nodes_without_column(nodes.values())
        unknown = [names[column] for column in others if column not in id_columns + count_columns]
        for name in dict.fromkeys(unknown):
            self._refuse_near_miss(name, candidates)
        if not nodes:
            content = f"Its first line has {listing(names)}" if names else "It is empty"
            raise QueryError(
                f"{self._source}: no column is named after a node. {content}, and the nodes are "
                f"{listing(node.name for node in self._network.nodes)}."
            )
        # An index gives the ids with all its levels. Otherwise only the best column does.
        ids = index_columns if id_columns and id_columns[0] in index else id_columns[:1]
        counts = count_columns[0] if count_columns else None
        ignored = [column for column in others if column not in ids and column != counts]
        return Header(names, nodes, ids, counts, ignored, notices)

    def _node_columns(self, names: list[str]) -> tuple[dict[int, int], list[str]]:
        """Find the node of each column that has one, with a notice where a unit is dropped."""
        named_exactly = {node for name in names for node in self._matches(name)}
        column_of: dict[int, int] = {}
        notices = []
        for column, name in enumerate(names):
            if matches := self._matches(name):
                node = matches[0] if len(matches) == 1 else find_node(self._network, name)
            elif len(matches := self._without_unit(name)) == 1 and matches[0] not in named_exactly:
                [node] = matches
                notices.append(f"The column '{name}' is read as {self._network.nodes[node].name}.")
            else:
                continue
            if column_of.setdefault(node, column) != column:
                raise QueryError(
                    f"{self._source}: two columns stand for the node "
                    f"{self._network.nodes[node].name}. Remove one."
                )
        return {column: node for node, column in column_of.items()}, notices

    def _nodes_without_column(self, taken: Collection[int]) -> list[tuple[str, Node]]:
        """List the names and display names of the nodes that have no column."""
        taken = set(taken)
        nodes = [node for position, node in enumerate(self._network.nodes) if position not in taken]
        return [(name, node) for node in nodes for name in (node.name, node.label) if name]

    def _refuse_near_miss(self, name: str, candidates: list[tuple[str, Node]]) -> None:
        """Refuse a name that is close to a node's, since leaving it out changes every answer."""
        subject = f"{self._source}: the column '{name}'"
        if isinstance(name, StructuredCell):
            raise QueryError(f"{self._source}: a cell of the header {name.value}")
        if slices := self._slices.get(fold(_NAME_WITH_UNIT.sub(r"\1", name[:200]))):
            raise QueryError(
                f"{subject} does not say which slice it is about. Give each slice a column of its "
                f"own: {listing(slices, 4)}."
            )
        if "@" in name and (slices := self._slices.get(fold(name.rpartition("@")[0]))):
            raise QueryError(
                f"{subject} is not a node. The slices run from {slices[0]} to {slices[-1]}. "
                f"Correct it, or ask for more with {option('slices')}."
            )
        key = _unaccented(name)
        garbled = _mojibake_pattern(name)
        similarity = {}
        matcher = SequenceMatcher(b=key)
        for node_name, _ in candidates:
            if not node_name.isascii() and garbled.fullmatch(node_name):
                raise QueryError(
                    f"{subject} looks like {node_name} in the wrong code page. Save both the "
                    "network and the cases as UTF-8, or name their code page with "
                    f"{option('encoding')}."
                )
            node_key = _unaccented(node_name)
            matcher.set_seq1(node_key)
            if key and matcher.quick_ratio() >= _MIN_SIMILARITY:
                is_short_anagram = len(key) == 3 and sorted(key) == sorted(node_key)
                similarity[node_name] = max(
                    matcher.ratio(), _MIN_SIMILARITY if is_short_anagram else 0
                )
        if similarity and max(similarity.values()) >= _MIN_SIMILARITY:
            closest = max(similarity, key=similarity.__getitem__)
            raise QueryError(f"{subject} is not a node. Did you mean {closest}? {_RENAME_ADVICE}")

    def check_above(self, grid: Grid, unused: Collection[int]) -> None:
        """Refuse a table above the header, which passed for notes because it names fewer nodes.

        A legend, which lists each state of a node once, is no such table.
        """
        header_names = {"", *map(fold, grid.header)}
        # The cells below each cell that names a node, by that cell's (line, column, node).
        cells_below: dict[tuple[int, int, int], list[str]] = {}
        note_lines = set()
        for line_number, cells in grid.above_header:
            for (_, column, _), column_cells in cells_below.items():
                if column < len(cells) and cells[column].strip():
                    column_cells.append(cells[column])
            nodes = {
                column: matches[0]
                for column, cell in enumerate(cells)
                if (matches := self.matching_nodes(cell))
            }
            other_names = {fold(cell) for column, cell in enumerate(cells) if column not in nodes}
            if len(nodes) == 1 and not other_names <= header_names:
                note_lines.add(line_number)
            for column, position in nodes.items():
                if position not in unused:
                    cells_below[line_number, column, position] = []
        for (line_number, _, position), cells in cells_below.items():
            node = self._network.nodes[position]
            is_legend = all(cells.count(state) == 1 for state in node.states)
            # A note such as "Sorted by, Grade" may happen to stand above one state.
            is_note = line_number in note_lines and sum(cell in node.states for cell in cells) < 2
            if not (is_legend or is_note) and _holds_states(node, grid, set(cells)):
                raise QueryError(
                    f"{self._source}:{line_number}: this is the header of a table with findings "
                    f"on {node.name}, and a second header below it has other columns. "
                    f"{ONE_HEADER_ADVICE}"
                )

    def check_left_out(
        self, header: Header, grid: Grid, samples: dict[int, set[str]], unused: Collection[int]
    ) -> None:
        """Refuse an ignored column that may hold evidence on a node that has no column.

        Such a column's cells are states of the node. In addition, its name contains the node's, or
        it has no name, or the node's name stands in a second line of headings. `samples` has some
        cells of each ignored column.
        """
        candidates = self._nodes_without_column([*header.nodes.values(), *unused])
        for column, cells in samples.items():
            name = header.names[column].strip()
            description = f"the column '{name}'" if name else f"column {column + 1}"
            subject = f"{self._source}: {description}"
            if (
                grid.encoding_guessed
                and not name.isascii()
                and not all(other.isascii() for other, _ in candidates)
            ):
                raise QueryError(
                    f"{subject} may be a node in a code page that yodo cannot tell. Save the file "
                    f"as UTF-8, or name its code page with {option('encoding')}."
                )
            if not cells:
                continue
            is_unnamed = _PLACEHOLDER_NAME.fullmatch(fold(name))
            for node_name, node in candidates:
                if is_unnamed:
                    # Nearly any number is in some interval, so some cell must be a state's name.
                    related = not cells.isdisjoint(node.states)
                else:
                    related = _spaced_words(node_name) in _spaced_words(name)
                if (related or node_name in cells) and _holds_states(node, grid, cells):
                    raise QueryError(
                        f"{subject} is not named after a node, but its cells are states of "
                        f"{node.name}, which has no column. {_RENAME_ADVICE}"
                    )


def _holds_states(node: Node, grid: Grid, cells: set[str]) -> bool:
    """Tell whether at least half of the distinct, non-missing cells are findings on a node."""
    reader = CellReader(node, grid, cells)
    codes = []
    for cell in cells:
        with suppress(QueryError):
            codes.append(reader.code(cell))
    missing = codes.count(UNOBSERVED)
    return 2 * (len(codes) - missing) >= max(len(cells) - missing, 1)


@lru_cache(2**14)
def _unaccented(name: str) -> str:
    """Return a name's `alphanumeric_key` without accents, which a keyboard may lack."""
    return alphanumeric_key(re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", name)))


def _mojibake_pattern(name: str) -> re.Pattern[str]:
    """Make a pattern of the names that a wrong code page could have turned into this one."""
    forms = {name.strip()}
    if not name.isascii():
        for page in ("utf-8", *CODE_PAGES):
            for saved_as, read_as in ((page, "cp1252"), ("cp1252", page), (page, "utf-8")):
                with suppress(UnicodeError):
                    forms.add(name.strip().encode(saved_as).decode(read_as))
    # A letter that a code page lacks is saved as ?, and a byte that it lacks is read as �.
    patterns = [re.escape(form).replace(r"\?", r"[^\0-\x7f]") for form in forms]
    patterns = [re.sub("\ufffd+", r"[^\\0-\\x7f]+", pattern) for pattern in patterns]
    return re.compile("|".join(patterns), re.I)


@lru_cache(2**14)
def _spaced_words(name: str) -> str:
    """Put spaces around each word, so that `DoseMg` and `dose_mg` contain `Dose`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?=[\u3040-\ud7af])|(?<=[\u3040-\ud7af])", " ", name)
    return " {} ".format(" ".join(re.findall(r"[^\W_]+", fold(spaced))))


def _r_name(name: str) -> str:
    """Spell a name as R's data frames do: `blood pressure` is `blood.pressure`, `1st` `X1st`."""
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return prefix + re.sub(r"[^\w.]", ".", name)
