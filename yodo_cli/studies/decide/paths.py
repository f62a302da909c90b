"""The paths of a parameter away from its nominal value, as changes to the model's values.

A path runs from t = 0, the start, to t = 1. Parameters are positions in `DiagramModel.parameters`.
"""

from abc import ABC, abstractmethod

import numpy as np

from yodo_cli.analysis.edits import proportional
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.studies.decide.diagram import DiagramModel

_FARTHEST = 1000.0
"""How many times its own size a weight is moved, where its copies multiply each other."""


def values_with(model: DiagramModel, parameters: Ints, new: Floats) -> Floats:
    """Give the model's values on [entry, column], with one parameter set in each column.

    They are all probabilities, whose rows covary in proportion, or all payoffs.
    """
    tables = model.total.tables
    count = len(parameters)
    if model.parameters.is_payoff[parameters].any():
        changed = model.payoffs.parameters.value[:, None].repeat(count, axis=1)
        changed[parameters - len(tables.parameters), np.arange(count)] = new
        terms = model.payoffs.terms(changed) / model.payoffs.scale
        return model.total.put(tables.values[:, None].repeat(count, axis=1), terms)
    edits = proportional(tables, parameters, new, 1 - new)
    changed = tables.parameters.value[:, None].repeat(count, axis=1)
    changed[edits.parameters, np.arange(count).repeat(np.diff(edits.bounds))] = edits.values
    return tables.with_parameters(changed)


class ParameterPaths(ABC):
    """Some paths of parameters of one kind. Arrays have the axis [path]."""

    near: Floats
    """[entry, 1]: the model's values at the start."""
    far: Floats
    """[entry, path]: those at the far ends. Paths of a degree above 1 need not have them."""

    def __init__(self, model: DiagramModel, parameters: Ints, rising: Bools) -> None:
        self.model = model
        self.parameters = parameters
        self.rising = rising
        self.start: Floats = model.parameters.value[parameters]
        self.degree = int(model.parameters.degree[parameters].max(initial=1))
        self.near = model.total.tables.values[:, None]

    def __len__(self) -> int:
        return len(self.parameters)

    def values(self, paths: Ints, t: Floats) -> Floats:
        """Give the model's values at a point of each of some paths, on [entry, path]."""
        return self.near * (1 - t) + self.far[:, paths] * t

    def polynomial_factor(self, paths: Ints, t: Floats) -> Floats:
        """Give a positive factor that makes every support a polynomial in t, of the `degree`."""
        return np.ones(len(t))

    @abstractmethod
    def reached(self, t: Floats, remaining: Floats) -> tuple[Floats, Floats]:
        """Give the parameter's value at a point of each path, and its distance from the start.

        `remaining` is 1 - t, which is given separately to keep its precision near t = 1.
        """

    def opens(self, path: int) -> bool:
        """Tell whether this path can make a situation possible that is not so at the start."""
        return False


def paths_of(model: DiagramModel, parameters: Ints) -> ParameterPaths:
    """Give the path down and the path up of each of some parameters of one kind."""
    kind: type[ParameterPaths] = ProbabilityPaths
    if model.parameters.is_payoff[parameters].any():
        kind = WeightPaths if model.parameters.degree[parameters].max() > 1 else PayoffPaths
    return kind(model, parameters.repeat(2), np.tile([False, True], len(parameters)))


class ProbabilityPaths(ParameterPaths):
    """The far ends are 0 and 1, and the rest of the row keeps its proportions."""

    def __init__(self, model: DiagramModel, parameters: Ints, rising: Bools) -> None:
        super().__init__(model, parameters, rising)
        self.far = values_with(model, parameters, rising.astype(np.float64))

    def reached(self, t: Floats, remaining: Floats) -> tuple[Floats, Floats]:
        distance = t * np.where(self.rising, 1 - self.start, self.start)
        raised = np.minimum(self.start + distance, 1)
        return np.where(self.rising, raised, self.start * remaining), distance

    def opens(self, path: int) -> bool:
        return bool(self.far[self.near[:, 0] == 0, path].any())


class PayoffPaths(ParameterPaths):
    """The far end is infinity, where only the direction in which the payoffs move counts."""

    def __init__(self, model: DiagramModel, parameters: Ints, rising: Bools) -> None:
        super().__init__(model, parameters, rising)
        among_payoffs = parameters - len(model.total.tables.parameters)
        directions = model.payoffs.directions(among_payoffs) * np.where(rising, 1, -1)
        sizes = model.payoffs.size(directions)
        self._sizes = np.where(sizes > 0, sizes, 1)
        self.far = model.total.put(self.near.repeat(len(sizes), axis=1), directions / self._sizes)

    def reached(self, t: Floats, remaining: Floats) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = t / remaining * self.model.payoffs.scale / self._sizes
        return self.start + np.where(self.rising, distance, -distance), distance


class WeightPaths(ParameterPaths):
    """Weights whose copies multiply each other, as a discount factor's do.

    The distance from the start is size·t / (1 - growth·t), so that the steps grow along the path.
    """

    def __init__(self, model: DiagramModel, parameters: Ints, rising: Bools) -> None:
        super().__init__(model, parameters, rising)
        self._size = np.maximum(np.abs(self.start), 1)
        overflow = 10 ** (100 / model.parameters.degree[parameters])
        self._growth = 1 - self._size / np.minimum(_FARTHEST * self._size, overflow)

    def values(self, paths: Ints, t: Floats) -> Floats:
        return values_with(self.model, self.parameters[paths], self._moved(paths, t)[0])

    def polynomial_factor(self, paths: Ints, t: Floats) -> Floats:
        return (1 - self._growth[paths] * t) ** self.degree

    def reached(self, t: Floats, remaining: Floats) -> tuple[Floats, Floats]:
        return self._moved(np.arange(len(t)), t)

    def _moved(self, paths: Ints, t: Floats) -> tuple[Floats, Floats]:
        distance = self._size[paths] * t / (1 - self._growth[paths] * t)
        return self.start[paths] + np.where(self.rising[paths], distance, -distance), distance


class Segment(ParameterPaths):
    """The one path of a parameter from any value to another."""

    def __init__(self, model: DiagramModel, parameter: int, start: float, end: float) -> None:
        super().__init__(model, np.array([parameter]), np.array([end > start]))
        self.start = np.array([start])
        self._end = end
        ends = values_with(model, self.parameters.repeat(2), np.array([start, end]))
        self.near, self.far = ends[:, :1], ends[:, 1:]

    def values(self, paths: Ints, t: Floats) -> Floats:
        return values_with(self.model, self.parameters[paths], self.reached(t, 1 - t)[0])

    def reached(self, t: Floats, remaining: Floats) -> tuple[Floats, Floats]:
        return self.start * remaining + self._end * t, np.abs(self._end - self.start) * t
