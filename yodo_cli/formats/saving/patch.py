"""Put new numbers into a copy of the user's XDSL, NET or DNE file, and change no other byte."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from yodo_cli.errors import ReportError
from yodo_cli.formats import loading, xdsl
from yodo_cli.formats.draft import BlankTable, TableLocation
from yodo_cli.formats.faults import FaultLog
from yodo_cli.formats.rows import TOLERANCE
from yodo_cli.formats.saving import writers
from yodo_cli.formats.text import Decoded
from yodo_cli.formats.words import canonical, to_floats
from yodo_cli.formats.xmltree import parse_xml
from yodo_cli.model.arrays import Bools, Floats
from yodo_cli.model.network import DETERMINISTIC, Network, Node
from yodo_cli.spelling import option
from yodo_cli.text import counted, listing

_MARKUP = re.compile(
    r"""\A<(?:[^"'>]|"[^"]*"|'[^']*')*+>|<!--.*?-->|<\?.*?\?>|<!\[CDATA\[|\]\]>|&[^;]*+;""", re.S
)
# Commas either separate numbers or are decimal commas. The count of numbers says which.
_WORD_PATTERNS = (re.compile(r"[^\s,()]++"), re.compile(r"[^\s,()]++(?:,\d[^\s,()]*+)?"))
_DROPPED_BY_NORMALIZING = re.compile(r"\A\ufeff++|\r{1,3}(?=\n)")

_TableKey = tuple[str, bool]
"""A node's name in the file, and whether this is its table for the later time slices."""
_Replacements = dict[tuple[int, int], str]
"""New text, by the start and the length of what it replaces."""


@dataclass(frozen=True)
class SourceFile:
    """A network's file, and the locations of its tables."""

    format: str
    decoded: Decoded
    locations: dict[_TableKey, TableLocation]
    blank_nodes: frozenset[str] = frozenset()
    """The nodes that have no numbers in the file, which `--normalize` takes for uniform."""
    locate: Callable[[int], int] = int
    """Maps an offset in the parser's text to the offset in the decoded text."""

    def copies(self, network: Network) -> Iterator[tuple[TableLocation, list[int]]]:
        """Yield each table of the file with the nodes that use it: several, if it is dynamic."""
        groups: dict[_TableKey, list[int]] = {}
        for position, node in enumerate(network.nodes):
            name = canonical(node.base or node.name)
            uses_later_table = bool(node.slice) and (name, True) in self.locations
            key = (name, uses_later_table)
            if key in self.locations and node.table is not None and node.kind != DETERMINISTIC:
                groups.setdefault(key, []).append(position)
        return ((self.locations[key], group) for key, group in groups.items())

    def unshared(self, network: Network) -> list[str]:
        """Name the nodes whose slices now have different CPTs, although the file has only one."""
        nodes = network.nodes
        return [
            str(nodes[first].base)
            for _, (first, *others) in self.copies(network)
            if any((_table(nodes[first]) != _table(nodes[other])).any() for other in others)
        ]


def open_source(decoded: Decoded, log: FaultLog, format: str) -> SourceFile | None:
    """Locate the tables in a file, or return None if it is not in this format."""
    if loading.is_xml(decoded.text):
        return _open_xdsl(decoded, log) if format == "XDSL" else None
    if format == "XDSL":
        return None
    actual_format, draft = loading.parse(decoded.text, log)
    if actual_format != format:
        return None
    locations = {
        (canonical(definition.child), False): definition.location
        for definition in draft.definitions
        if definition.location
    }
    blank_nodes = frozenset(
        definition.child
        for definition in draft.definitions
        if isinstance(definition.body, BlankTable)
    )
    # The parser's offsets leave out the carriage returns.
    gaps = list(_DROPPED_BY_NORMALIZING.finditer(decoded.text))
    dropped = [0, *accumulate(len(gap[0]) for gap in gaps)]
    starts = [gap.start() - before for gap, before in zip(gaps, dropped, strict=False)]

    def locate(offset: int) -> int:
        return offset + dropped[bisect_right(starts, offset)]

    return SourceFile(format, decoded, locations, blank_nodes, locate)


def _open_xdsl(decoded: Decoded, log: FaultLog) -> SourceFile | None:
    root = parse_xml(decoded.text, log)
    if root.tag != xdsl.ROOT_TAG:
        return None
    data = decoded.text.encode()
    locations = {}
    # An element's offsets count bytes, and a location's count characters.
    byte_offset = character_offset = 0
    for section in root.all("nodes", "dynamic"):
        for node in section.children:
            tables = node.all(xdsl.NUMBERS_TAG.get(node.tag, ""))
            if not tables:
                continue
            table = tables[0]
            character_offset += len(data[byte_offset : table.start].decode())
            byte_offset = table.start
            text = data[table.start : table.end].decode()
            text = _MARKUP.sub(lambda markup: " " * len(markup[0]), text)
            key = (canonical(xdsl.identifier(node)), section.tag == "dynamic")
            locations[key] = TableLocation(character_offset, text)
    return SourceFile("XDSL", decoded, locations)


def with_numbers(
    source: SourceFile, original: Network, changed: Network
) -> tuple[bytes, list[str]]:
    """Return the file's content with the numbers of `changed`, and any notices."""
    edits: _Replacements = {}
    normalized_rows = 0
    with_expression = []
    for location, (position, *_) in source.copies(original):
        node = changed.nodes[position]
        is_changed = (_table(original.nodes[position]) != _table(node)).any(axis=1)
        if not (is_changed.any() or original.read_options.get("normalize")):
            continue
        if location.computed and is_changed.any():
            with_expression.append(node.name)
        if not location.text:
            # The node has no table, or inherits one that others may share.
            is_blank = node.name in source.blank_nodes
            if is_blank:
                normalized_rows += len(is_changed)
            if is_blank or is_changed.any():
                attribute = writers.table_attribute(source.format, changed, node)
                edits[location.start, 0] = " ".join(attribute.split()) + " "
        elif words := _entry_words(location.text, _table(node)):
            normalized_rows += _edit_rows(location.start, words, is_changed, _table(node), edits)
        elif node.name in source.blank_nodes:
            normalized_rows += len(is_changed)
            value = writers.table_attribute(source.format, changed, node).partition("=")[2]
            edits[location.start, len(location.text.rstrip())] = " ".join(value.rstrip(";").split())
        elif is_changed.any():
            raise ReportError(
                f"{original.path}: the numbers of {node.name} are written with XML entities, so "
                "they cannot be changed in place. Write them out."
            )
    notices = []
    if normalized_rows:
        notices.append(
            f"The saved file also has {counted(normalized_rows, 'row')} as "
            f"{option('normalize', True)} rescaled them."
        )
    if with_expression:
        notices.append(
            f"The saved file keeps the expression of {listing(with_expression)}. If your program "
            "makes the table from it again, the change is lost."
        )
    return source.decoded.encode(_apply_edits(source, edits)), notices


def _table(node: Node) -> Floats:
    assert node.table is not None
    return node.table


def _entry_words(text: str, table: Floats) -> list[re.Match[str]]:
    """Find the word of each entry. In DNE, `#2` stands for a whole row."""
    for pattern in _WORD_PATTERNS:
        words = list(pattern.finditer(text))
        if "#" in text:
            width = table.shape[1]
            words = [word for word in words for _ in range(width if "#" in word[0] else 1)]
        if len(words) == table.size:
            return words
    return []


def _edit_rows(
    start: int, words: list[re.Match[str]], is_changed: Bools, table: Floats, edits: _Replacements
) -> int:
    """Add edits for the changed rows and for those that needed `--normalize`. Count the latter."""
    in_file = to_floats([word[0].replace(",", ".") for word in words]).reshape(table.shape)
    is_state_number = np.array(["#" in word[0] for word in words[:: table.shape[1]]])
    is_unnormalized = ~is_state_number & (np.abs(np.nansum(in_file, axis=1) - 1) > TOLERANCE)
    decimal_mark = "," if any("," in word[0] for word in words) else "."
    for row, state in np.argwhere(
        (is_changed | is_unnormalized)[:, None] & (in_file != table)
    ).tolist():
        word = words[row * table.shape[1] + state]
        values = table[row].tolist() if is_state_number[row] else [float(table[row, state])]
        new = ", ".join(repr(value).replace(".", decimal_mark) for value in values)
        edits[start + word.start(), len(word[0])] = new
    return int(np.count_nonzero(is_unnormalized))


def _apply_edits(source: SourceFile, edits: _Replacements) -> str:
    text = source.decoded.text
    pieces = []
    copied_to = 0
    for (start, length), new in sorted(edits.items()):
        pieces += [text[copied_to : source.locate(start)], new]
        copied_to = source.locate(start + length - 1) + 1 if length else source.locate(start)
    return "".join([*pieces, text[copied_to:]])
