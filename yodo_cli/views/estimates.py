"""Write Monte Carlo estimates with no more digits than their standard errors support."""

import math

from yodo_cli.report.columns import Row
from yodo_cli.report.numbers import number


def supported(value: float, error: float) -> str:
    """Write an estimate down to the first digit of its standard error.

    >>> supported(0.34178, 0.0123), supported(1234.5, 27), supported(3.14e-7, 2e-8)
    ('0.34', '1,230', '3.1e-7')
    """
    if error <= 1e-13 * abs(value):
        return number(value)
    exponent = int(f"{error:.0e}".partition("e")[2])
    value = round(value, -exponent) + 0.0
    if exponent < -6 and 0 < abs(value) < 1e-3:
        digits = int(f"{value:e}".partition("e")[2]) - exponent
        return f"{value:.{digits}e}".replace("e-0", "e-")
    return f"{value:,.{max(-exponent, 0)}f}" if value or exponent >= -6 else "0"


def with_error(row: Row, column: str) -> str:
    """Write a column and its standard error, as in `0.34 ± 0.01`."""
    value, error = row[column], row[f"{column}_error"]
    if value is None or error <= 1e-13 * abs(value):
        return number(value)
    return f"{supported(value, error)} ± {supported(error, error)}"


def interval(row: Row) -> str:
    """Write the interval in a row of `uncertainty`. No end is rounded to a false 0 or 1."""
    # For a bell-shaped answer, a tail's quantile has about three times the error of the mean.
    error = 3 * row["mean_error"]
    ends = []
    for end in (row["low"], row["high"]):
        distances_to_bounds = [abs(end)]
        if row["expected_value"] is None:
            distances_to_bounds.append(1 - end)
        precision = min([error, *(distance for distance in distances_to_bounds if distance > 0)])
        ends.append(supported(end, precision))
    return " to ".join(ends)


def percent(fraction: float, error: float = 0.0) -> str:
    if error:
        return f"{supported(100 * fraction, 100 * error)}%"
    return f"{100 * fraction:.12g}%"


def holding(row: Row) -> str:
    """Write the percentage of the samples in which the conclusion holds."""
    fraction = row["conclusion_holds"]
    error = math.sqrt(fraction * (1 - fraction) / row["samples"])
    # With few exceptions, the error is as large as their fraction, and must not round it away.
    return percent(fraction, min(error, fraction, 1 - fraction))
