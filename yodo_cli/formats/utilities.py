"""The utilities of an influence diagram. A faulty one gets a notice, and stops no other query."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from yodo_cli.formats import draft
from yodo_cli.formats.draft import Body, Definition, Variable
from yodo_cli.formats.faults import Log, excerpt
from yodo_cli.formats.words import split_numbers, to_floats, with_decimal_commas
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import DECISION, MAU, UTILITY, Utility
from yodo_cli.text import counted


class _UnusableError(Exception):
    """Says why, in a sentence about "it"."""


def build_utilities(
    variables: Sequence[Variable],
    definitions: Mapping[int, Definition],
    parents: Sequence[Sequence[int]],
    places: Mapping[int, int],
    log: Log,
) -> tuple[Utility, ...]:
    """Build the variables that are utilities. `places` gives a variable's position as a node."""
    own = (at for at, variable in enumerate(variables) if variable.kind in draft.UTILITY_KINDS)
    numbers = {at: number for number, at in enumerate(own)}
    utilities = []
    for at in numbers:
        variable, definition = variables[at], definitions.get(at)
        terms = [parent for parent in parents[at] if parent in numbers]
        others = [parent for parent in parents[at] if parent not in numbers]
        kind, values, reason = variable.kind, None, None
        try:
            shape = _shape(kind, [variables[parent] for parent in others], len(terms))
            values = _values(definition.body if definition else None, shape)
        except _UnusableError as error:
            kind = "faulty" if kind in (UTILITY, MAU) else kind
            reason = f"The utility {variable.name} on line {variable.line} cannot be used: {error}"
            log.notice(reason)
        nodes = tuple(places[parent] for parent in others if parent in places)
        summed = tuple(numbers[term] for term in terms)
        utilities.append(
            Utility(variable.name, kind, nodes, values, summed, variable.label, reason=reason)
        )
    return tuple(utilities)


def _shape(kind: str, parents: list[Variable], terms: int) -> tuple[int, ...]:
    """The shape of a utility's values: [row], or [row, term] for a weighted sum."""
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


def _values(body: Body | None, shape: tuple[int, ...]) -> Floats:
    size = prod(shape)
    if isinstance(body, draft.Unreadable) and body.reason:
        raise _UnusableError(body.reason)
    if not isinstance(body, draft.Flat):
        raise _UnusableError("it has no table of numbers.")
    words = split_numbers(body.text)
    if len(words) != size and not body.comma_separated:
        words = with_decimal_commas(body.text, size) or words
    if len(words) != size or shape[0] > 2**62:
        needed = f"{size:,}" if size < 2**62 else "far more"
        raise _UnusableError(f"it has {counted(len(words), 'number')}, and needs {needed}.")
    values = to_floats(words)
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        raise _UnusableError(f"it holds {excerpt(words[wrong[0]])}, which is not a finite number.")
    return values.reshape(shape)
