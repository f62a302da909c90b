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
"""From, to, and the alternative that leads in between."""

EVALUATIONS = 45
"""Roughly how many one search takes."""
_ROUNDS = 12
_MOST_PROOF_SAMPLES = 4000
_EDGE = 1e-13
_STEPS_ACROSS = np.array([1e-9, 1e-7, 1e-5, 1e-3, 0.03, 0.3, 1])


class Quantity(Protocol):
    """A ratio of two weighted sums of the joint, such as a `Target`."""

    @property
    def denominator(self) -> tuple[float, ...] | None:
        """The weights of the lower sum. None stands for all ones."""

    def answer(self, joint: Floats) -> Floats: ...


class Ratio(NamedTuple):
    """The plainest `Quantity`."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]

    def answer(self, joint: Floats) -> Floats:
        return np.dot(self.numerator, joint) / np.dot(self.denominator, joint)


@dataclass(frozen=True)
class Start:
    """Where a search starts."""

    value: float
    """Of the parameter."""
    posterior: Floats
    """[outcome]"""
    log10_evidence: float
    degree: int
    may_vanish: bool
    """Whether P(e) can be 0 where the parameter is 0 or 1. The answer there is then its limit."""


@dataclass(frozen=True)
class Curve:
    """What a search has found. What it was not asked for is NaN, or the whole range."""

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
        arrays = evaluate(np.repeat(list(requests), counts), np.concatenate([*requests.values()]))
        parts = (np.split(array, np.cumsum(counts)[:-1], axis=-1) for array in arrays)
        replies = dict(zip(requests, zip(*parts, strict=True), strict=True))
    return [results[number] for number in range(len(searches))]


class _Samples:
    """What is known of one parameter's function, in rising order of its values."""

    def __init__(self, start: Start, quantity: Quantity | None, conclusion: Conclusion | None):
        self._quantity, self._conclusion = quantity, conclusion
        self._leader = int(conclusion.leading(start.posterior)) if conclusion else -1
        self.values, self.posterior = np.array([start.value]), start.posterior[:, None]
        self.log10_evidence = np.array([start.log10_evidence])

    def add(self, values: Floats) -> Search[None]:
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
        """Give the leader's support on [value], and that of its rivals on [alternative, value]."""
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
        """Find where the polynomials through the samples turn: the answer, and each rival's gap."""
        joint = self.posterior * 10.0 ** (self.log10_evidence - self.log10_evidence.max())
        slopes = []
        if self._quantity is not None:
            below = np.dot(self._quantity.denominator or np.ones(len(joint)), joint)
            top, bottom = fitted(self.values, [self.answers * below, below], degree)
            slopes.append(top.deriv() * bottom - top * bottom.deriv())
        if self._conclusion is not None and len(self._conclusion.alternatives) > 1:
            support = self._conclusion.support(joint)
            gaps = support[self._leader] - np.delete(support, self._leader, 0)
            slopes += [gap.deriv() for gap in fitted(self.values, list(gaps), degree)]
        roots = np.concatenate([np.empty(0), *map(real_roots, slopes)])
        return roots[(roots > self.values[0]) & (roots < self.values[-1])]

    def unproven(self, degree: int, low: float, high: float) -> Floats:
        """Give a point in each gap of the samples, from `low` to `high`, that could hide a flip.

        A support is Σ_k c_k·θ^k·(1 - θ)^(m - k) with every c_k ≥ 0. So with u the log-odds of θ,
        g(u) = ln(support / (1 - θ)^m) is convex, and its slope is between 0 and m. Between two
        samples a rival's g lies under its chord, and the leader's lies over the chords next to it.
        """
        kept = np.flatnonzero((self.values > 0) & (self.values < 1))
        # The slope between two close samples would be mostly rounding.
        kept = kept[np.diff(log_odds(self.values[kept]), prepend=-np.inf) > 1e-6]
        values, margins = self.values[kept], self.margins[kept].clip(0)
        u = log_odds(values)
        g = np.log(self.supports()[0][kept].clip(1e-300)) - degree * np.log1p(-values)
        g += self.log10_evidence[kept] * np.log(10)
        bends = np.diff(np.diff(g) / np.diff(u), prepend=0, append=degree).clip(1e-300)
        before, after = bends[:-1], bends[1:]
        # The leader can lie furthest under its own chord where the two next to it cross.
        place = after / (before + after)
        sag = np.diff(u) * before * place
        doubtful = margins[:-1] * (1 - place) + margins[1:] * place - sag < -LEVEL
        middles = from_log_odds((u[:-1] + u[1:]) / 2)
        return middles[doubtful & (np.diff(u) > 1e-5) & (middles > low) & (middles < high)]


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
    first = min(_EDGE, value * 1e-6) if start.may_vanish else 0.0
    last = max(1 - _EDGE, value) if start.may_vanish else 1.0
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
    for _ in range(_ROUNDS):
        wanted = [_dips(samples.values, samples.margins, None)] if conclusion else []
        if quantity is not None:
            wanted += _extremes_to_sample(samples, down, up)
        new = np.setdiff1d(np.concatenate(wanted), samples.values)
        if not len(new):
            break
        yield from samples.add(new)

    edges, proven = [(0.0, -1), (1.0, -1)], degree <= EXACT_DEGREE
    if conclusion:
        edges = yield from _edges(samples, value)
        if prove and not proven:
            edges, proven = yield from _proven_edges(samples, value, degree)
    (low, below), (high, above) = edges
    flips = [flip for flip in ((value - low, below), (high - value, above)) if flip[1] >= 0]
    swing = (np.nan,) * 3 if quantity is None else _swing(samples, value, down, up)
    return Curve(*swing, low, high, *min(flips, default=(np.nan, -1)), proven)


def search_stretches(start: Start, conclusion: Conclusion) -> Search[list[Stretch]]:
    """Follow the conclusion from the start to 0 and to 1, one admissible region at a time."""
    curve = yield from search_curve(start, conclusion=conclusion)
    stretches = [(curve.low, curve.high, int(conclusion.leading(start.posterior)))]
    for end in (0, 1):
        while (edge := stretches[-end][end]) != end:
            # Step over the border by as little as it takes for the conclusion to change.
            steps = np.array([min(edge, 1 - edge), abs(end - edge)])[:, None] * _STEPS_ACROSS
            beyond = (edge + (2 * end - 1) * np.unique(steps[steps > 0])).clip(0, 1)
            posterior, log10_evidence = yield beyond
            holds = leaders(conclusion.support(posterior))[stretches[-end][2]]
            if holds.all():
                break
            flipped = int(holds.argmin())
            start = replace(
                start,
                value=float(beyond[flipped]),
                posterior=posterior[:, flipped],
                log10_evidence=log10_evidence[flipped],
            )
            curve = yield from search_curve(start, conclusion=conclusion)
            low, high = (edge, curve.high) if end else (curve.low, edge)
            leader = int(conclusion.leading(start.posterior))
            stretches.insert(end * len(stretches), (low, high, leader))
    return stretches


def _swing(samples: _Samples, value: float, down: float, up: float) -> tuple[float, float, float]:
    """Give the lowest and the highest answer from `down` to `up`, and the function's direction."""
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
        _dips(values, answers, answers.min() - rounding),
        _dips(values, -answers, -answers.max() - rounding),
    ]


def _dips(x: Floats, y: Floats, bound: float | None) -> Floats:
    """Find where a parabola through three neighbours has a low point that is worth a sample.

    It has to lie under `bound`, or without one be less than half as high as all three.
    """
    left, right = np.diff(y)[:-1] / np.diff(x)[:-1], np.diff(y)[1:] / np.diff(x)[1:]
    bend = (right - left) / (x[2:] - x[:-2])
    with np.errstate(all="ignore"):
        vertex = (x[:-2] + x[1:-1]) / 2 - left / (2 * bend)
        height = y[1:-1] - bend * (x[1:-1] - vertex) ** 2
    lowest = np.minimum(np.minimum(y[:-2], y[2:]), y[1:-1])
    # Only a low point among the samples, or one next to an end, can hide a lower one.
    hidden = (y[1:-1] == lowest) | np.isin(np.arange(len(vertex)), [0, len(vertex) - 1])
    deep = (height < lowest / 2) & (lowest > 0) if bound is None else height < bound
    apart = np.minimum(np.diff(x)[:-1], np.diff(x)[1:]) > 1e-9 * x[1:-1]
    return vertex[hidden & deep & apart & (bend > 0) & (vertex > x[:-2]) & (vertex < x[2:])]


_Edges = list[tuple[float, int]]
"""Below and above the value: where the region ends, and the alternative that takes over or -1."""


def _edges(samples: _Samples, value: float) -> Search[_Edges]:
    """Close in on the nearest flip that the samples show on each side."""
    finders = RootFinder(), RootFinder()
    while True:
        values, margins = samples.values, samples.margins
        flipped = np.flatnonzero(margins < -LEVEL)
        nearest = flipped[values[flipped] < value][-1:], flipped[values[flipped] > value][:1]
        edges, wanted = [(0.0, -1), (1.0, -1)], []
        for side, inwards in enumerate((1, -1)):
            for outside in nearest[side].tolist():
                bracket = [outside + inwards, outside]
                rival = int(samples.supports()[1][:, outside].argmax())
                edges[side] = float(values[bracket[0]]), rival
                point = finders[side].next_point(values[bracket], margins[bracket])
                if point is not None:
                    wanted.append(point)
        yield from samples.add(np.array(wanted))
        if len(samples.values) == len(values):
            return edges


def _proven_edges(samples: _Samples, value: float, degree: int) -> Search[tuple[_Edges, bool]]:
    """Sample wherever a flip could hide, and tell whether that came to an end."""
    wanted = np.array([_EDGE, 1 - _EDGE])
    while True:
        count = len(samples.values)
        yield from samples.add(wanted)
        edges = yield from _edges(samples, value)
        stuck = len(samples.values) == count and wanted[0] != _EDGE
        wanted = samples.unproven(degree, edges[0][0], edges[1][0])
        if not len(wanted) or stuck or len(samples.values) > _MOST_PROOF_SAMPLES:
            return edges, not len(wanted)
