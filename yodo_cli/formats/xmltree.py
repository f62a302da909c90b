"""Parse XML into a tree that records line numbers. No external file or URL is ever opened."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from xml.parsers import expat

from yodo_cli.formats.draft import FlatTable
from yodo_cli.formats.faults import MAX_ENTITY_BYTES, MAX_NESTING, MAX_TAG_BYTES, MAX_TAGS, FaultLog

# Declarations are blanked: the text is already decoded, and many are misplaced or ill-formed.
_DECLARATION = re.compile(rb"<\?xml\s[^<>]*+>", re.I)
_DOCTYPE = re.compile(rb"<!DOCTYPE[^\[<>]*+(?:\[.*?(?:\]\s*+>|\Z)|>)", re.I | re.S)
_FIRST_ELEMENT = re.compile(rb"<[A-Za-z_]|<!DOCTYPE", re.I)
# So are comments: people put -- inside them, and some releases of aGrUM write <!- this ->.
_COMMENT = re.compile(rb"<!(?:(\[CDATA\[.*?(?:\]\]>|\Z))|--.*?(?:-->|(\Z))|-[^<>]*+>)", re.S)
_BLANKS = bytes(byte if byte in b"\r\n" else ord(" ") for byte in range(256))
# aGrUM writes the state <=5 as it is. A placeholder byte replaces the <, which keeps offsets.
_LESS_THAN = re.compile(rb"<(?= ?[-+=.\d])")
_PLACEHOLDER = "\x7f"
_BUILT_IN_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\w++);")


@dataclass
class Element:
    """An XML element. Tags and attribute names are in lower case, without a namespace."""

    tag: str
    attributes: dict[str, str]
    line: int
    start: int
    """The offset of the start tag, in the UTF-8 bytes of the text."""
    end: int = 0
    """The offset of the end tag."""
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def one(self, tag: str, log: FaultLog, node: str | None = None) -> "Element | None":
        """Return the child with this tag. Log a fault if it is repeated or holds elements."""
        matches = self.all(tag)
        owner = node or f"<{self.tag}>"
        if len(matches) > 1:
            log.fault(matches[1].line, f"{owner} has a second <{tag}>. Keep one.", node)
        if matches and matches[0].children:
            inner = matches[0].children[0]
            log.fault(inner.line, f"<{inner.tag}> does not belong in <{tag}> of {owner}.", node)
        return matches[0] if matches else None

    def descendants(self) -> Iterator["Element"]:
        pending = [self]
        while pending:
            element = pending.pop()
            yield element
            pending += reversed(element.children)

    def check_placed(
        self, tags: Collection[str], allowed_parents: Sequence[str], log: FaultLog
    ) -> None:
        """Log a fault for each element with these tags that is outside `allowed_parents`."""
        for parent in self.descendants():
            if parent.tag not in allowed_parents:
                for child in parent.children:
                    if child.tag in tags and child.children:
                        log.fault(
                            child.line,
                            f"<{child.tag}> must stand directly in <{allowed_parents[0]}>.",
                        )

    def numbers(self, child_slowest: bool = False) -> FlatTable:
        return FlatTable(self.text, self.line, child_slowest)


def parse_xml(text: str, log: FaultLog) -> Element:
    """The root element."""
    if text.count("<") > MAX_TAGS:
        log.refuse(0, f"the XML has too many tags: the limit is {MAX_TAGS:,}.")
    data = text.rstrip("\x1a\x00").encode("utf-8", "replace")
    data = _without_prolog(_without_comments(data, log))
    replaced_count = 0
    if _PLACEHOLDER not in text:
        data, replaced_count = _LESS_THAN.subn(_PLACEHOLDER.encode(), data)

    def restore(piece: str) -> str:
        return piece.replace(_PLACEHOLDER, "<") if replaced_count else piece

    if re.search(rb"<[^!<>][^<>]{%d}" % MAX_TAG_BYTES, data):
        log.refuse(0, f"an XML tag is too long: the limit is {MAX_TAG_BYTES // 2**20} MiB.")
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.specified_attributes = True
    document = Element("", {}, 0, 0)
    stack = [document]

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber
        if len(stack) > MAX_NESTING:
            log.refuse(line, f"elements are nested too deeply: the limit is {MAX_NESTING}.")
        lowered = {name.lower(): restore(value) for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2].lower(), lowered, line, parser.CurrentByteIndex)
        stack[-1].children.append(element)
        stack.append(element)

    def on_end(_: str) -> None:
        stack.pop().end = parser.CurrentByteIndex

    def on_entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        line = parser.CurrentLineNumber
        if value is None:
            log.refuse(line, f"the entity {name} is external, and yodo reads no other file.")
        if is_parameter or "&" in _BUILT_IN_ENTITY.sub("", value).replace("&#", "&"):
            log.refuse(line, f"the entity {name} could expand without limit. Write its text out.")
        if len(value) * references > MAX_ENTITY_BYTES:
            limit = f"{MAX_ENTITY_BYTES // 2**20} MiB"
            log.refuse(line, f"the entity {name} could expand past the limit of {limit}.")

    def on_skipped_entity(name: str, _: bool) -> None:
        log.refuse(parser.CurrentLineNumber, f"the entity {name} is not defined in this file.")

    references = data.count(b"&")
    parser.StartElementHandler = on_start
    parser.EndElementHandler = on_end
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(restore(piece))
    parser.EntityDeclHandler = on_entity
    parser.SkippedEntityHandler = on_skipped_entity
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        log.refuse(error.lineno, _error_message(error, stack[-1]))
    return document.children[0]


def _without_comments(data: bytes, log: FaultLog) -> bytes:
    def blank(match: re.Match[bytes]) -> bytes:
        if match[2] is not None:
            line = len(data[: match.start() + 1].splitlines())
            log.refuse(line, "this comment is never closed. End it with -->.")
        return match[0] if match[1] else _blank(match)

    return _COMMENT.sub(blank, data)


def _without_prolog(data: bytes) -> bytes:
    """Blank the XML declaration and a DTD that defines no entity. Offsets are kept."""
    first = _FIRST_ELEMENT.search(data)
    if first is None:
        return data
    head = _DECLARATION.sub(_blank, data[: first.start()].replace(b"\xef\xbb\xbf", b"   "))
    doctype = _DOCTYPE.match(data, first.start())
    if doctype and b"<!ENTITY" not in doctype[0]:
        return head + _blank(doctype) + data[doctype.end() :]
    return head + data[first.start() :]


def _blank(match: re.Match[bytes]) -> bytes:
    return match[0].translate(_BLANKS)


def _error_message(error: expat.ExpatError, innermost: Element) -> str:
    """Put the XML parser's error into plain words."""
    reason = expat.ErrorString(error.code)
    prefix = f"the XML is not well-formed at column {error.offset + 1}: "
    if reason == expat.errors.XML_ERROR_INVALID_TOKEN:
        return prefix + "a stray character. In text, write & as &amp; and < as &lt;."
    if innermost.tag and reason == expat.errors.XML_ERROR_NO_ELEMENTS:
        return f"the file ends inside <{innermost.tag}> of line {innermost.line}. Is it cut short?"
    if innermost.tag and reason == expat.errors.XML_ERROR_TAG_MISMATCH:
        return prefix + f"expected the end of <{innermost.tag}> of line {innermost.line}."
    return prefix + f"{reason}."
