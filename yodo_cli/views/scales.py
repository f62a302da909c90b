"""From a number to a position on an axis, or to a colour.

Colour-blind readers can tell the colours apart, and they differ in greyscale print too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

INK, MUTED, NEUTRAL = "#1c2430", "#566070", "#8a93a1"
RULE, STRIPE, WHITE = "#d5d9e0", "#f5f6f8", "#ffffff"

# The first three are from Okabe and Ito's palette.
RAISES, LOWERS, HOLDS = "#e69f00", "#0072b2", "#009e73"
PALE, MEDIUM, DEEP = "#bcb4de", "#8f80c4", "#54428e"


def largest(values: Iterable[float]) -> float:
    """Find a size to scale by: finite, above 0, and far enough from overflow to be rounded up."""
    size = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    return min(max(size, 1e-300), 1e306) if size else 1.0


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    whole: bool = False
    """Whether it counts, so that only whole numbers get a tick."""

    @classmethod
    def from_zero(cls, title: str, values: Iterable[float]) -> "Axis":
        return cls(title, 0, largest(values))

    @classmethod
    def around(cls, title: str, values: Iterable[float]) -> "Axis":
        """Span these values with a margin, whatever their size and sign."""
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        size = largest(finite)
        margin = (high - low) / 25 if high - low > 1e-9 * size else size / 10
        return cls(title, low - margin if low < 0 else max(low - margin, 0), high + margin)

    def fraction(self, value: float) -> float:
        """Tell how far along the axis a value lies, from 0 to 1."""
        return min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Choose round values on the axis, each with its label."""
        from matplotlib.ticker import MaxNLocator

        # The locator takes a very short range for an empty one, so it gets one of a length near 1.
        unit = 10.0 ** math.floor(math.log10(self.high - self.low))
        low, high = self.low / unit, self.high / unit
        scaled = MaxNLocator(max(most, 2), steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        values = [round(tick, 9) * unit for tick in scaled if low - 1e-9 <= tick <= high + 1e-9]
        if self.whole:
            values = [value for value in values if round(value, 6) % 1 == 0]
        digits = 6 + max(int(math.log10(max(abs(low), abs(high)))), 0)
        sign = "+" if self.low == -self.high else ""
        return [(value, short(f"{value:{sign}.{digits}g}") if value else "0") for value in values]


class LogAxis(Axis):
    """Equal steps are equal ratios. Anything below `low`, such as 0, lies at the left end."""

    @classmethod
    def around(cls, title: str, values: Iterable[float]) -> Axis:
        """Span these values: on a linear axis, unless they are positive and far apart in size."""
        values = list(values)
        sizes = [max(value, 1e-300) for value in values if value > 0]
        if min(values) < 0 or not sizes or max(sizes) < 30 * min(sizes):
            return Axis.around(title, values)
        return cls(f"{title}, on a logarithmic scale", min(sizes) / 2, max(sizes) * 2)

    def _power(self, value: float) -> float:
        return math.log10(value)

    def _tick(self, power: int) -> tuple[float, str]:
        return 10.0**power, short(f"{10.0**power:g}")

    def fraction(self, value: float) -> float:
        low, high = self._power(self.low), self._power(self.high)
        return (self._power(min(max(value, self.low), self.high)) - low) / (high - low)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        powers = range(math.ceil(self._power(self.low)), math.floor(self._power(self.high)) + 1)
        step = math.ceil(len(powers) / most)
        return [self._tick(power) for power in powers if power % step == 0]


class OddsAxis(LogAxis):
    """For probabilities. It is linear in log(p / (1 - p)), which spreads out both ends."""

    @classmethod
    def around(cls, title: str, values: Iterable[float]) -> Axis:
        inside = [0.1, *(value for value in values if 0 < value < 1)]
        low = max(min(inside) / 10, 1e-300)
        high = min(1 - (1 - max(inside)) / 10, 1 - 1e-15)
        return cls(f"{title}, on a log-odds scale", low, high)

    def _power(self, value: float) -> float:
        return math.log10(value) - math.log10(1 - value)

    def _tick(self, power: int) -> tuple[float, str]:
        if power == 0:
            return 0.5, "0.5"
        distance_to_end, text = super()._tick(-abs(power))
        if power < 0:
            return distance_to_end, text
        return 1 - distance_to_end, f"{1 - distance_to_end:g}" if power < 5 else f"1 − {text}"


def short(text: str) -> str:
    """Write 1e-05 as 1e-5."""
    digits, _, power = text.partition("e")
    return f"{digits}e{int(power)}" if power else digits


def strength(value: float, size: float) -> float:
    """Scale a value to between 0 and 1. A square root keeps small values apart."""
    return math.sqrt(min(abs(value) / size, 1.0))


def by_sign(slope: float) -> str:
    if slope > 0:
        return RAISES
    return LOWERS if slope < 0 else NEUTRAL


def shade(strength: float) -> tuple[str, str]:
    """Give a fill for a strength from 0 to 1, and a colour for text on it."""
    return _with_ink("Purples", 0.12 + 0.76 * strength)


def signed_shade(slope: float, strength: float) -> tuple[str, str]:
    return _with_ink("YlOrBr" if slope > 0 else "Blues", 0.06 + 0.72 * strength)


def _with_ink(colour_map: str, position: float) -> tuple[str, str]:
    """Add black or white, whichever has more contrast by WCAG 2. That is never below 4.5 to 1."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    fill = colormaps[colour_map](position)
    red, green, blue = (((channel + 0.055) / 1.055) ** 2.4 for channel in fill[:3])
    luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue
    return to_hex(fill), WHITE if luminance < 0.179 else "#000000"
