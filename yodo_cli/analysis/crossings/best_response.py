"""How far a model can move along a path before some strategy beats the best one.

The regions are those of Nielsen and Jensen, "Sensitivity analysis in influence diagrams" (IEEE
Transactions on Systems, Man and Cybernetics A 33, 2003). A model is a vector in which every
strategy's support, EU·P(e), is linear. There are too many strategies to list, so the search asks
for the best response to each model that it tries. A path runs from t = 0 to t = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from yodo_cli.analysis.crossings.linear import meeting_point
from yodo_cli.analysis.crossings.polynomials import bernstein_weights, chebyshev_points
from yodo_cli.analysis.crossings.roots import RootFinder
from yodo_cli.model.arrays import Bools, Floats, Ints

SCAN_STEPS = 32
"""The points tried on a path whose polynomial is not known."""
_PATH_END = 1 - 1e-9
"""A path stops just short of its end, where the evidence may become impossible."""
_MIN_WIDTH = 1e-11
"""An interval of t that is this narrow is not divided further."""
_MAX_ITERATIONS = 400
_MAX_DECAY = 1e4
"""The factor by which the supports may vary in an interval before rounding could hide a flip."""

ModelsAt = Callable[[Ints, Floats], Floats]
"""Maps some paths, and a t for each, to the models there on [entry, path]."""


class BestResponse(Protocol):
    """The best strategy against its rivals. Models and strategies have the last axis [column]."""

    def rivals(self, models: Floats) -> Ints:
        """Solve each model, keeping the best strategy's choices wherever they tie."""

    def leads(self, models: Floats, rivals: Ints) -> Floats:
        """Return by how much each rival is ahead, or exactly 0 if that is only rounding error."""


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where each path first meets a rival. Arrays have the last axis [path]."""

    t: Floats
    """NaN if the best strategy holds all the way."""
    remaining: Floats
    """1 - t, computed without cancellation."""
    rivals: Ints
    """[situation, path]: the strategy that takes over."""
    beyond: Floats
    """A t at which that rival is ahead."""
    proven: Bools
    """Whether no rival can be ahead before `t`."""


def along_lines(response: BestResponse, near: Floats, far: Floats) -> Crossings:
    """Search the straight paths from one model, on [entry, 1], to others on [entry, path].

    The best support is convex and piecewise linear on a path. So solve at the far end, cross the
    winner's linear function with that of the best strategy, and solve again there, until no
    rival wins. This is Dinkelbach's method (Management Science 13, 1967), and takes few iterations.
    """
    count = far.shape[1]
    t, remaining = np.ones(count), np.zeros(count)
    beyond = np.full(count, np.nan)
    active = np.arange(count)
    models = far
    winners = None
    while len(active):
        rivals = response.rivals(models)
        if winners is None:
            winners = rivals.copy()
        excess = response.leads(models, rivals)
        ahead = excess > 0
        active, rivals, excess = active[ahead], rivals[:, ahead], excess[ahead]
        if not len(active):
            break
        lead = (-response.leads(near, rivals)).clip(0)
        fraction, rest = meeting_point(lead, excess)
        before = t[active]
        winners[:, active] = rivals
        beyond[active] = before * (1 + fraction) / 2
        t[active] = before * fraction
        remaining[active] = rest + fraction * remaining[active]
        # Stop where a rival ties at t = 0, and where t no longer falls by more than rounding error.
        active = active[(t[active] > 0) & (t[active] < before * (1 - 1e-15))]
        models = near * remaining[active] + far[:, active] * t[active]
    assert winners is not None
    t[np.isnan(beyond)] = np.nan
    return Crossings(t, remaining, winners, beyond, np.ones(count, bool))


def along_curves(
    response: BestResponse, models_at: ModelsAt, count: int, degree: int | None
) -> Crossings:
    """Search paths that are not straight.

    With a `degree`, the first half of a model's entries are polynomials in t, and the second half
    bound the size of their terms. Then no flip is missed. Without one the paths are scanned, and a
    rival that leads only between two steps is missed.
    """
    search = _CurveSearch(response, models_at, count)
    proven = search.scan() if degree is None else search.prove(degree)
    t = np.where(np.isnan(search.upper), np.nan, search.lower)
    beyond = np.minimum(search.first_upper, search.upper + 1e-6)
    return Crossings(t, 1 - t, search.winners, beyond, proven)


class _CurveSearch:
    """Keeps a bracket for each path: the best strategy wins at t = `lower`, and a rival at `upper`.

    `upper` is NaN until some rival has won. `first_upper` is its value before the refinement.
    """

    def __init__(self, response: BestResponse, models_at: ModelsAt, count: int) -> None:
        self._response = response
        self._models_at = models_at
        self._count = count
        self.lower = np.zeros(count)
        self.upper = np.full(count, np.nan)
        self.first_upper = np.full(count, np.nan)
        self._excess = np.zeros(count)
        """By how much the rival is ahead at `upper`."""
        self.winners = np.empty((0, count), np.int64)

    def scan(self) -> Bools:
        """Try each path at equal steps until a rival wins. No region is then proven."""
        active = np.arange(self._count)
        for t in [*np.arange(1, SCAN_STEPS) / SCAN_STEPS, _PATH_END]:
            if len(active):
                active = active[~self._evaluate(active, np.full(len(active), t))]
        self._refine(np.flatnonzero(~np.isnan(self.upper)))
        return np.zeros(self._count, bool)

    def prove(self, degree: int) -> Bools:
        """Cover each path with intervals on which the best strategy provably stays best.

        On an interval, each model is a weighted mean of its Bernstein control points. So where no
        rival wins at any control point, none wins in between. Any other interval is halved.
        """
        start, width = np.zeros(self._count), np.ones(self._count)
        stop = np.full(self._count, _PATH_END)
        active = np.arange(self._count)
        for _ in range(_MAX_ITERATIONS):
            end = np.minimum(start[active] + width[active], stop[active])
            holds = self._holds_throughout(active, start[active], end, degree)
            # At the crossing itself no rival wins, so that end need not be tried again.
            undecided = ~holds & (np.isnan(self.upper[active]) | (end < stop[active]))
            flipped = np.zeros(len(active), bool)
            if undecided.any():
                flipped[undecided] = self._evaluate(active[undecided], end[undecided])
            paths = active[flipped]
            self.lower[paths] = start[paths]
            self._refine(paths)
            stop[paths] = self.lower[paths]
            passed = ~flipped & (holds | (end - start[active] <= _MIN_WIDTH))
            growth = np.where(passed, 2, np.where(flipped, 1, 0.5))
            width[active] = (end - start[active]) * growth
            start[active[passed]] = end[passed]
            active = active[start[active] < stop[active]]
            if not len(active):
                break
        self.lower = stop
        return start >= stop

    def _holds_throughout(self, paths: Ints, start: Floats, end: Floats, degree: int) -> Bools:
        """Test whether no rival wins at any Bernstein control point of each path's interval."""
        t = start[:, None] + (end - start)[:, None] * chebyshev_points(degree)
        models = self._models_at(paths.repeat(degree + 1), t.ravel())
        values, magnitudes = models.reshape(2, -1, len(paths), degree + 1)
        weights = bernstein_weights(degree)
        # At a high degree, the conversion adds more rounding error than the magnitudes allow for.
        rounding = max(np.abs(weights).sum(axis=1).max() / 256, 1)
        bound = np.broadcast_to(magnitudes.max(axis=2, keepdims=True) * rounding, magnitudes.shape)
        controls = np.concatenate([values @ weights.T, bound]).reshape(len(models), -1)
        leads = self._response.leads(controls, self._response.rivals(controls))
        totals = magnitudes.sum(axis=0)
        well_scaled = totals.max(axis=1) <= _MAX_DECAY * totals.min(axis=1)
        return well_scaled & (leads.reshape(t.shape) <= 0).all(axis=1)

    def _evaluate(self, paths: Ints, t: Floats) -> Bools:
        """Solve at one point of each path, narrow the brackets, and mark where a rival wins."""
        models = self._models_at(paths, t)
        rivals = self._response.rivals(models)
        if not len(self.winners):
            self.winners = rivals[:, :1].repeat(self._count, axis=1)
        excess = self._response.leads(models, rivals)
        won = excess > 0
        self.winners[:, paths[won]] = rivals[:, won]
        self._excess[paths[won]] = excess[won]
        self.upper[paths[won]] = t[won]
        self.lower[paths[~won]] = t[~won]
        return won

    def _refine(self, paths: Ints) -> None:
        """Move `lower` up to the crossing with whichever rival wins first."""
        self.first_upper[paths] = self.upper[paths]
        finders = {path: RootFinder() for path in paths.tolist()}
        scales: dict[int, float] = {}
        proposed = np.full(self._count, np.nan)
        for _ in range(_MAX_ITERATIONS):
            if not len(paths):
                break
            models = self._models_at(paths, self.lower[paths])
            leads = (-self._response.leads(models, self.winners[:, paths])).clip(0)
            points: dict[int, float] = {}
            for path, lead in zip(paths.tolist(), leads.tolist(), strict=True):
                bracket = np.array([self.lower[path], self.upper[path]])
                if lead > 0:
                    heights = np.array([lead, -self._excess[path]])
                    scales[path] = min(scales.get(path, np.inf), np.ptp(heights) / np.ptp(bracket))
                    point = finders[path].next_point(bracket, heights / scales[path])
                    if point is not None:
                        points[path] = proposed[path] = point
                elif proposed[path] != bracket[0] and np.ptp(bracket) > _MIN_WIDTH:
                    # A rival that ties at the lower end may still fall behind before it wins.
                    points[path] = bracket.mean()
            paths = np.array(list(points), np.int64)
            if points:
                self._evaluate(paths, np.array(list(points.values())))
