"""Read what is asked: a state, a set of states, a joint event or a mean, and its threshold."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real

from yodo_cli.errors import QueryError
from yodo_cli.model.evidence import Finding, Weights
from yodo_cli.model.network import Network
from yodo_cli.model.payoffs import utility_target
from yodo_cli.model.targets import EVENT, MEAN, TRUTHS, Target
from yodo_cli.options import OverriddenValues
from yodo_cli.parsing.evidence import describe, is_missing, resolve_evidence
from yodo_cli.parsing.intervals import state_values
from yodo_cli.parsing.names import find_node, node_matches, target_utilities
from yodo_cli.parsing.numerals import read_number
from yodo_cli.parsing.states import checked_likelihood, in_state_order
from yodo_cli.parsing.syntax import (
    Clause,
    clause_readings,
    format_unambiguously,
    is_assignment,
    read_clauses,
)
from yodo_cli.specs import TargetLike
from yodo_cli.spelling import option
from yodo_cli.text import counted, listing

_TARGET_FORMS = (
    'Write NODE, NODE=STATE, "NODE in {a, b}", "NODE != a", "A=a & B=b" or "mean(NODE)", in quotes'
)
_MEAN = re.compile(r"\s*mean\s*\((.*)\)\s*", re.S | re.I)
_PROBABILITY = re.compile(r"\s*P\s*\((.*)\)\s*", re.S)


def resolve_target(
    network: Network,
    target: TargetLike | Target,
    values: object = None,
    threshold: float | None = None,
) -> Target:
    """Turn names into a target. `values` holds the numbers of a mean, as the option does."""
    if isinstance(target, Target):
        return target
    return _with_threshold(_read_target(network, target, values), threshold)


def resolve_targets(
    network: Network,
    target: TargetLike | Target,
    values: object = None,
    threshold: float | None = None,
) -> list[Target]:
    """Like `resolve_target`, but a dynamic node without a slice gives a target for every slice."""
    try:
        return [resolve_target(network, target, values, threshold)]
    except QueryError:
        if network.slices is None or isinstance(target, Target):
            raise
        # Read a template in a network with one more slice, whose nodes have no @ in their names.
        extra_slice = [
            replace(node, name=node.base, label=None, base=None)
            for node in network.nodes
            if node.slice == 0 and node.base
        ]
        extended = Network((*network.nodes, *extra_slice), utilities=network.utilities)
        values_by_node = _given_values(network, values)
        sliced_names = {node.name for node in network.nodes if node.base}
        common_values = {
            name: numbers for name, numbers in values_by_node.items() if name not in sliced_names
        }
        template = _read_target(extended, target, common_values)
        if template.utility is not None:
            raise
    positions = {(node.base, node.slice): index for index, node in enumerate(network.nodes)}

    def in_slice(node: int, time: int) -> int:
        return node if node < len(network.nodes) else positions[extended.nodes[node].name, time]

    targets = []
    for time in range(network.slices):
        node = in_slice(template.nodes[0], time)
        name = network.nodes[node].name
        if template.kind == EVENT:
            conditions = [
                replace(condition, node=in_slice(condition.node, time))
                for condition in _conditions(template)
            ]
            moved = event_target(network, conditions)
        elif template.kind != MEAN:
            moved = replace(template, node=node, name=name)
        elif name in sliced_names and name in values_by_node:
            moved = _mean_target(network, node, values)
        else:
            moved = replace(template, node=node, name=f"mean({name})")
        targets.append(_with_threshold(moved, threshold))
    return targets


def _conditions(event: Target) -> Sequence[Finding]:
    """Return the conditions from which `event_target` makes this target."""
    return event.events[0] if event.events else [Finding(event.nodes[0], event.numerator or ())]


def event_target(network: Network, conditions: Sequence[Finding]) -> Target:
    """Ask for the probability that every one of these conditions holds."""
    allowed: dict[int, Weights] = {}
    for condition in conditions:
        if condition.forced or not set(condition.weights) <= {0, 1}:
            raise QueryError(
                f"{describe(network, [condition])} is no event, so it cannot be a target. "
                f"{_TARGET_FORMS}."
            )
        intersection = tuple(
            map(min, condition.weights, allowed.get(condition.node, condition.weights))
        )
        allowed[condition.node] = checked_likelihood(network.nodes[condition.node], intersection)
    event = tuple(Finding(node, weights) for node, weights in allowed.items())
    if len(event) > 1:
        name = format_unambiguously(network, [Clause.of(finding) for finding in event], " & ")
        return Target(name, TRUTHS[::-1], events=(event,), numerator=(1.0, 0.0), kind=EVENT)
    [(node, weights)] = allowed.items()
    name = format_unambiguously(network, [Clause(node, weights)])
    return Target(name, network.nodes[node].states, node, numerator=weights, kind=EVENT)


def _read_target(network: Network, target: TargetLike, values: object) -> Target:
    if isinstance(target, str):
        return _utility_target(network, target, values) or _text_target(network, target, values)
    if isinstance(target, Mapping) and len(target) == 1 and None in target.values():
        [name] = target
        return Target.of_state(network, find_node(network, str(name)))
    if not isinstance(target, Mapping) or not target or any(map(is_missing, target.values())):
        raise QueryError(
            f'A target is text, or states by node as in {{"RISK": "high"}}, not {target!r}.'
        )
    conditions = resolve_evidence(network, target)
    has_set = any(isinstance(value, set | frozenset | list | tuple) for value in target.values())
    if len(conditions) == 1 and conditions[0].is_plain and not has_set:
        return Target.of_state(network, conditions[0].node, conditions[0].state)
    return event_target(network, conditions)


def _utility_target(network: Network, text: str, values: object) -> Target | None:
    """Read `COST` or `mean(COST)`, or return None if the text names no utility."""
    mean = _MEAN.fullmatch(text)
    name = mean[1] if mean else text
    utilities = target_utilities(network, name)
    if not utilities:
        return None
    if len(utilities) > 1:
        names = listing([network.utilities[utility].name for utility in utilities])
        raise QueryError(f"'{name}' could be any of the utilities {names}. Name one.")
    _given_values(network, values)  # This refuses values for a utility, which has its payoffs.
    return utility_target(network, utilities[0])


def _text_target(network: Network, text: str, values: object) -> Target:
    """Try in turn `NODE=STATE`, `NODE`, an event, `mean(NODE)` and `P(...)`."""
    if not is_assignment(network, text):
        if node_matches(network, text):
            return Target.of_state(network, find_node(network, text))
        if not clause_readings(network, text):
            if "|" in text and not any("|" in name for name in _all_names(network)):
                raise QueryError(
                    f"The target '{text}' holds a condition. Pass what follows the bar with "
                    f"{option('given')}. {_TARGET_FORMS}."
                )
            if mean := _MEAN.fullmatch(text):
                return _mean_target(network, find_node(network, mean[1]), values)
            if probability := _PROBABILITY.fullmatch(text):
                return _read_target(network, probability[1], values)
    clauses = read_clauses(network, text, _TARGET_FORMS)
    conditions = [clause.finding for clause in clauses]
    if len(clauses) == 1 and clauses[0].plain and not clauses[0].forced:
        return Target.of_state(network, conditions[0].node, conditions[0].state)
    return event_target(network, conditions)


def _all_names(network: Network) -> Iterator[str]:
    for node in network.nodes:
        yield from filter(None, (node.name, node.label, *node.states, *node.titles))


def _mean_target(network: Network, position: int, values: object) -> Target:
    node = network.nodes[position]
    values_by_node = _given_values(network, values)
    numbers = values_by_node.get(node.name) or values_by_node.get(node.base or "")
    notice = None
    if numbers is None:
        numbers, notice = state_values(node)
    if len(numbers) != len(node.states):
        raise QueryError(
            f"{option('values')} gives {node.name} {counted(len(numbers), 'number')}, and it "
            f"needs one for each of its states: {listing(node.states)}. Write a decimal with a "
            "point."
        )
    name = f"mean({node.name})"
    return Target(name, node.states, position, numerator=numbers, kind=MEAN, notice=notice)


def _given_values(network: Network, values: object) -> dict[str, tuple[float, ...]]:
    """Read `LOSS=0,10,250`, several such texts, or numbers by node. Key them by exact names."""
    if isinstance(values, OverriddenValues):
        return _given_values(network, values.spec) | _given_values(network, values.typed)
    base_names = {node.base for node in network.nodes}
    by_node: dict[str, tuple[float, ...]] = {}
    for typed_name, typed_numbers in _names_and_values(values):
        if not typed_name:
            raise QueryError(
                f"{option('values')} takes a node and its numbers, as in LOSS=0,10,250, not "
                f"'{typed_numbers}'."
            )
        if typed_name in base_names:
            name = typed_name
        else:
            name = network.nodes[find_node(network, str(typed_name))].name
        node = next(node for node in network.nodes if name in (node.name, node.base))
        numbers = _read_values(name, in_state_order(node, typed_numbers, "list of values"))
        if by_node.setdefault(name, numbers) != numbers:
            raise QueryError(
                f"{option('values')} gives {name} two different lists. Give each node once."
            )
    return by_node


def _names_and_values(values: object) -> list[tuple[str, object]]:
    """Split the option into (node's name, its numbers), both still as they were typed."""
    if values is None:
        return []
    if isinstance(values, Mapping):
        return list(values.items())
    texts = values if isinstance(values, list | tuple) else [values]
    return [(name, numbers) for name, _, numbers in (str(text).rpartition("=") for text in texts)]


def _read_values(name: str, typed: object) -> tuple[float, ...]:
    """Read one node's numbers from `0,10,250`, a sequence or a single number."""
    items: Iterable[object]
    if isinstance(typed, str):
        items = typed.split(",")
    else:
        items = typed if isinstance(typed, Iterable) else [typed]
    numbers = [read_number(str(item)) for item in items]
    if None in numbers or not numbers or isinstance(typed, set | frozenset):
        raise QueryError(
            f"The values of {name} must be numbers in order, such as 0,10,250, not {typed!r}."
        )
    return tuple(number or 0.0 for number in numbers)


def _with_threshold(target: Target, threshold: float | None) -> Target:
    if threshold is None:
        return target
    if target.numerator is None:
        raise QueryError(
            f"{option('threshold')} needs a state to compare: write the target as "
            f"{target.name}=STATE, with one of {listing(target.outcomes)}."
        )
    usable = isinstance(threshold, Real) and math.isfinite(threshold)
    if not usable or (target.kind != MEAN and not 0 <= threshold <= 1):
        wanted = "a number" if target.kind == MEAN else "a probability from 0 to 1 (for 5%, 0.05)"
        raise QueryError(f"{option('threshold')} must be {wanted}, not {threshold!r}.")
    notice = target.notice if target.utility is None else None
    return replace(target, threshold=float(threshold), notice=notice)
