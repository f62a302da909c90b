"""Format numbers for people, with no rounding that would mislead."""

import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal


def number(value: float | None, signed: bool = False) -> str:
    """Write three decimals or three digits, but never rounded to a 0 or a 1 that it is not.

    Within 1e-14 of 1 the difference is rounding, and a slope of 1 often has that.
    """
    if value is None:
        return "none"
    sign, size = "+" if signed else "", abs(value)
    if size == 0 or abs(size - 1) < 1e-14:
        return f"{value:{sign}.0f}" if size else "0"
    if not 0.001 <= size < 10_000:
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:{sign}.2e}")
    if size < 0.1:
        return f"{value:{sign}#.3g}"
    decimals = 3 if size < 100 else 0
    while size < 1 and round(size, decimals) == 1 and decimals < 17:
        decimals += 1
    return f"{value:{sign}.{decimals}f}"


def apart(first: float, second: float) -> tuple[str, str]:
    """Write two numbers with as many digits as it takes to tell them apart."""
    texts = number(first), number(second)
    for digits in range(4, 18):
        if texts[0] != texts[1] or first == second:
            break
        texts = f"{first:.{digits}g}", f"{second:.{digits}g}"
    return texts


def towards(value: float, limit: float) -> str:
    """Write a number that a user may type, rounded towards `limit` and never away from it.

    It goes at most a twentieth of the way there, and keeps the size of its distance from 0 and 1.
    """
    # The last digits are rounding: 0.30000000000000004 must not become 0.301.
    exact, short = Decimal(f"{value:.14g}"), number(value)
    tolerance = min(abs(limit - value) / 20, abs(value) / 100, abs(1 - value) / 100)
    for exponent in range(Decimal(short).adjusted() - 2, exact.adjusted() - 14, -1):
        unit = Decimal(1).scaleb(min(exponent, int(Decimal(short).as_tuple().exponent)))
        typed = exact.quantize(unit, ROUND_CEILING if limit > value else ROUND_FLOOR)
        if abs(float(typed) - value) <= tolerance:
            return number(float(typed)) if Decimal(number(float(typed))) == typed else f"{typed:g}"
    return short if float(short) == value else repr(value)


def amount(value: float | None) -> str:
    """Write a utility to seven digits, since options can differ by little beside their size."""
    if value is None or value != value:
        return "none"
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value + 0.0:,.7g}"
