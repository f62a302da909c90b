"""Build the utility nodes. A faulty one only gets a notice, since most queries do not need it."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from yodo_cli.formats import draft
from yodo_cli.formats.draft import Definition, TableBody, Variable
from yodo_cli.formats.faults import FaultLog, excerpt
from yodo_cli.formats.words import split_numbers, to_floats, with_decimal_commas
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import DECISION, MAU, UTILITY, Utility
from yodo_cli.text import counted


class _UnusableError(Exception):
    """A utility cannot be used. The message gives the reason, and calls the utility "it"."""


def build_utilities(
    variables: Sequence[Variable],
    definitions: Mapping[int, Definition],
    parents: Sequence[Sequence[int]],
    node_positions: Mapping[int, int],
    log: FaultLog,
) -> tuple[Utility, ...]:
    """Build the utilities. `node_positions` maps a variable's position to that in the nodes."""
    utility_variables = [
        position
        for position, variable in enumerate(variables)
        if variable.kind in draft.UTILITY_KINDS
    ]
    utility_positions = {position: index for index, position in enumerate(utility_variables)}
    utilities = []
    for position in utility_variables:
        variable = variables[position]
        definition = definitions.get(position)
        terms = [parent for parent in parents[position] if parent in utility_positions]
        node_parents = [parent for parent in parents[position] if parent not in utility_positions]
        kind = variable.kind
        values = reason = None
        try:
            shape = _shape(kind, [variables[parent] for parent in node_parents], len(terms))
            values = _values(definition.body if definition else None, shape)
        except _UnusableError as error:
            kind = "faulty" if kind in (UTILITY, MAU) else kind
            reason = f"The utility {variable.name} on line {variable.line} cannot be used: {error}"
            log.notice(reason)
        utilities.append(
            Utility(
                variable.name,
                kind,
                parents=tuple(
                    node_positions[parent] for parent in node_parents if parent in node_positions
                ),
                values=values,
                terms=tuple(utility_positions[term] for term in terms),
                label=variable.label,
                reason=reason,
            )
        )
    return tuple(utilities)


def _shape(kind: str, parents: list[Variable], terms: int) -> tuple[int, ...]:
    """Return the shape of a utility's values: [row], or [row, term] for a weighted sum."""
    if kind not in (UTILITY, MAU):
        raise _UnusableError(f"it is a <{kind}> expression, which need not be a weighted sum.")
    if terms and kind == UTILITY:
        raise _UnusableError("it has another utility as a parent.")
    for parent in parents:
        if not parent.states or parent.kind == draft.CONSTANT:
            raise _UnusableError(f"its parent {parent.name} is of the kind '{parent.kind}'.")
        if kind == MAU and parent.kind != DECISION:
            raise _UnusableError(f"its weights depend on {parent.name}, which is no decision.")
    rows = prod(len(parent.states or ()) for parent in parents)
    return (rows, terms) if kind == MAU else (rows,)


def _values(body: TableBody | None, shape: tuple[int, ...]) -> Floats:
    size = prod(shape)
    if isinstance(body, draft.UnreadableTable) and body.reason:
        raise _UnusableError(body.reason)
    if not isinstance(body, draft.FlatTable):
        raise _UnusableError("it has no table of numbers.")
    words = split_numbers(body.text)
    if len(words) != size and not body.comma_separated:
        words = with_decimal_commas(body.text, size) or words
    if len(words) != size or shape[0] > 2**62:
        needed = f"{size:,}" if size < 2**62 else "far more"
        raise _UnusableError(f"it has {counted(len(words), 'number')}, and needs {needed}.")
    values = to_floats(words)
    if len(invalid := np.flatnonzero(~np.isfinite(values))):
        raise _UnusableError(
            f"it holds {excerpt(words[invalid[0]])}, which is not a finite number."
        )
    return values.reshape(shape)
