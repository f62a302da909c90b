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
from yodo_cli.options import Overridden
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

_FORMS = (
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
    """Do the same, but ask about every slice where a dynamic node is named without one."""
    try:
        return [resolve_target(network, target, values, threshold)]
    except QueryError:
        if network.slices is None or isinstance(target, Target):
            raise
        # Read it in a network with one more slice, whose nodes have plain names, and then move it.
        places = {(n.base, n.slice): at for at, n in enumerate(network.nodes) if n.base}
        plain = [
            replace(n, name=n.base, label=None, base=None)
            for n in network.nodes
            if n.slice == 0 and n.base
        ]
        one = Network((*network.nodes, *plain), utilities=network.utilities)
        given = _given_values(network, values)
        of_one_slice = given.keys() & {n.name for n in network.nodes if n.base}
        first = _read_target(one, target, {n: given[n] for n in given.keys() - of_one_slice})
        if first.utility is not None:
            raise
    targets = []
    for step in range(network.slices):
        moved = {
            at: at if at < len(network.nodes) else places[one.nodes[at].name, step]
            for at in first.nodes
        }
        node = moved[first.nodes[0]]
        name = network.nodes[node].name
        if first.kind == EVENT:
            event = (
                first.events[0]
                if first.events
                else [Finding(first.nodes[0], first.numerator or ())]
            )
            own = event_target(network, [replace(f, node=moved[f.node]) for f in event])
        elif first.kind == MEAN and name in of_one_slice:
            own = _mean_target(network, node, values)
        else:
            own = replace(first, node=node, name=f"mean({name})" if first.kind == MEAN else name)
        targets.append(_with_threshold(own, threshold))
    return targets


def event_target(network: Network, conditions: Sequence[Finding]) -> Target:
    """Ask for the probability that every one of these conditions holds."""
    allowed: dict[int, Weights] = {}
    for each in conditions:
        if each.forced or not set(each.weights) <= {0, 1}:
            raise QueryError(
                f"{describe(network, [each])} is no event, so it cannot be a target. {_FORMS}."
            )
        both = tuple(map(min, each.weights, allowed.get(each.node, each.weights)))
        allowed[each.node] = checked_likelihood(network.nodes[each.node], both)
    event = tuple(Finding(*each) for each in allowed.items())
    if len(event) > 1:
        name = format_unambiguously(network, [Clause.of(finding) for finding in event], " & ")
        return Target(name, TRUTHS[::-1], None, (event,), (1.0, 0.0), kind=EVENT)
    [(node, weights)] = allowed.items()
    name = format_unambiguously(network, [Clause(node, weights)])
    return Target(name, network.nodes[node].states, node, numerator=weights, kind=EVENT)


def _read_target(network: Network, target: TargetLike, values: object) -> Target:
    if isinstance(target, str) and network.utilities:
        name = mean[1] if (mean := _MEAN.fullmatch(target)) else target
        if found := target_utilities(network, name):
            if len(found) > 1:
                names = listing([network.utilities[at].name for at in found])
                raise QueryError(f"'{name}' could be any of the utilities {names}. Name one.")
            _given_values(network, values)  # Refuses numbers for the utility, which has its own.
            return utility_target(network, found[0])
    if isinstance(target, Mapping) and len(target) == 1 and None in target.values():
        return Target.of_state(network, find_node(network, str(*target)))
    if isinstance(target, Mapping) and target and not any(map(is_missing, target.values())):
        conditions = resolve_evidence(network, target)
        several = any(isinstance(each, set | frozenset | list | tuple) for each in target.values())
        plain = len(conditions) == 1 and conditions[0].is_plain and not several
    elif isinstance(target, str):
        if not is_assignment(network, target):
            if node_matches(network, target):
                return Target.of_state(network, find_node(network, target))
            if not clause_readings(network, target):
                if "|" in target and not any("|" in name for name in _names(network)):
                    raise QueryError(
                        f"The target '{target}' holds a condition. Pass what follows the bar with "
                        f"{option('given')}. {_FORMS}."
                    )
                if mean := _MEAN.fullmatch(target):
                    return _mean_target(network, find_node(network, mean[1]), values)
                if inner := _PROBABILITY.fullmatch(target):
                    return _read_target(network, inner[1], values)
        clauses = read_clauses(network, target, _FORMS)
        conditions = tuple(clause.finding for clause in clauses)
        plain = len(clauses) == 1 and clauses[0].plain and not clauses[0].forced
    else:
        raise QueryError(
            f'A target is text, or states by node as in {{"RISK": "high"}}, not {target!r}.'
        )
    if plain:
        return Target.of_state(network, conditions[0].node, conditions[0].state)
    return event_target(network, conditions)


def _names(network: Network) -> Iterator[str]:
    for node in network.nodes:
        yield from filter(None, (node.name, node.label, *node.states, *node.titles))


def _mean_target(network: Network, position: int, values: object) -> Target:
    node, given = network.nodes[position], _given_values(network, values)
    numbers, notice = given.get(node.name) or given.get(node.base or ""), None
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
    if isinstance(values, Overridden):
        return _given_values(network, values.spec) | _given_values(network, values.typed)
    if isinstance(values, Mapping):
        pairs = list(values.items())
    else:
        texts = values if isinstance(values, list | tuple) else [values] * (values is not None)
        pairs = [(name, numbers) for name, _, numbers in (str(t).rpartition("=") for t in texts)]
    bases, found = {node.base for node in network.nodes}, dict[str, tuple[float, ...]]()
    for name, own in pairs:
        if not name:
            raise QueryError(
                f"{option('values')} takes a node and its numbers, as in LOSS=0,10,250, not "
                f"'{own}'."
            )
        exact = name if name in bases else network.nodes[find_node(network, str(name))].name
        node = next(n for n in network.nodes if exact in (n.name, n.base))
        own = in_state_order(node, own, "list of values")
        items = (
            own.split(",") if isinstance(own, str) else own if isinstance(own, Iterable) else [own]
        )
        numbers = [read_number(str(item)) for item in items]
        if None in numbers or not numbers or isinstance(own, set | frozenset):
            raise QueryError(
                f"The values of {exact} must be numbers in order, such as 0,10,250, not {own!r}."
            )
        if list(found.setdefault(exact, tuple(value or 0.0 for value in numbers))) != numbers:
            raise QueryError(
                f"{option('values')} gives {exact} two different lists. Give each node once."
            )
    return found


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
