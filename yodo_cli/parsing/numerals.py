"""Read numbers from text: as typed in an option, or as a spreadsheet in any locale saves them."""

import math
import re
from collections.abc import Collection
from decimal import Decimal

MANTISSA = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
NUMBER = rf"[-+−]?{MANTISSA}(?:[eE][-+]?[0-9]{{1,4}})?"
"""The pattern of a number with a decimal point and no thousands separator."""

_UNGROUPED = re.compile(rf"[-+]?{MANTISSA}(?:[eE][-+]?[0-9]{{1,3}})?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<separator>[,. '’\xa0\u202f])\d{3}(?:(?P=separator)\d{3})*"
    r"(?:(?!(?P=separator))(?P<mark>[.,])\d+)?"
)
_MARK_IMPLIED_BY_SEPARATOR = {",": ".", ".": ","}
_FULL_WIDTH_TO_ASCII = str.maketrans("０１２３４５６７８９．－−", "0123456789.--")


def to_float(text: str) -> float:
    """Convert a number that may have a typographic minus sign, or be ∞."""
    return float(text.replace("−", "-").replace("∞", "inf"))


def read_number(text: str) -> float | None:
    """Read a finite number that matches `NUMBER`, or return None."""
    if not re.fullmatch(NUMBER, text.strip()):
        return None
    value = to_float(text)
    return value if math.isfinite(value) else None


def number_readings(text: str) -> dict[str, Decimal]:
    """Return the numbers that a text of unknown locale may mean, by the decimal mark assumed.

    The key is an empty string for a reading that assumes nothing.

    >>> number_readings("1.500")
    {'.': Decimal('1.500'), ',': Decimal('1500')}
    """
    text = text.strip().translate(_FULL_WIDTH_TO_ASCII)
    readings = {}
    with_point = text.replace(",", ".")
    if _UNGROUPED.fullmatch(with_point):
        mark = "," if "," in text else "." if "." in text else ""
        readings[mark] = Decimal(with_point)
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped["separator"]
        mark = grouped["mark"] or _MARK_IMPLIED_BY_SEPARATOR.get(separator, "")
        readings[mark] = Decimal(text.replace(separator, "").replace(",", "."))
    return readings


def decimal_mark(texts: Collection[str]) -> str | None:
    """Infer the decimal mark from the numbers that have only one reading, if they all agree."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            readings = number_readings(text.rstrip("% "))
            if len(readings) == 1:
                marks.update(readings)
    marks.discard("")
    return marks.pop() if len(marks) == 1 else None
