"""The formulas of Ballester-Ripoll and Leonelli, "The YODO algorithm" (IJAR 2023).

Let θ be one entry of a CPT, θ₀ its nominal value, y the target event and e the evidence. Both
P(y, e) and P(e) are linear in θ, so the sensitivity function is

    f(θ) = P(y | e) = (c0 + c1·θ) / (d0 + d1·θ)

(Castillo, Gutiérrez and Hadi, 1997; Coupé and van der Gaag, 2002). Two gradients give the four
coefficients for all parameters at once. The code differs from the paper in two ways:

- Every joint probability is divided by the nominal P(e), so that d0 + d1·θ₀ = 1.
- The two gradients are those of P(y, e) and P(not y, e), and P(e) is their sum. A result close to 1
  then loses no digits.

Arrays have the axes [parameter, case], unless a docstring says otherwise.
"""

from dataclasses import dataclass

import numpy as np

from yodo_cli.analysis.segments import AnySegments
from yodo_cli.model.arrays import NOISE, Floats, Ints, namespace


def difference(plus: Floats, minus: Floats) -> Floats:
    """Subtract non-negative terms, and return exactly 0 where the result is only rounding error."""
    result = plus - minus
    return namespace(result).where(abs(result) <= (2 * NOISE) * plus, 0.0, result)


@dataclass(frozen=True, eq=False)
class LinearFunction:
    """A joint probability as a function of θ: `other_rows + covaried·(1 - θ) + entry·θ`.

    No term is negative, so the values at 0 and 1 keep their precision however small they are.
    """

    other_rows: Floats
    covaried: Floats
    entry: Floats

    @property
    def at_zero(self) -> Floats:
        return self.other_rows + self.covaried

    @property
    def at_one(self) -> Floats:
        return self.other_rows + self.entry

    @property
    def ends(self) -> tuple[Floats, Floats]:
        return self.at_zero, self.at_one

    @property
    def slope(self) -> Floats:
        return difference(self.entry, self.covaried)

    def __add__(self, other: "LinearFunction") -> "LinearFunction":
        return LinearFunction(
            self.other_rows + other.other_rows,
            self.covaried + other.covaried,
            self.entry + other.entry,
        )

    def __mul__(self, factor: float | Floats) -> "LinearFunction":
        return LinearFunction(self.other_rows * factor, self.covaried * factor, self.entry * factor)

    def take(self, indices: Ints) -> "LinearFunction":
        """Select (parameter, case) pairs by flat index."""
        return LinearFunction(
            self.other_rows.take(indices), self.covaried.take(indices), self.entry.take(indices)
        )


def proportional_covariation(
    gradient: Floats, value: Floats, remainder: Floats, rows: AnySegments, cpts: AnySegments
) -> LinearFunction:
    """Express a joint probability P as a linear function of each CPT entry, from its gradient.

    P is linear in the entries of any one CPT: P = Σ_j g_j·θ_j, with g_j = ∂P/∂θ_j. When entry i
    moves to θ, proportional covariation scales the rest of its row by (1 - θ) / (1 - θ_i). So

        entry      = g_i
        covaried   = Σ g_j·θ_j / (1 - θ_i)    over the other entries j of the row
        other_rows = Σ g_j·θ_j                over the other rows of the CPT

    `gradient` is g on [entry, case]. `value` and `remainder` are θ_i and 1 - θ_i on [entry, 1].
    `rows` groups the entries into rows, and `cpts` groups the rows into CPTs.
    """
    covaried, row_sums = rows.others(gradient * value)
    covaried /= remainder
    other_rows, _ = cpts.others(row_sums)
    return LinearFunction(rows.spread(other_rows), covaried, entry=gradient)


def derivative(joint_target: LinearFunction, joint_complement: LinearFunction) -> Floats:
    """Compute f'(θ₀) = Δ = c1·d0 - c0·d1. At any other θ, f'(θ) = Δ / (d0 + d1·θ)².

    With a = P(y, e) and b = P(not y, e), Δ = a(1)·b(0) - b(1)·a(0). The product of the two
    `other_rows` appears on both sides, and is left out so that it cannot cause cancellation.
    """
    a, b = joint_target, joint_complement
    return difference(
        a.entry * b.at_zero + b.covaried * a.other_rows,
        b.entry * a.at_zero + a.covaried * b.other_rows,
    )


@dataclass(frozen=True, eq=False)
class OneWayFunction:
    """The sensitivity function f(θ) = (c0 + c1·θ) / (d0 + d1·θ), and its measures."""

    c0: Floats
    c1: Floats
    d0: Floats
    d1: Floats
    c_at_one: Floats
    """c0 + c1, computed without cancellation."""
    d_at_one: Floats
    """d0 + d1, likewise."""
    sensitivity_value: Floats
    """|f'(θ₀)| = |Δ| (Laskey, 1995)."""
    derivative: Floats
    """Δ"""

    @classmethod
    def of(
        cls,
        joint_target: LinearFunction,
        joint_complement: LinearFunction,
        derivative: Floats,
        bounds: tuple[float, float],
    ) -> "OneWayFunction":
        """Read off c0 + c1·θ = P(y, e) and d0 + d1·θ = P(y, e) + P(not y, e).

        For a mean with the `bounds` (low, high), the numerator is high·P(y, e) + low·P(not y, e).
        """
        c0, c1, c_at_one = joint_target.at_zero, joint_target.slope, joint_target.at_one
        if bounds != (0, 1):
            low, high = bounds
            c0 = high * c0 + low * joint_complement.at_zero
            c1 = high * c1 + low * joint_complement.slope
            c_at_one = high * c_at_one + low * joint_complement.at_one
        evidence = joint_target + joint_complement
        d0, d1, d_at_one = evidence.at_zero, evidence.slope, evidence.at_one
        # A denominator that does not depend on θ is exactly 1.
        is_linear = d1 == 0
        d0[is_linear] = d_at_one[is_linear] = 1.0
        return cls(c0, c1, d0, d1, c_at_one, d_at_one, np.abs(derivative), derivative)

    def second_derivative(self) -> Floats:
        """Compute f''(θ₀) = -2·d1·Δ."""
        return 0.0 - 2 * self.d1 * self.derivative

    def max_derivative(self) -> Floats:
        """Compute the largest |f'(θ)| on [0, 1], which is |Δ| / min(d0, d0 + d1)²."""
        smallest = np.minimum(self.d0, self.d_at_one)
        return self.sensitivity_value / smallest / smallest

    def vertex_and_proximity(self) -> tuple[Floats, Floats]:
        """Find the vertex of the hyperbola, where |f'| = 1 (van der Gaag and Renooij, 2001).

            θ_v = (√|Δ| - d0) / d1        |θ_v - θ₀| = |(√|Δ| - 1) / d1|

        A linear function has no vertex, and both are then NaN.
        """
        root = np.sqrt(self.sensitivity_value)
        d1 = np.where(self.d1 == 0, np.nan, self.d1)
        return (root - self.d0) / d1, np.abs((root - 1) / d1)

    def swing(self, nominal: Floats, spread: float) -> tuple[Floats, Floats, Floats]:
        """Return f(θ₋), f(θ₊) and the swing, for θ₋ = θ₀·(1 - spread) and θ₊ = θ₀·(1 + spread) ≤ 1.

            |f(θ₊) - f(θ₋)| = |Δ|·(θ₊ - θ₋) / ((d0 + d1·θ₋)·(d0 + d1·θ₊))

        The right side is used, since the subtraction on the left loses a small swing to rounding.
        """
        down = nominal * (1 - spread)
        up = np.minimum(nominal * (1 + spread), 1)
        c_down, d_down = self._numerator_and_denominator(down)
        c_up, d_up = self._numerator_and_denominator(up)
        return c_down / d_down, c_up / d_up, self.sensitivity_value * (up - down) / d_down / d_up

    def _numerator_and_denominator(self, theta: Floats) -> tuple[Floats, Floats]:
        rest = 1 - theta
        return self.c0 * rest + self.c_at_one * theta, self.d0 * rest + self.d_at_one * theta
