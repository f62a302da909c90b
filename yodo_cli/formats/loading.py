"""Load a network from a file: read, decode, detect the format, parse and validate.

Each parser is imported only when a file needs it.
"""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from yodo_cli.errors import QueryError
from yodo_cli.formats import files
from yodo_cli.formats.draft import Draft
from yodo_cli.formats.faults import Fault, FaultLog, InvalidNetworkError, excerpt
from yodo_cli.formats.text import Decoded, decode, normalize_newlines
from yodo_cli.formats.validate import build_network
from yodo_cli.model.network import Network
from yodo_cli.parsing.sharing import with_sharing
from yodo_cli.spelling import option
from yodo_cli.text import listing

_SUPPORTED = "yodo reads BIF, XDSL, NET, XMLBIF, DSC and DNE."
_CODE_PAGE_GUESSED = (
    "The file has bytes that are not UTF-8, which were read in the code page Windows-1252."
)
_XML = re.compile(r"[\s\ufeff]*+<")
_CURLY_QUOTES = re.compile(r"“([^“”\n]*+)”")
_PREAMBLE = re.compile(r"(?:\s++|(?://|[%#])[^\n]*+|/\*.*?\*/)*+", re.S)
# In order: the first to match at the start of the file decides.
_OPENINGS = {
    "BIF": r"variable\b",
    "DNE": r"bnet\b",
    "DSC": r"belief\s++network\b",
    "NET": r"net\s*+[{%]|class\s++\w++\s*+\{|potential\s*+\(",
}
# Otherwise, the first of these anywhere in the file.
_SIGNATURES = (
    r"(?P<BIF>\bvariable\s++[^{};=]{1,200}+\{)"
    r"|(?P<DSC>\btype\s*+(?:[:=]|is\b)\s*+discrete\b)"
    r"|(?P<DNE>\bbnet\s++\w++\s*+\{)"
    r"|(?P<NET>\bpotential\s*+\([^(){}]*+\)\s*+\{|\bstates\s*+=\s*+\(\s*+\")"
)
_UNSUPPORTED_OPENINGS = {
    r"\Z": "the file is empty, or holds only comments.",
    r"/\*": "this comment is never closed. End it with */.",
    r"net\s[\s\S]{1,500}\bheader\s*+=": "this is GeNIe's old DSL format. Save it there as XDSL.",
    r"(?:bayes|markov)\s++\d": f"this is a UAI file, which has no names. {_SUPPORTED}",
    r"version \S+/spec/v1": "this is a Git LFS pointer, not the file itself. Run git lfs pull.",
    r"\{\\rtf": "this is rich text. Save it as plain text.",
    r"[{\[]": f"this looks like JSON. {_SUPPORTED}",
}


def load(
    source: object,
    *,
    normalize: bool = False,
    encoding: str | None = None,
    slices: int | None = None,
    per_slice: bool = False,
    share: object = None,
    share_equal_rows: bool = False,
    free_bytes: int | None = None,
) -> Network:
    """Read a network file, or convert a discrete pgmpy model.

    With `normalize`, rows that do not sum to 1 are rescaled and an empty row becomes uniform.
    `encoding` names the code page of a file that is not Unicode, and `slices` overrides a dynamic
    network's number of slices. A network that could not be analysed in `free_bytes` is refused
    before it is built. Whatever the reader left out or adjusted is listed in the network's
    `notices`.
    """
    if isinstance(source, str | os.PathLike):
        network, _ = read_with_format(
            source, normalize=normalize, encoding=encoding, slices=slices, free_bytes=free_bytes
        )
    elif slices is not None and not (isinstance(source, Network) and source.slices == slices):
        raise QueryError(
            f"{option('slices')} applies only as a dynamic XDSL file is read. Pass its path."
        )
    elif isinstance(source, Network):
        network = source
    else:
        from yodo_cli.formats.pgmpy_models import from_pgmpy

        network = from_pgmpy(source, normalize=normalize, free_bytes=free_bytes)
    return with_sharing(network, share, share_equal_rows, per_slice)


def read_with_format(path: str | os.PathLike[str], **options: Any) -> tuple[Network, str]:
    """Read a file, gzipped or not, to a network and its format's name. The options are `load`'s."""
    name = os.fspath(path)
    return read_bytes(files.read_stored(name, options.get("free_bytes")), name, **options)


def read_bytes(
    stored: bytes,
    path: str,
    *,
    normalize: bool = False,
    encoding: str | None = None,
    slices: int | None = None,
    free_bytes: int | None = None,
) -> tuple[Network, str]:
    """Read a network and its format from a file's content. `path` names it in messages."""
    log = FaultLog(path)
    decoded = decode_stored(stored, log, encoding, free_bytes)
    try:
        format_name, draft = parse(decoded.text, log)
        network = build_network(draft, log, normalize, slices, free_bytes)
    except InvalidNetworkError as error:
        if not decoded.guessed:
            raise
        hint = Fault(path, 0, f"{_CODE_PAGE_GUESSED} If it is in another, {_encoding_advice()}.")
        raise InvalidNetworkError([*error.faults, hint]) from None
    if decoded.guessed:
        words = (word for node in network.nodes for word in (node.base or node.name, *node.states))
        if accented := listing(dict.fromkeys(word for word in words if not word.isascii()), 3):
            log.notice(
                f"{_CODE_PAGE_GUESSED} If names such as {accented} look wrong, "
                f"{_encoding_advice()}."
            )
    read_options: dict[str, object] = {"normalize": normalize}
    if encoding is not None:
        read_options["encoding"] = encoding
    if slices is not None:
        read_options["slices"] = network.slices
    network = replace(
        network,
        notices=tuple(log.notices),
        path=path,
        sha256=hashlib.sha256(stored).hexdigest(),
        location=str(Path(path).absolute()),
        read_options=read_options,
    )
    return network, format_name


def decode_stored(
    stored: bytes, log: FaultLog, encoding: str | None = None, free_bytes: int | None = None
) -> Decoded:
    """Decompress and decode a file's content."""
    try:
        return decode(files.unpack(stored, log.path, free_bytes), encoding)
    except UnicodeError as error:
        formats = (
            "Save the network in a text format: BIF, XDSL, NET, XMLBIF, DSC, or DNE for Netica"
        )
        advice = formats if encoding is None else f"Check {option('encoding')}"
        log.refuse(0, f"cannot be read, because {error}. {advice}.")


def is_xml(text: str) -> bool:
    return bool(_XML.match(text))


def parse(text: str, log: FaultLog) -> tuple[str, Draft]:
    """Return the name of the text's format, and its content as a draft."""
    if is_xml(text):
        return _parse_xml(text, log)
    text = normalize_newlines(text)
    if "“" in text and '"' not in text:
        text = _CURLY_QUOTES.sub(r'"\1"', text)
    name = _detect_format(text, log)
    if name == "NET":
        from yodo_cli.formats import net

        return name, net.parse(text, log)
    if name == "DNE":
        from yodo_cli.formats import dne

        return name, dne.parse(text, log)
    from yodo_cli.formats import bif

    return name, bif.parse(text, log, dsc=name == "DSC")


def _detect_format(text: str, log: FaultLog) -> str:
    """Detect the format of a text that is not XML, or refuse the file."""
    preamble = _PREAMBLE.match(text)
    start = preamble.end() if preamble else 0

    def starts_with(pattern: str) -> bool:
        return bool(re.compile(pattern, re.I).match(text, start))

    if starts_with(r"network\b|probability\b"):
        # DSC may open with the same words as BIF, but declares each `node`.
        first = re.compile(r"\b(?:variable|(node))\s++[^\s{};]++\s*+\{", re.I).search(text, start)
        return "DSC" if first and first[1] else "BIF"
    for name, pattern in _OPENINGS.items():
        if starts_with(pattern):
            return name
    line = text.count("\n", 0, start) + 1
    for pattern, message in _UNSUPPORTED_OPENINGS.items():
        if starts_with(pattern):
            log.refuse(line if start < len(text) else 0, message)
    if signature := re.compile(_SIGNATURES, re.I).search(text, start):
        return str(signature.lastgroup)
    beginning = excerpt(text[start : start + 100])
    log.refuse(line, f"a file that begins with {beginning} is not a network. {_SUPPORTED}")


def _parse_xml(text: str, log: FaultLog) -> tuple[str, Draft]:
    from yodo_cli.formats import xdsl, xmlbif
    from yodo_cli.formats.xmltree import parse_xml

    if re.match(r"[\s\ufeff]*+<(?:!doctype\s++)?html\b", text, re.I):
        log.refuse(0, "this is a web page, not a network. Download the raw file.")
    root = parse_xml(text, log)
    if root.tag == xdsl.ROOT_TAG:
        return "XDSL", xdsl.parse(root, text, log)
    if root.tag in xmlbif.ROOT_TAGS:
        return "XMLBIF", xmlbif.parse(root, log)
    log.refuse(root.line, f"XML that begins with <{root.tag}> is in another format. {_SUPPORTED}")


def _encoding_advice() -> str:
    return f"pass {option('encoding')} with one such as cp1250, gbk or shift_jis"
