"""Polynomials of a known degree on [0, 1], from their values at a few points."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev

from yodo_cli.model.arrays import Floats

EXACT_DEGREE = 24
"""Up to this degree, float64 recovers a polynomial from its values."""


def chebyshev_points(degree: int) -> Floats:
    """Return degree + 1 points from 0 to 1, through which a polynomial is interpolated stably."""
    return np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2


def lagrange_weights(nodes: Floats, points: Floats) -> Floats:
    """Return the weights on [point, node] that interpolate a polynomial from the `nodes`."""
    others = ~np.eye(len(nodes), dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes, 1)
    return np.where(others, (points[:, None, None] - nodes) / gaps, 1).prod(axis=2)


def fitted(points: Floats, values: Sequence[Floats], degree: int) -> list[Chebyshev]:
    """Fit a polynomial to each of several functions, whose `values` are on [point]."""
    basis = np.polynomial.chebyshev.chebvander(2 * points - 1, degree)
    coefficients = np.linalg.lstsq(basis, np.transpose(values))[0].T
    return [Chebyshev(row, [0, 1]) for row in coefficients]


def real_roots(polynomial: Chebyshev) -> Floats:
    """List the roots that are real, or so nearly that rounding may have moved them off the axis."""
    roots = polynomial.trim(1e-13 * np.abs(polynomial.coef).max()).roots()
    return roots.real[np.abs(roots.imag) < 1e-3]


@cache
def bernstein_weights(degree: int) -> Floats:
    """Return the matrix on [control, point] from values at `chebyshev_points` to control points.

    These are the b_k in p(t) = Σ_k b_k·C(n, k)·t^k·(1 - t)^(n - k). So p(t) is a weighted mean of
    them, and lies between the lowest and the highest (Farouki, CAGD 29, 2012).
    """
    t = chebyshev_points(degree)[:, None]
    k = np.arange(degree + 1)
    binomials = np.array([math.comb(degree, i) for i in range(degree + 1)], np.float64)
    weights = np.linalg.inv(binomials * t**k * (1 - t) ** (degree - k)).astype(np.float64)
    # The first and the last are the values at the ends, without rounding.
    weights[[0, -1]] = np.eye(degree + 1)[[0, -1]]
    return weights
