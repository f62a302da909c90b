"""The best responses to changed models, by which the crossings of a strategy are found.

`analysis.crossings` asks for the best strategy under some models (`rivals`), and for its `leads`:

    lead = P(evidence) · (EU(rival) - EU(best))

which is linear in a parameter of degree 1, and is positive past a crossing.
"""

from functools import cached_property

import numpy as np

from yodo_cli.analysis.crossings.best_response import (
    SCAN_STEPS,
    Crossings,
    ModelsAt,
    along_curves,
    along_lines,
)
from yodo_cli.analysis.crossings.polynomials import EXACT_DEGREE, chebyshev_points, lagrange_weights
from yodo_cli.analysis.decide.choices import followed, net_and_size
from yodo_cli.engine import costs
from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints
from yodo_cli.studies.decide.paths import ParameterPaths, ProbabilityPaths, Segment, values_with
from yodo_cli.studies.decide.solver import Solver

_ROUNDS = 4
"""How many rounds a search along a linear path usually takes."""
_LOW_DEGREE = 8
"""Up to this degree a proof is as quick as a scan, and a few passes fix the whole polynomial."""
_NEAR_ZERO = 1e-6
"""A payoff's crossing this close to 0, relative to the distance, is 0 if the strategies tie
there."""


class Response:
    """A model is a column of `Tables.values`, and the engine solves each one."""

    def __init__(self, solver: Solver, best: Ints) -> None:
        self.solver = solver
        self.best = best

    def models(self, values: Floats) -> Floats:
        return values

    def crossings(self, paths: ParameterPaths, prove: bool = False) -> Crossings:
        """Find where each path first meets a better strategy.

        With `prove`, take as many passes as it needs to rule out an earlier crossing.
        """
        if paths.degree == 1:
            return along_lines(self, self._near(paths), self.models(paths.far))
        return self._along_curves(paths, prove)

    def reached(self, paths: ParameterPaths, crossings: Crossings) -> tuple[Floats, Floats]:
        """Give the parameter's value at each crossing, and its distance from the start."""
        reached, distances = paths.reached(crossings.t, crossings.remaining)
        # A payoff's value is a difference, which may be only rounding.
        close = np.flatnonzero((reached != 0) & (np.abs(reached) < _NEAR_ZERO * distances))
        close = close[paths.model.parameters.is_payoff[paths.parameters[close]]]
        if len(close):
            at_zero = values_with(paths.model, paths.parameters[close], np.zeros(len(close)))
            tied = close[self.leads(self.models(at_zero), crossings.rivals[:, close]) == 0]
            reached[tied], distances[tied] = 0, np.abs(paths.start[tied])
        return reached, distances

    def passes(self, degree: int) -> int:
        """Predict the passes that one path of this degree takes."""
        return (_ROUNDS if degree == 1 else SCAN_STEPS) * (self.solver.passes + 3)

    def _near(self, paths: ParameterPaths) -> Floats:
        return self.models(paths.near) if isinstance(paths, Segment) else self._nominal

    @cached_property
    def _nominal(self) -> Floats:
        return self.models(self.solver.values)

    def _along_curves(self, paths: ParameterPaths, prove: bool) -> Crossings:
        """Scan, since the supports are not polynomials in anything that is cheap to solve."""
        return along_curves(
            self,
            lambda path_indices, t: self.models(paths.values(path_indices, t)),
            len(paths),
            None,
        )

    def rivals(self, models: Floats) -> Ints:
        return self.solver.solve(models, self.best)

    def leads(self, models: Floats, rivals: Ints) -> Floats:
        evaluator = self.solver.quick
        leads = np.zeros(rivals.shape[1])
        differing = np.flatnonzero((rivals != self.best).any(axis=0))
        models = models if models.shape[1] == 1 else models[:, differing]
        rival, log10_evidence = evaluator.expected(models, rivals[:, differing])
        best = evaluator.expected(
            models, self.best.repeat(min(models.shape[1], len(differing)), 1)
        )[0]
        gains, losses = rival - best
        lead = _beyond_rounding(gains - losses, (rival + best).sum(axis=0))
        leads[differing] = lead * evaluator.ratio(log10_evidence)
        return leads


class TreeResponse(Response):
    """For a diagram that is one chain of decisions, and so is a decision tree.

    A model is the weighted utility of each leaf, which is an entry of the last policy. To mix and
    solve such models takes no more passes, and the leaves on which two strategies agree cancel
    exactly in their difference.
    """

    def models(self, values: Floats) -> Floats:
        weighted_utility = self.solver.quick.weighted_utility(
            values, self.solver.undecided(values.shape[1]), range(1)
        )
        return net_and_size(weighted_utility).reshape(-1, values.shape[1])

    def passes(self, degree: int) -> int:
        return degree if degree == 1 or self._interpolates(degree) else SCAN_STEPS

    def _interpolates(self, degree: int) -> bool:
        """With evidence, the leaves can fall by more powers of ten than interpolation keeps."""
        return degree <= _LOW_DEGREE and not self.solver.diagram.query.evidence

    def _along_curves(self, paths: ParameterPaths, prove: bool) -> Crossings:
        if paths.degree > (EXACT_DEGREE if prove else _LOW_DEGREE):
            return super()._along_curves(paths, prove)

        def polynomials(path_indices: Ints, t: Floats) -> Floats:
            return self.models(paths.values(path_indices, t)) * paths.polynomial_factor(
                path_indices, t
            )

        interpolated = self._interpolates(paths.degree) and isinstance(paths, ProbabilityPaths)
        models_at = self._interpolation(paths) if interpolated else polynomials
        return along_curves(self, models_at, len(paths), paths.degree)

    def _interpolation(self, paths: ParameterPaths) -> ModelsAt:
        """Interpolate the leaves, which are polynomials in a probability, from a few passes."""
        nodes = chebyshev_points(paths.degree)
        samples = np.empty((len(paths), len(nodes), len(self._nominal)))
        samples[:] = self._nominal[:, 0]
        moving = np.flatnonzero((paths.far != paths.near).any(axis=0))
        if len(moving):
            for number, t in enumerate(nodes[1:], 1):
                samples[moving, number] = self.models(
                    paths.values(moving, np.full(len(moving), t))
                ).T
        net, size = np.split(samples, 2, axis=2)

        def models_at(path_indices: Ints, t: Floats) -> Floats:
            # The sizes take no negative weight, so that they bound the rounding of these sums too.
            weights = zip(path_indices, lagrange_weights(nodes, t), strict=True)
            return np.array(
                [
                    np.append(weight @ net[path], abs(weight) @ size[path])
                    for path, weight in weights
                ]
            ).T

        return models_at

    def rivals(self, models: Floats) -> Ints:
        solver = self.solver
        cases = models.shape[1]
        solver.quick.evaluator.spent += 3 * costs.NUMPY_NUMBER_SECONDS * models.size
        strategy = solver.undecided(cases)
        solver.choose(models.reshape(2, -1, cases), solver.chains[0], strategy, self.best)
        return strategy

    def leads(self, models: Floats, rivals: Ints) -> Floats:
        count = rivals.shape[1]
        rival_leaves = self._leaves(rivals)
        leaf, case = np.divmod(np.flatnonzero(rival_leaves != self._best_leaves), count)
        column = case if models.shape[1] > 1 else 0
        # A model has every leaf's net utility, and then every leaf's size.
        net = models[leaf, column]
        size = models[len(rival_leaves) + leaf, column]
        signed = np.where(rival_leaves[leaf, case], net, -net)
        lead = np.bincount(case, signed, count).astype(np.float64)
        return _beyond_rounding(lead, np.bincount(case, size, count).astype(np.float64))

    @cached_property
    def _best_leaves(self) -> Bools:
        return self._leaves(self.best)

    def _leaves(self, strategy: Ints) -> Bools:
        solver = self.solver
        return followed(
            solver.policies, [solver.choices(strategy, policy) for policy in solver.chains[0]]
        )


def response_of(solver: Solver, best: Ints) -> Response:
    is_tree = solver.trials == 1 and len(solver.chains) == 1
    return (TreeResponse if is_tree else Response)(solver, best)


def _beyond_rounding(lead: Floats, size: Floats) -> Floats:
    """Set a lead to 0 where it is within the rounding error of terms of this total size."""
    return np.where(np.abs(lead) > NOISE * size, lead, 0.0)
