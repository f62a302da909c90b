"""The measures of one pass on [parameter, case], each worked out only when it is asked for."""

from functools import cached_property

import numpy as np

from yodo_cli.analysis.covariation import CptRows
from yodo_cli.analysis.measures import Measures, measure
from yodo_cli.analysis.regions import OPEN, locate
from yodo_cli.analysis.sensitivity import Sensitivities
from yodo_cli.model.arrays import Floats, Ints
from yodo_cli.model.tables import parameters_of
from yodo_cli.studies.parameter_rows import Reduction


class SensitivityGrid:
    """A `MeasureGrid`. Most batches need all measures of only each case's top few parameters."""

    def __init__(self, functions: Sensitivities, reduction: Reduction, parameters: Ints) -> None:
        self.parameters = parameters
        self._reduction = reduction
        self._cases = len(functions.answer)
        self._functions: Sensitivities | None = functions
        self._columns: dict[str, Floats] = {}
        self.regions = functions.regions.within(parameters)

    def __getitem__(self, column: str) -> Floats:
        if column not in self._columns:
            self._columns[column] = self._column(column)
        return self._columns[column]

    def select(self, positions: Ints | None) -> Measures:
        if positions is None:
            return self._all_measures
        if self._functions is None:
            cases = np.arange(self._cases)[:, None]
            return {name: column[cases, positions] for name, column in self._all_measures.items()}
        return self._measure(self.parameters[positions])

    def _column(self, name: str) -> Floats:
        functions = self._functions
        if name == "value":
            values = parameters_of(self._reduction.network).value[self.parameters]
            return values[:, None].repeat(self._cases, axis=1)
        if functions is not None and name == "sensitivity_value":
            return np.abs(self["derivative"])
        if functions is not None and name == "derivative":
            return self._reindexed(functions.rows.parameters, functions.derivative, 0.0)
        if functions is not None and name in OPEN:
            return self._reindexed(self.regions.parameters, self.regions.columns[name], OPEN[name])
        return self._all_measures[name].T

    def _reindexed(self, parameters: Ints, values: Floats, otherwise: float) -> Floats:
        """Move values from these parameters to the grid's, and fill the gaps with `otherwise`."""
        if np.array_equal(parameters, self.parameters):
            return values
        source, destination = locate(parameters, self.parameters)
        result = np.full((len(self.parameters), self._cases), otherwise)
        result[destination] = values[source]
        return result

    @cached_property
    def _all_measures(self) -> Measures:
        """On [case, parameter]. From then on the linear functions are not needed."""
        measures = self._measure(
            np.broadcast_to(self.parameters, (self._cases, len(self.parameters)))
        )
        self._functions = None
        return measures

    def _measure(self, parameters: Ints) -> Measures:
        assert self._functions is not None
        cases = np.broadcast_to(np.arange(self._cases)[:, None], parameters.shape).reshape(-1)
        columns = measure(self._functions, parameters.ravel(), cases, self._reduction.spread)
        return {name: column.reshape(parameters.shape) for name, column in columns.items()}


def fillers(reduction: Reduction, rows: CptRows) -> Ints:
    """Choose the parameters that fill up a case's kept rows where too few have an effect."""
    without_effect = rows.positions[reduction.selected] < 0
    first = np.argsort(without_effect, kind="stable")[: max(reduction.keep or 0, 1)]
    return reduction.selected[first]


def grid_of(functions: Sensitivities, reduction: Reduction, fillers: Ints) -> SensitivityGrid:
    """Choose the parameters to measure: as a rule, only those that can have an effect.

    All are measured if every row is kept, or if a parameter without effect can offend a gate.
    """
    selected = reduction.selected
    if reduction.needs_all_rows:
        grid = SensitivityGrid(functions, reduction, selected)
        # Measured at once, which frees the linear functions before any table is built.
        grid.select(None)
        return grid
    covered = np.zeros(len(functions.has_higher_degree), bool)
    covered[functions.rows.parameters] = covered[functions.regions.parameters] = True
    without_effect = selected[~covered[selected]]
    if reduction.gates and len(without_effect):
        sample = SensitivityGrid(functions, reduction, without_effect[:1])
        for gate in reduction.gates:
            if gate.column == "value" or gate.offended_by(sample[gate.column]).any():
                return SensitivityGrid(functions, reduction, selected)
    covered[fillers] = True
    return SensitivityGrid(functions, reduction, selected[covered[selected]])
