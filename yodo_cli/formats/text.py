"""Decode a text file, whichever editor and encoding it was saved with."""

import codecs
import re
from dataclasses import dataclass

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Windows keeps the five bytes that Python's cp1252 rejects, as control characters.
_WINDOWS_TABLE = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)["']""", re.I)
_SAMPLE_BYTES = 4096


@dataclass(frozen=True)
class Decoded:
    """A file's text with its line ends as saved, and what is needed to save it the same way."""

    text: str
    encoding: str
    byte_order_mark: bytes = b""
    guessed: bool = False
    """Whether the code page is a guess, so that accented letters may be wrong."""
    escaped: str | None = None
    """Where bytes were read as Windows-1252: the text with a surrogate for each such byte."""

    def encode(self, text: str) -> bytes:
        """Encode as the file was. `text` may differ from the file's only in ASCII characters."""
        if self.escaped is None:
            return self.byte_order_mark + text.encode(self.encoding)
        originals = iter(_NOT_ASCII.findall(self.escaped))
        restored = _NOT_ASCII.sub(lambda _: next(originals), text)
        return self.byte_order_mark + restored.encode("utf-8", "surrogateescape")


def decode_text(data: bytes) -> str:
    """Decode a file to text with no byte-order mark and with every line ending in a line feed.

    Raises `UnicodeError`, with a message for the user, where the bytes are not text.
    """
    return normalize_newlines(decode(data).text)


def normalize_newlines(text: str) -> str:
    """Convert line ends to line feeds, and strip the padding that some tools leave at the end."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


def decode(data: bytes, requested: str | None = None) -> Decoded:
    """Decode by the byte-order mark, or as UTF-8, as requested, as declared or as Windows-1252.

    Text in a code page is almost never valid UTF-8 by accident. So UTF-8 outranks an XML
    declaration, which editors leave as it was, and the encoding that the user named, which
    may be meant for another file of the same run.
    """
    requested = None if requested is None else encoding_name(requested)
    byte_order_mark, encoding = _byte_order_mark(data)
    data = data[len(byte_order_mark) :]
    encoding = encoding or _detect_utf_16_or_32(data[:_SAMPLE_BYTES])
    if requested and not encoding and not _is_meant_as_utf_8(data, requested):
        decoded = Decoded(_decode_strictly(data, requested), requested)
    elif encoding not in (None, "utf-8"):
        decoded = Decoded(_decode_strictly(data, str(encoding)), str(encoding), byte_order_mark)
    else:
        try:
            decoded = Decoded(data.decode("utf-8"), "utf-8", byte_order_mark)
        except UnicodeDecodeError:
            decoded = _decode_code_page(data, byte_order_mark)
    if "\x00" in decoded.text.rstrip("\x00"):
        raise UnicodeError("it holds binary data, not text")
    return decoded


def _byte_order_mark(data: bytes) -> tuple[bytes, str | None]:
    """Return the mark that the data start with and its encoding, if there is one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return mark, encoding
    return b"", None


def encoding_name(requested: str) -> str:
    """Return Python's name for a text encoding, or raise `UnicodeError` if there is none."""
    try:
        "a".encode(requested)
    except (LookupError, ValueError):
        raise UnicodeError(
            f"'{requested}' is not an encoding. Name one such as utf-8, cp1250, gbk or shift_jis"
        ) from None
    return codecs.lookup(requested).name


def _is_meant_as_utf_8(data: bytes, requested: str) -> bool:
    """Tell whether the bytes are UTF-8, and not text in `requested` that is valid by accident."""
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    if "\x00" in text or "\x1b" in text:  # UTF-16 and ISO-2022 keep to the bytes of ASCII.
        return False
    try:
        other = data.decode(requested)
    except UnicodeError:
        return True
    # An accident gives letters of a script that `requested` lacks, and a misreading gives symbols.
    same_script = text.encode(requested, "ignore").decode(requested) == text
    return same_script or not all(map(str.isalpha, _NOT_ASCII.findall(other)))


def _detect_utf_16_or_32(sample: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 without a mark, by the offsets of the zero bytes in ASCII text."""
    sample = sample.rstrip(b"\x00")
    zeros = [sample[offset::4].count(0) > len(sample) / 16 for offset in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_code_page(data: bytes, byte_order_mark: bytes) -> Decoded:
    """Decode what is not UTF-8: as its XML declaration says, or else as Windows-1252."""
    declaration = _DECLARATION.match(data[:_SAMPLE_BYTES])
    declared = declaration[1].decode() if declaration else "utf-8"
    try:
        encoding = codecs.lookup(declared).name
        readable = b"<?xml".decode(encoding, "replace") == "<?xml"
    except (LookupError, UnicodeError):
        raise UnicodeError(f"it declares the unknown encoding {declared}") from None
    guessed = not readable or encoding in ("utf-8", "utf-8-sig", "ascii")
    if guessed or encoding in ("iso8859-1", "cp1252"):
        escaped = _decode_with_surrogates(data)
        text = _NOT_ASCII.sub(lambda letter: letter[0].translate(_WINDOWS_TABLE), escaped)
        return Decoded(text, "utf-8", byte_order_mark, guessed, escaped)
    return Decoded(_decode_strictly(data, encoding), encoding, byte_order_mark)


def _decode_with_surrogates(data: bytes) -> str:
    """Decode with a surrogate for each byte of a code page, keeping UTF-8 if most of it is."""
    mixed = data.decode("utf-8", "surrogateescape")
    valid = data.decode("utf-8", "ignore")
    utf_8_letters = len(valid) - len(valid.encode("ascii", "ignore"))
    invalid_bytes = len(mixed) - len(valid)
    return mixed if utf_8_letters >= invalid_bytes else data.decode("ascii", "surrogateescape")


def _decode_strictly(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise UnicodeError(f"byte {error.start} is not valid {encoding.upper()}") from None
