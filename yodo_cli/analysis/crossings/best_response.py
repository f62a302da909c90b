"""How far a model can move along a path before some strategy beats the best one.

The regions are those of Nielsen and Jensen, "Sensitivity analysis in influence diagrams" (IEEE
Transactions on Systems, Man and Cybernetics A 33, 2003). A model is a column of numbers in which
every strategy's support, EU·P(e), is linear. There are too many strategies to list, so the search
asks for the best response to each model that it tries. A path runs from t = 0 to t = 1.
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
_LAST = 1 - 1e-9
"""A path stops just short of its end, where the evidence may become impossible."""
_NARROWEST = 1e-11
_MOST_ROUNDS = 400
_MOST_DECAY = 1e4
"""How far the supports may fall within one interval, before rounding could hide a flip there."""

ModelsAt = Callable[[Ints, Floats], Floats]
"""From some paths and a t for each, to the models there on [entry, path]."""


class BestResponse(Protocol):
    """The best strategy against its rivals. Models and strategies have the last axis [column]."""

    def rivals(self, models: Floats) -> Ints:
        """Solve each model, keeping the best strategy's choices wherever they tie."""

    def leads(self, models: Floats, rivals: Ints) -> Floats:
        """Say by how much each rival is ahead: exactly 0 where that is only rounding."""


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where each path first meets a rival. Arrays have the last axis [path]."""

    t: Floats
    """NaN if the best strategy holds all the way."""
    remaining: Floats
    """1 - t, with its own digits."""
    rivals: Ints
    """[situation, path]: the strategy that takes over."""
    beyond: Floats
    """A t at which that rival is ahead."""
    proven: Bools
    """Whether no rival can be ahead before `t`."""


def along_lines(response: BestResponse, near: Floats, far: Floats) -> Crossings:
    """Search the straight paths from one model, on [entry, 1], to others on [entry, path].

    The best support is convex and piecewise linear on a path. So solve at the far end, cross the
    winner's linear function with that of the best strategy, and solve again there, until nobody
    wins. This is Dinkelbach's method (Management Science 13, 1967), and ends in a few rounds.
    """
    count = far.shape[1]
    t, remaining, beyond = np.ones(count), np.zeros(count), np.full(count, np.nan)
    active, models, winners = np.arange(count), far, None
    while len(active):
        rivals = response.rivals(models)
        winners = rivals.copy() if winners is None else winners
        excess = response.leads(models, rivals)
        active, rivals, excess = active[excess > 0], rivals[:, excess > 0], excess[excess > 0]
        if not len(active):
            break
        lead = (-response.leads(near, rivals)).clip(0)
        fraction, rest = meeting_point(lead, excess)
        before = t[active]
        winners[:, active], beyond[active] = rivals, before * (1 + fraction) / 2
        t[active], remaining[active] = before * fraction, rest + fraction * remaining[active]
        # A rival that ties already cannot be beaten to it, and rounding must not go on for ever.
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
    t = np.where(np.isnan(search.flipped), np.nan, search.held)
    beyond = np.minimum(search.first_flipped, search.flipped + 1e-6)
    return Crossings(t, 1 - t, search.winners, beyond, proven)


class _CurveSearch:
    """Keeps a bracket for each path: the best strategy wins at `held`, and a rival at `flipped`."""

    def __init__(self, response: BestResponse, models_at: ModelsAt, count: int) -> None:
        self._response, self._models_at, self._count = response, models_at, count
        self.held, self._excess = np.zeros(count), np.zeros(count)
        self.flipped, self.first_flipped = np.full((2, count), np.nan)
        self.winners = np.empty((0, count), np.int64)

    def scan(self) -> Bools:
        """Walk each path in equal steps until a rival wins. That proves nothing."""
        active = np.arange(self._count)
        for t in [*np.arange(1, SCAN_STEPS) / SCAN_STEPS, _LAST]:
            if len(active):
                active = active[~self._try(active, np.full(len(active), t))]
        self._close_in(np.flatnonzero(~np.isnan(self.flipped)))
        return np.zeros(self._count, bool)

    def prove(self, degree: int) -> Bools:
        """Walk each path in intervals on which the best strategy is sure to hold.

        On an interval, each model is a weighted mean of its Bernstein control points. So where no
        rival wins at any control point, none wins in between. Any other interval is halved.
        """
        start, width = np.zeros(self._count), np.ones(self._count)
        stop, active = np.full(self._count, _LAST), np.arange(self._count)
        for _ in range(_MOST_ROUNDS):
            end = np.minimum(start[active] + width[active], stop[active])
            holds = self._holds_throughout(active, start[active], end, degree)
            # At the crossing itself nobody wins, so that end need not be tried again.
            doubtful = ~holds & (np.isnan(self.flipped[active]) | (end < stop[active]))
            flipped = np.zeros(len(active), bool)
            if doubtful.any():
                flipped[doubtful] = self._try(active[doubtful], end[doubtful])
            paths = active[flipped]
            self.held[paths] = start[paths]
            self._close_in(paths)
            stop[paths] = self.held[paths]
            passed = ~flipped & (holds | (end - start[active] <= _NARROWEST))
            width[active] = (end - start[active]) * np.where(passed, 2, np.where(flipped, 1, 0.5))
            start[active[passed]] = end[passed]
            active = active[start[active] < stop[active]]
            if not len(active):
                break
        self.held = stop
        return start >= stop

    def _holds_throughout(self, paths: Ints, start: Floats, end: Floats, degree: int) -> Bools:
        t = start[:, None] + (end - start)[:, None] * chebyshev_points(degree)
        models = self._models_at(paths.repeat(degree + 1), t.ravel())
        net, size = models.reshape(2, -1, len(paths), degree + 1)
        weights = bernstein_weights(degree)
        # Only at a high degree does the conversion round more than the sizes allow for anyway.
        rounding = max(np.abs(weights).sum(axis=1).max() / 256, 1)
        bound = np.broadcast_to(size.max(axis=2, keepdims=True) * rounding, size.shape)
        controls = np.concatenate([net @ weights.T, bound]).reshape(len(models), -1)
        leads = self._response.leads(controls, self._response.rivals(controls))
        totals = size.sum(axis=0)
        even = totals.max(axis=1) <= _MOST_DECAY * totals.min(axis=1)
        return even & (leads.reshape(t.shape) <= 0).all(axis=1)

    def _try(self, paths: Ints, t: Floats) -> Bools:
        """Solve at one point of each path, narrow the brackets, and tell where a rival wins."""
        models = self._models_at(paths, t)
        rivals = self._response.rivals(models)
        if not len(self.winners):
            self.winners = rivals[:, :1].repeat(self._count, axis=1)
        excess = self._response.leads(models, rivals)
        won = excess > 0
        self.winners[:, paths[won]], self._excess[paths[won]] = rivals[:, won], excess[won]
        self.flipped[paths[won]], self.held[paths[~won]] = t[won], t[~won]
        return won

    def _close_in(self, paths: Ints) -> None:
        """Move `held` up to the crossing with whichever rival wins first."""
        self.first_flipped[paths] = self.flipped[paths]
        finders = {path: RootFinder() for path in paths.tolist()}
        scales: dict[int, float] = {}
        proposed = np.full(self._count, np.nan)
        for _ in range(_MOST_ROUNDS):
            if not len(paths):
                break
            models = self._models_at(paths, self.held[paths])
            leads = (-self._response.leads(models, self.winners[:, paths])).clip(0)
            points: dict[int, float] = {}
            for path, lead in zip(paths.tolist(), leads.tolist(), strict=True):
                bracket = np.array([self.held[path], self.flipped[path]])
                if lead > 0:
                    heights = np.array([lead, -self._excess[path]])
                    scales[path] = min(scales.get(path, np.inf), np.ptp(heights) / np.ptp(bracket))
                    point = finders[path].next_point(bracket, heights / scales[path])
                    if point is not None:
                        points[path] = proposed[path] = point
                elif proposed[path] != bracket[0] and np.ptp(bracket) > _NARROWEST:
                    # A rival that ties at the held end may yet fall behind before it wins.
                    points[path] = bracket.mean()
            paths = np.array(list(points), np.int64)
            if points:
                self._try(paths, np.array(list(points.values())))
