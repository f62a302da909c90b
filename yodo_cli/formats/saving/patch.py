"""New numbers put into the user's own XDSL, NET or DNE file, with every other byte left alone."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from yodo_cli.errors import ReportError
from yodo_cli.formats import loading, xdsl
from yodo_cli.formats.draft import Blank, Place
from yodo_cli.formats.faults import Log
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
_WORDS = (re.compile(r"[^\s,()]++"), re.compile(r"[^\s,()]++(?:,\d[^\s,()]*+)?"))
_DROPPED_BY_PLAIN_LINES = re.compile(r"\A\ufeff++|\r{1,3}(?=\n)")

_Place = tuple[str, bool]
"""A node's name in the file, and whether this is its table for the later time slices."""
_Replacements = dict[tuple[int, int], str]
"""New text, by the start and the length of what it replaces."""


@dataclass(frozen=True)
class SourceFile:
    """A file, and where its tables stand."""

    format: str
    decoded: Decoded
    places: dict[_Place, Place]
    blank: frozenset[str] = frozenset()
    """The nodes that have no numbers in the file, which `--normalize` takes for uniform."""
    locate: Callable[[int], int] = int
    """From an offset in a place to the offset in the decoded text."""

    def copies(self, network: Network) -> Iterator[tuple[Place, list[int]]]:
        """Give each table of the file with the nodes that have it: several, in a dynamic one."""
        groups: dict[_Place, list[int]] = {}
        for position, node in enumerate(network.nodes):
            name = canonical(node.base or node.name)
            key = name, bool(node.slice) and (name, True) in self.places
            if key in self.places and node.table is not None and node.kind != DETERMINISTIC:
                groups.setdefault(key, []).append(position)
        return ((self.places[key], group) for key, group in groups.items())

    def unshared(self, network: Network) -> list[str]:
        """Name the nodes whose slices have different tables, where the file has room for one."""
        nodes = network.nodes
        return [
            str(nodes[first].base)
            for _, (first, *others) in self.copies(network)
            if any((_table(nodes[first]) != _table(nodes[other])).any() for other in others)
        ]


def open_source(decoded: Decoded, log: Log, format: str) -> SourceFile | None:
    """Find the tables in a file, or give None if it is not in this format."""
    if loading.is_xml(decoded.text):
        return _open_xdsl(decoded, log) if format == "XDSL" else None
    if format == "XDSL":
        return None
    found, draft = loading.parse(decoded.text, log)
    if found != format:
        return None
    places = {
        (canonical(each.child), False): each.place for each in draft.definitions if each.place
    }
    blank = frozenset(each.child for each in draft.definitions if isinstance(each.body, Blank))
    # The parser's offsets leave out the carriage returns.
    gaps = list(_DROPPED_BY_PLAIN_LINES.finditer(decoded.text))
    dropped = [0, *accumulate(len(gap[0]) for gap in gaps)]
    starts = [gap.start() - before for gap, before in zip(gaps, dropped, strict=False)]
    return SourceFile(
        format, decoded, places, blank, lambda at: at + dropped[bisect_right(starts, at)]
    )


def _open_xdsl(decoded: Decoded, log: Log) -> SourceFile | None:
    root = parse_xml(decoded.text, log)
    if root.tag != xdsl.ROOT_TAG:
        return None
    data, places = decoded.text.encode(), {}
    done = characters = 0
    for section in root.all("nodes", "dynamic"):
        for node in section.children:
            for numbers in node.all(xdsl.NUMBERS_TAG.get(node.tag, ""))[:1]:
                # Elements count in bytes.
                characters += len(data[done : numbers.start].decode())
                done = numbers.start
                text = _MARKUP.sub(lambda m: " " * len(m[0]), data[done : numbers.end].decode())
                key = canonical(xdsl.identifier(node)), section.tag == "dynamic"
                places[key] = Place(characters, text)
    return SourceFile("XDSL", decoded, places)


def with_numbers(
    source: SourceFile, original: Network, changed: Network
) -> tuple[bytes, list[str]]:
    """Give the file's content with the numbers of `changed`, and any notices."""
    edits: _Replacements = {}
    mended, computed = 0, []
    for place, (position, *_) in source.copies(original):
        node = changed.nodes[position]
        rows = (_table(original.nodes[position]) != _table(node)).any(axis=1)
        if not (rows.any() or original.read_options.get("normalize")):
            continue
        if place.computed and rows.any():
            computed.append(node.name)
        if not place.text:
            # The node has no table, or inherits one that others may share.
            blank = node.name in source.blank
            mended += len(rows) * blank
            if blank or rows.any():
                attribute = writers.table_attribute(source.format, changed, node)
                edits[place.start, 0] = " ".join(attribute.split()) + " "
        elif words := _words(place.text, _table(node)):
            mended += _edit_rows(place.start, words, rows, _table(node), edits)
        elif node.name in source.blank:
            mended += len(rows)
            value = writers.table_attribute(source.format, changed, node).partition("=")[2]
            edits[place.start, len(place.text.rstrip())] = " ".join(value.rstrip(";").split())
        elif rows.any():
            raise ReportError(
                f"{original.path}: the numbers of {node.name} are written with XML entities, so "
                "they cannot be changed in place. Write them out."
            )
    notices = []
    if mended:
        notices.append(
            f"The saved file also has {counted(mended, 'row')} as {option('normalize', True)} "
            "rescaled them."
        )
    if computed:
        notices.append(
            f"The saved file keeps the expression of {listing(computed)}. If your program makes "
            "the table from it again, the change is lost."
        )
    return source.decoded.encode(_edited(source, edits)), notices


def _table(node: Node) -> Floats:
    assert node.table is not None
    return node.table


def _words(text: str, table: Floats) -> list[re.Match[str]]:
    """Find the word of each entry. In DNE, `#2` stands for a whole row."""
    for pattern in _WORDS:
        words = list(pattern.finditer(text))
        if "#" in text:
            width = table.shape[1]
            words = [word for word in words for _ in range(width if "#" in word[0] else 1)]
        if len(words) == table.size:
            return words
    return []


def _edit_rows(
    start: int, words: list[re.Match[str]], rows: Bools, table: Floats, edits: _Replacements
) -> int:
    """Add the edits of these rows, and of those that need `--normalize`, which are counted."""
    typed = to_floats([word[0].replace(",", ".") for word in words]).reshape(table.shape)
    whole = np.array(["#" in word[0] for word in words[:: table.shape[1]]])
    broken = ~whole & (np.abs(np.nansum(typed, axis=1) - 1) > TOLERANCE)
    point = "," if any("," in word[0] for word in words) else "."
    for row, state in np.argwhere((rows | broken)[:, None] & (typed != table)).tolist():
        word = words[row * table.shape[1] + state]
        values = table[row].tolist() if whole[row] else [float(table[row, state])]
        new = ", ".join(repr(value).replace(".", point) for value in values)
        edits[start + word.start(), len(word[0])] = new
    return int(np.count_nonzero(broken))


def _edited(source: SourceFile, edits: _Replacements) -> str:
    text, pieces, done = source.decoded.text, [], 0
    for (start, length), new in sorted(edits.items()):
        pieces += [text[done : source.locate(start)], new]
        done = source.locate(start + length - 1) + 1 if length else source.locate(start)
    return "".join([*pieces, text[done:]])
