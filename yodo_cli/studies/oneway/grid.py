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

    def __init__(self, found: Sensitivities, reduction: Reduction, parameters: Ints) -> None:
        self.parameters, self._reduction = parameters, reduction
        self._cases = len(found.answer)
        self._found: Sensitivities | None = found
        self._columns: dict[str, Floats] = {}
        self.regions = found.regions.within(parameters)

    def __getitem__(self, column: str) -> Floats:
        if column not in self._columns:
            self._columns[column] = self._column(column)
        return self._columns[column]

    def at(self, positions: Ints | None) -> Measures:
        if positions is None:
            return self._all_measures
        if self._found is None:
            cases = np.arange(self._cases)[:, None]
            return {name: column[cases, positions] for name, column in self._all_measures.items()}
        return self._measure(self.parameters[positions])

    def _column(self, name: str) -> Floats:
        found = self._found
        if name == "value":
            values = parameters_of(self._reduction.network).value[self.parameters]
            return values[:, None].repeat(self._cases, axis=1)
        if found is not None and name == "sensitivity_value":
            return np.abs(self["derivative"])
        if found is not None and name == "derivative":
            return self._spread_out(found.rows.parameters, found.derivative, 0.0)
        if found is not None and name in OPEN:
            return self._spread_out(self.regions.parameters, self.regions.columns[name], OPEN[name])
        return self._all_measures[name].T

    def _spread_out(self, parameters: Ints, values: Floats, otherwise: float) -> Floats:
        """Turn the values of other parameters into those of the grid's."""
        if np.array_equal(parameters, self.parameters):
            return values
        theirs, ours = locate(parameters, self.parameters)
        result = np.full((len(self.parameters), self._cases), otherwise)
        result[ours] = values[theirs]
        return result

    @cached_property
    def _all_measures(self) -> Measures:
        """On [case, parameter]. From then on the linear functions are not needed."""
        measures = self._measure(
            np.broadcast_to(self.parameters, (self._cases, len(self.parameters)))
        )
        self._found = None
        return measures

    def _measure(self, parameters: Ints) -> Measures:
        assert self._found is not None
        cases = np.broadcast_to(np.arange(self._cases)[:, None], parameters.shape).reshape(-1)
        columns = measure(self._found, parameters.ravel(), cases, self._reduction.spread)
        return {name: column.reshape(parameters.shape) for name, column in columns.items()}


def fillers(reduction: Reduction, rows: CptRows) -> Ints:
    """Choose the parameters that fill up a case's kept rows where too few have an effect."""
    without_effect = rows.positions[reduction.selected] < 0
    first = np.argsort(without_effect, kind="stable")[: max(reduction.keep or 0, 1)]
    return reduction.selected[first]


def grid_of(found: Sensitivities, reduction: Reduction, fillers: Ints) -> SensitivityGrid:
    """Cover the parameters that can have an effect, unless having none can matter."""
    selected = reduction.selected
    if reduction.needs_all_rows:
        grid = SensitivityGrid(found, reduction, selected)
        # Measured at once, which frees the linear functions before any table is built.
        grid.at(None)
        return grid
    covered = np.zeros(len(found.has_higher_degree), bool)
    covered[found.rows.parameters] = covered[found.regions.parameters] = True
    without_effect = selected[~covered[selected]]
    if reduction.gates and len(without_effect):
        sample = SensitivityGrid(found, reduction, without_effect[:1])
        for gate in reduction.gates:
            if gate.column == "value" or gate.offended_by(sample[gate.column]).any():
                return SensitivityGrid(found, reduction, selected)
    covered[fillers] = True
    return SensitivityGrid(found, reduction, selected[covered[selected]])
