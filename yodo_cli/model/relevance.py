"""Which CPTs a query needs, and which of those can change its result."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from yodo_cli.model.arrays import Bools
from yodo_cli.model.tables import Tables


def ancestors(tables: Tables, variables: Iterable[int]) -> set[int]:
    """Return these variables and their ancestors. Every other CPT is barren: it sums out to 1."""
    reached = set(variables)
    pending = list(reached)
    while pending:
        for parent in tables.parents[pending.pop()]:
            if parent not in reached:
                reached.add(parent)
                pending.append(parent)
    return reached


def requisite(
    tables: Tables,
    target: int,
    observed: Mapping[int, int],
    soft_evidence: Mapping[int, int],
    cases: int = 1,
) -> dict[int, int]:
    """Find the requisite CPTs by Bayes-ball (Shachter, UAI 1998), for many cases at once.

    A set of cases is an integer with one bit for each case. `observed` gives the cases in which
    each variable has one state. `soft_evidence` gives those in which it has a likelihood, which
    acts as an observed child. The result gives the cases in which each CPT is requisite.
    """
    top_marks: dict[int, int] = {}
    bottom_marks: dict[int, int] = {}
    # The key is (variable, whether the ball arrives from a child).
    frontier = {(target, True): (1 << cases) - 1}
    while frontier:
        # Balls that reach one variable in the same round continue together.
        arrived, frontier = frontier, {}
        for (variable, from_child), balls in arrived.items():
            observed_in = observed.get(variable, 0)
            down = balls & ~observed_in
            up = down if from_child else balls & (observed_in | soft_evidence.get(variable, 0))
            up &= ~top_marks.get(variable, 0)
            down &= ~bottom_marks.get(variable, 0)
            if up:
                top_marks[variable] = top_marks.get(variable, 0) | up
                for parent in tables.parents[variable]:
                    frontier[parent, True] = frontier.get((parent, True), 0) | up
            if down:
                bottom_marks[variable] = bottom_marks.get(variable, 0) | down
                for child in tables.children[variable]:
                    frontier[child, False] = frontier.get((child, False), 0) | down
    return top_marks


def visited(
    tables: Tables,
    target: int,
    observed: Mapping[int, int],
    soft_evidence: Mapping[int, int],
    cases: int,
) -> dict[int, int]:
    """Find the variables that Bayes-ball visits, with sets of cases as `requisite` has them.

    It visits the parents of each requisite CPT, and passes down through unobserved variables.
    """
    reached = {target: (1 << cases) - 1}
    for variable, balls in requisite(tables, target, observed, soft_evidence, cases).items():
        for parent in tables.parents[variable]:
            reached[parent] = reached.get(parent, 0) | balls
    pending = list(reached)
    for variable in pending:
        balls = reached[variable] & ~observed.get(variable, 0)
        for child in tables.children[variable]:
            if balls & ~reached.get(child, 0):
                reached[child] = reached.get(child, 0) | balls
                pending.append(child)
    return reached


def as_bits(flags: Bools) -> int:
    """Turn flags on [case] into a set of cases: [True, False, True] gives 0b101."""
    return int.from_bytes(np.packbits(flags, bitorder="little"), "little")


def as_flags(sets: Mapping[int, int], variables: Sequence[int], cases: int) -> Bools:
    """Turn these variables' sets of cases into flags on [variable, case]."""
    size = -(-cases // 8)
    bits = b"".join(sets.get(variable, 0).to_bytes(size, "little") for variable in variables)
    packed = np.frombuffer(bits, np.uint8).reshape(len(variables), size)
    return np.unpackbits(packed, axis=1, count=cases, bitorder="little").astype(bool)
