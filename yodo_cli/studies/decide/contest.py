"""The best strategy against its rivals, in the two ways that the search for regions can use."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from yodo_cli.analysis.decide.choices import followed, net_and_size
from yodo_cli.analysis.decide.regions import STEPS, lagrange, nodes_for
from yodo_cli.engine import costs
from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints
from yodo_cli.studies.decide.solver import Solver
from yodo_cli.studies.decide.ways import Probabilities, Ways

_ROUNDS = 4
"""That a straight search usually takes."""
_MOST_DEGREE = 8
"""Of a polynomial that is interpolated. A higher one can fall by too many powers of ten."""


class Contest:
    """A model is a column of `Tables.values`, and the engine solves each one."""

    def __init__(self, solver: Solver, best: Ints) -> None:
        self.solver, self.best = solver, best

    def models(self, values: Floats) -> Floats:
        return values

    @cached_property
    def near(self) -> Floats:
        """The model as it is."""
        return self.models(self.solver.values)

    def along(self, ways: Ways, degree: int) -> Callable[[Ints, Floats], Floats]:
        """Give a function from some of these ways, and shares of them, to models."""
        return lambda some, shares: self.models(ways.values(some, shares))

    def passes(self, degree: int) -> int:
        """Predict the passes of one way, for a parameter whose copies multiply to this degree."""
        return (_ROUNDS if degree == 1 else STEPS) * (self.solver.passes + 3)

    def rivals(self, models: Floats) -> Ints:
        return self.solver.solve(models, self.best)

    def leads(self, models: Floats, rivals: Ints) -> Floats:
        passes, leads = self.solver.quick, np.zeros(rivals.shape[1])
        other = np.flatnonzero((rivals != self.best).any(axis=0))
        models = models if models.shape[1] == 1 else models[:, other]
        theirs, evidence = passes.expected(models, rivals[:, other])
        ours = passes.expected(models, self.best.repeat(min(models.shape[1], len(other)), 1))[0]
        gains, losses = theirs - ours
        lead = _beyond_rounding(gains - losses, (theirs + ours).sum(axis=0))
        leads[other] = lead * passes.ratio(evidence)
        return leads


class TreeContest(Contest):
    """Where one chain holds all decisions, a model is the worth of its last decision's entries.

    Those are the leaves of a decision tree. Mixing and solving them takes no more passes, and the
    leaves on which two strategies agree drop out of their difference exactly.
    """

    def models(self, values: Floats) -> Floats:
        worth = self.solver.quick.worth(values, self.solver.undecided(values.shape[1]), range(1))
        return net_and_size(worth).reshape(-1, values.shape[1])

    def along(self, ways: Ways, degree: int) -> Callable[[Ints, Floats], Floats]:
        """Interpolate the leaves, which are polynomials in a probability, from a few passes."""
        if degree > _MOST_DEGREE or not isinstance(ways, Probabilities):
            return super().along(ways, degree)
        nodes, count = nodes_for(degree), len(ways.up)
        samples = np.empty((count, degree + 1, len(self.near)))
        samples[:] = self.near[:, 0]
        if len(moving := np.flatnonzero((ways.far != ways.near).any(axis=0))):
            for at in range(1, degree + 1):
                values = ways.values(moving, np.full(len(moving), nodes[at]))
                samples[moving, at] = self.models(values).T
        net, size = np.split(samples, 2, axis=2)

        def models(some: Ints, shares: Floats) -> Floats:
            # The sizes take no negative weight, so that they bound the rounding of these sums too.
            weights = zip(some, lagrange(nodes, shares), strict=True)
            return np.array([np.append(w @ net[at], abs(w) @ size[at]) for at, w in weights]).T

        return models

    def passes(self, degree: int) -> int:
        return degree if degree <= _MOST_DEGREE else STEPS

    def rivals(self, models: Floats) -> Ints:
        solver, cases = self.solver, models.shape[1]
        solver.quick.evaluator.spent += 3 * costs.NUMPY_NUMBER_SECONDS * models.size
        strategy = solver.undecided(cases)
        solver.choose(models.reshape(2, -1, cases), solver.chains[0], strategy, self.best)
        return strategy

    def leads(self, models: Floats, rivals: Ints) -> Floats:
        theirs, count = self._leaves(rivals), rivals.shape[1]
        leaf, case = np.divmod(np.flatnonzero(theirs != self._ours), count)
        column = case * (models.shape[1] > 1)
        net, size = models[leaf, column], models[len(theirs) + leaf, column]
        terms = np.where(theirs[leaf, case], net, -net), size
        return _beyond_rounding(*(np.bincount(case, x, count).astype(np.float64) for x in terms))

    @cached_property
    def _ours(self) -> Bools:
        return self._leaves(self.best)

    def _leaves(self, strategy: Ints) -> Bools:
        solver = self.solver
        return followed(solver.policies, [solver.part(strategy, at) for at in solver.chains[0]])


def contest_of(solver: Solver, best: Ints) -> Contest:
    is_tree = solver.trials == 1 and len(solver.chains) == 1
    return (TreeContest if is_tree else Contest)(solver, best)


def _beyond_rounding(lead: Floats, size: Floats) -> Floats:
    return np.where(np.abs(lead) > NOISE * size, lead, 0.0)
