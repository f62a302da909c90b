"""The swing and the admissible region of a parameter of a degree above 1.

With copies in m CPTs, the joint P(outcome, e) is a polynomial of degree m in the parameter, and the
answer need not be monotone (Leonelli, "Sensitivity analysis beyond linearity", IJAR 2019). It is
searched by inference on changed networks. Each search is a generator that asks for values of the
parameter and is sent the results, so that `run_searches` can evaluate many of them in one pass.

Up to `EXACT_DEGREE` the samples fix the polynomials, whose turning points are then sampled too, so
no flip is missed. Past that, a flip that begins and ends between two samples can be missed, unless
the search is asked to prove its region.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from yodo_cli.analysis.crossings.polynomials import (
    EXACT_DEGREE,
    chebyshev_points,
    fitted,
    real_roots,
)
from yodo_cli.analysis.crossings.roots import LEVEL, RootFinder, from_log_odds, log_odds
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.conclusions import Conclusion, leaders

T = TypeVar("T")
Reply = tuple[Floats, Floats]
"""The posterior on [outcome, value], and log10 P(e) on [value]."""
Search = Generator[Floats, Reply, T]
"""It yields values of the parameter, and is sent a reply."""
Stretch = tuple[float, float, int]
"""The two ends of an interval, and the alternative that leads in it."""

EVALUATIONS = 45
"""Roughly how many values of the parameter one search evaluates."""
_MAX_REFINEMENTS = 12
_MAX_PROOF_SAMPLES = 4000
_END_MARGIN = 1e-13
"""The distance from 0 and 1 at which to sample, where P(e) may vanish at the ends."""
_RELATIVE_STEPS = np.array([1e-9, 1e-7, 1e-5, 1e-3, 0.03, 0.3, 1])
"""The steps that are tried to get just past a boundary."""


class Quantity(Protocol):
    """A ratio of two weighted sums of the joint, such as a `Target`."""

    @property
    def denominator(self) -> tuple[float, ...] | None:
        """The weights of the denominator. None stands for all ones."""

    def answer(self, joint: Floats) -> Floats: ...


class Ratio(NamedTuple):
    """A `Quantity` with explicit weights."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]

    def answer(self, joint: Floats) -> Floats:
        return np.dot(self.numerator, joint) / np.dot(self.denominator, joint)


@dataclass(frozen=True)
class Start:
    """The point at which a search starts, with the result of inference there."""

    value: float
    """The value of the parameter."""
    posterior: Floats
    """[outcome]"""
    log10_evidence: float
    degree: int
    may_vanish: bool
    """Whether P(e) can be 0 where the parameter is 0 or 1. The answer there is then its limit."""


@dataclass(frozen=True)
class Curve:
    """The result of a search. A swing that was not asked for is NaN, and such a region [0, 1]."""

    swing_low: float
    swing_high: float
    direction: float
    """1 or -1 if every sample rises or falls, 0 if none does, and otherwise NaN."""
    low: float
    high: float
    flip_distance: float
    flips_to: int
    proven: bool
    """Whether no flip can lie between `low` and `high`."""


class _Boundary(NamedTuple):
    """One end of an admissible region, and the alternative that takes over there or -1."""

    value: float
    rival: int


_OPEN_REGION = _Boundary(0.0, -1), _Boundary(1.0, -1)


def run_searches(
    searches: Sequence[Search[T]], evaluate: Callable[[Ints, Floats], Reply]
) -> list[T]:
    """Advance all the searches a step at a time, with their requests evaluated together.

    `evaluate` takes each value's position in `searches`, and the values.
    """
    replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
    results: dict[int, T] = {}
    while replies:
        requests: dict[int, Floats] = {}
        for number, reply in replies.items():
            try:
                requests[number] = searches[number].send(reply)
            except StopIteration as finished:
                results[number] = finished.value
        if not requests:
            break
        counts = list(map(len, requests.values()))
        numbers = np.repeat(list(requests), counts)
        posterior, log10_evidence = evaluate(numbers, np.concatenate([*requests.values()]))
        splits = np.cumsum(counts)[:-1]
        parts = zip(
            np.split(posterior, splits, axis=-1), np.split(log10_evidence, splits), strict=True
        )
        replies = dict(zip(requests, parts, strict=True))
    return [results[number] for number in range(len(searches))]


class _Samples:
    """The samples of one parameter's function so far, in ascending order of its value."""

    def __init__(self, start: Start, quantity: Quantity | None, conclusion: Conclusion | None):
        self._quantity = quantity
        self._conclusion = conclusion
        self._leader = int(conclusion.leading(start.posterior)) if conclusion else -1
        self.values = np.array([start.value])
        self.posterior = start.posterior[:, None]
        self.log10_evidence = np.array([start.log10_evidence])

    def add(self, values: Floats) -> Search[None]:
        """Request the values that are new, and keep those at which the evidence is possible."""
        new = np.setdiff1d(values, self.values)
        if len(new):
            posterior, log10_evidence = yield new
            possible = log10_evidence > -np.inf
            values = np.concatenate([self.values, new[possible]])
            order = values.argsort()
            self.values = values[order]
            self.posterior = np.hstack([self.posterior, posterior[:, possible]])[:, order]
            self.log10_evidence = np.append(self.log10_evidence, log10_evidence[possible])[order]

    @property
    def answers(self) -> Floats:
        assert self._quantity is not None
        return self._quantity.answer(self.posterior)

    def supports(self) -> tuple[Floats, Floats]:
        """Return the leader's support on [value], and its rivals' on [alternative, value]."""
        assert self._conclusion is not None
        rivals = self._conclusion.support(self.posterior).copy()
        leader = rivals[self._leader].copy()
        rivals[self._leader] = 0
        return leader, rivals

    @property
    def margins(self) -> Floats:
        """ln(the leader's support / its best rival's), which is negative past a flip."""
        leader, rivals = self.supports()
        return np.log(leader.clip(1e-300)) - np.log(rivals.max(axis=0).clip(1e-300))

    def turning_points(self, degree: int) -> Floats:
        """Find the stationary points of the result, and of the leader's gap to each rival."""
        joint = self.posterior * 10.0 ** (self.log10_evidence - self.log10_evidence.max())
        derivatives = []
        if self._quantity is not None:
            denominators = np.dot(self._quantity.denominator or np.ones(len(joint)), joint)
            numerator, denominator = fitted(
                self.values, [self.answers * denominators, denominators], degree
            )
            derivatives.append(numerator.deriv() * denominator - numerator * denominator.deriv())
        if self._conclusion is not None and len(self._conclusion.alternatives) > 1:
            support = self._conclusion.support(joint)
            gaps = support[self._leader] - np.delete(support, self._leader, 0)
            derivatives += [gap.deriv() for gap in fitted(self.values, list(gaps), degree)]
        roots = np.concatenate([np.empty(0), *map(real_roots, derivatives)])
        return roots[(roots > self.values[0]) & (roots < self.values[-1])]

    def unproven(self, degree: int, low: float, high: float) -> Floats:
        """Return a point in each gap of the samples, from `low` to `high`, that could hide a flip.

        A support is Σ_k c_k·θ^k·(1 - θ)^(m - k) with every c_k ≥ 0. So with u the log-odds of θ,
        g(u) = ln(support / (1 - θ)^m) is convex, and its slope is between 0 and m. Between two
        samples a rival's g lies under its chord, and the leader's lies over the chords next to it.
        """
        kept = np.flatnonzero((self.values > 0) & (self.values < 1))
        # The slope between two close samples would be mostly rounding.
        kept = kept[np.diff(log_odds(self.values[kept]), prepend=-np.inf) > 1e-6]
        values, margins = self.values[kept], self.margins[kept].clip(0)
        u = log_odds(values)
        leader, _ = self.supports()
        g = np.log(leader[kept].clip(1e-300)) - degree * np.log1p(-values)
        g += self.log10_evidence[kept] * np.log(10)
        slope_changes = np.diff(np.diff(g) / np.diff(u), prepend=0, append=degree).clip(1e-300)
        before, after = slope_changes[:-1], slope_changes[1:]
        # The leader can lie furthest below its chord where the two neighbouring chords cross.
        fraction = after / (before + after)
        max_drop = np.diff(u) * before * fraction
        undecided = margins[:-1] * (1 - fraction) + margins[1:] * fraction - max_drop < -LEVEL
        middles = from_log_odds((u[:-1] + u[1:]) / 2)
        return middles[undecided & (np.diff(u) > 1e-5) & (middles > low) & (middles < high)]


def search_curve(
    start: Start,
    quantity: Quantity | None = None,
    spread: float = 0.0,
    conclusion: Conclusion | None = None,
    prove: bool = False,
) -> Search[Curve]:
    """Search for the swing of a `quantity` over θ·(1 ± spread), and for a conclusion's region.

    With `prove`, a region past `EXACT_DEGREE` is sampled until it can hide no flip.
    """
    value, degree = start.value, start.degree
    samples = _Samples(start, quantity, conclusion)
    first = min(_END_MARGIN, value * 1e-6) if start.may_vanish else 0.0
    last = max(1 - _END_MARGIN, value) if start.may_vanish else 1.0
    down, up = np.clip([value * (1 - spread), value * (1 + spread)], first, last)
    grid: list[ArrayLike] = [chebyshev_points(min(degree + 1, EXACT_DEGREE)), [down, up]]
    if degree > EXACT_DEGREE:
        grid += [np.linspace(down, up, 5), [0.1 / degree, 1 / degree]]
        grid += [[1 - 0.1 / degree, 1 - 1 / degree]]
    if conclusion and leaders(conclusion.support(start.posterior)).sum() > 1:
        # A rival that is tied now may fall behind first, and catch up only later.
        grid.append([value - 1e-7, value + 1e-7])
    yield from samples.add(np.concatenate(grid).clip(first, last))
    if degree <= EXACT_DEGREE and len(samples.values) > degree:
        yield from samples.add(samples.turning_points(degree))
    for _ in range(_MAX_REFINEMENTS):
        requested = [_parabolic_minima(samples.values, samples.margins, None)] if conclusion else []
        if quantity is not None:
            requested += _extremes_to_sample(samples, down, up)
        new = np.setdiff1d(np.concatenate(requested), samples.values)
        if not len(new):
            break
        yield from samples.add(new)

    lower, upper = _OPEN_REGION
    proven = degree <= EXACT_DEGREE
    if conclusion:
        lower, upper = yield from _find_boundaries(samples, value)
        if prove and not proven:
            (lower, upper), proven = yield from _prove_boundaries(samples, value, degree)
    flips = []
    if lower.rival >= 0:
        flips.append((value - lower.value, lower.rival))
    if upper.rival >= 0:
        flips.append((upper.value - value, upper.rival))
    flip_distance, flips_to = min(flips, default=(np.nan, -1))
    swing_low = swing_high = direction = np.nan
    if quantity is not None:
        swing_low, swing_high, direction = _swing(samples, value, down, up)
    return Curve(
        swing_low, swing_high, direction, lower.value, upper.value, flip_distance, flips_to, proven
    )


def search_stretches(start: Start, conclusion: Conclusion) -> Search[list[Stretch]]:
    """Follow the conclusion from the start to 0 and to 1, one admissible region at a time."""
    curve = yield from search_curve(start, conclusion=conclusion)
    first = curve.low, curve.high, int(conclusion.leading(start.posterior))
    below = yield from _stretches_towards(0, first, start, conclusion)
    above = yield from _stretches_towards(1, first, start, conclusion)
    return [*reversed(below), first, *above]


def _stretches_towards(
    end: int, stretch: Stretch, start: Start, conclusion: Conclusion
) -> Search[list[Stretch]]:
    """List the stretches past this one, from the nearest on, up to θ = `end`, which is 0 or 1."""
    stretches = []
    low, high, leader = stretch
    sign = 1 if end == 1 else -1
    while (boundary := high if end == 1 else low) != end:
        # Step over the boundary by as little as it takes for the conclusion to change.
        scales = np.array([min(boundary, 1 - boundary), abs(end - boundary)])
        steps = scales[:, None] * _RELATIVE_STEPS
        beyond = (boundary + sign * np.unique(steps[steps > 0])).clip(0, 1)
        posterior, log10_evidence = yield beyond
        still_leads = leaders(conclusion.support(posterior))[leader]
        if still_leads.all():
            break
        flipped = int(still_leads.argmin())
        start = replace(
            start,
            value=float(beyond[flipped]),
            posterior=posterior[:, flipped],
            log10_evidence=log10_evidence[flipped],
        )
        curve = yield from search_curve(start, conclusion=conclusion)
        low, high = (boundary, curve.high) if end == 1 else (curve.low, boundary)
        leader = int(conclusion.leading(start.posterior))
        stretches.append((low, high, leader))
    return stretches


def _swing(samples: _Samples, value: float, down: float, up: float) -> tuple[float, float, float]:
    """Return the lowest and the highest result from `down` to `up`, and the direction."""
    answers = samples.answers
    steps = np.diff(answers)
    signs = set(np.sign(steps[np.abs(steps) > LEVEL * np.abs(answers[1:])]).tolist())
    if not signs:
        [nominal] = answers[samples.values == value]
        return nominal, nominal, 0
    inside = answers[(samples.values >= down) & (samples.values <= up)]
    return inside.min(), inside.max(), signs.pop() if len(signs) == 1 else np.nan


def _extremes_to_sample(samples: _Samples, down: float, up: float) -> list[Floats]:
    """Find where the answer may fall below, or rise above, all its samples from `down` to `up`."""
    inside = (samples.values >= down) & (samples.values <= up)
    values, answers = samples.values[inside], samples.answers[inside]
    rounding = LEVEL * np.abs(answers).max()
    return [
        _parabolic_minima(values, answers, answers.min() - rounding),
        _parabolic_minima(values, -answers, -answers.max() - rounding),
    ]


def _parabolic_minima(x: Floats, y: Floats, bound: float | None) -> Floats:
    """Fit a parabola to each three neighbouring samples, and return the minima worth sampling.

    Such a minimum is below `bound`. Without a bound, it is less than half of all three samples.
    """
    left, right = np.diff(y)[:-1] / np.diff(x)[:-1], np.diff(y)[1:] / np.diff(x)[1:]
    curvature = (right - left) / (x[2:] - x[:-2])
    with np.errstate(all="ignore"):
        vertex = (x[:-2] + x[1:-1]) / 2 - left / (2 * curvature)
        height = y[1:-1] - curvature * (x[1:-1] - vertex) ** 2
    lowest = np.minimum(np.minimum(y[:-2], y[2:]), y[1:-1])
    # A lower value can hide only beside a local minimum of the samples, or next to an end.
    may_hide = (y[1:-1] == lowest) | np.isin(np.arange(len(vertex)), [0, len(vertex) - 1])
    low_enough = (height < lowest / 2) & (lowest > 0) if bound is None else height < bound
    distinct = np.minimum(np.diff(x)[:-1], np.diff(x)[1:]) > 1e-9 * x[1:-1]
    return vertex[
        may_hide & low_enough & distinct & (curvature > 0) & (vertex > x[:-2]) & (vertex < x[2:])
    ]


def _find_boundaries(samples: _Samples, value: float) -> Search[list[_Boundary]]:
    """Refine the nearest flip that the samples show below `value`, and the nearest above it."""
    finders = RootFinder(), RootFinder()
    while True:
        values, margins = samples.values, samples.margins
        flipped = np.flatnonzero(margins < -LEVEL)
        below = flipped[values[flipped] < value]
        above = flipped[values[flipped] > value]
        # For each side, the last sample inside the region and the first outside it.
        brackets = [
            [below[-1] + 1, below[-1]] if len(below) else None,
            [above[0] - 1, above[0]] if len(above) else None,
        ]
        boundaries = list(_OPEN_REGION)
        requested = []
        for side, bracket in enumerate(brackets):
            if bracket is None:
                continue
            inside, outside = bracket
            _, rivals = samples.supports()
            boundaries[side] = _Boundary(float(values[inside]), int(rivals[:, outside].argmax()))
            point = finders[side].next_point(values[bracket], margins[bracket])
            if point is not None:
                requested.append(point)
        yield from samples.add(np.array(requested))
        if len(samples.values) == len(values):
            return boundaries


def _prove_boundaries(
    samples: _Samples, value: float, degree: int
) -> Search[tuple[list[_Boundary], bool]]:
    """Sample wherever a flip could hide. Return the boundaries, and whether no such gap is left."""
    requested = np.array([_END_MARGIN, 1 - _END_MARGIN])
    is_first_round = True
    while True:
        count = len(samples.values)
        yield from samples.add(requested)
        lower, upper = yield from _find_boundaries(samples, value)
        stuck = len(samples.values) == count and not is_first_round
        is_first_round = False
        requested = samples.unproven(degree, lower.value, upper.value)
        if not len(requested) or stuck or len(samples.values) > _MAX_PROOF_SAMPLES:
            return [lower, upper], not len(requested)
