"""A network as a format can hold it: the same distribution, with a notice for each change."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from graphlib import TopologicalSorter
from typing import TypeVar

import numpy as np

from yodo_cli.errors import ReportError
from yodo_cli.formats.faults import MAX_EXPANDED_ENTRIES
from yodo_cli.formats.saving import writers
from yodo_cli.formats.words import canonical
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import (
    CPT,
    DECISION,
    DETERMINISTIC,
    MAU,
    NO_TABLE,
    NOISY_MAX,
    UTILITY,
    Network,
    Node,
    Utility,
)
from yodo_cli.spelling import option
from yodo_cli.text import listing

_NOT_TEXT = r"\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff"
_NOT_IN_TEXT = re.compile(rf"[{_NOT_TEXT}]|\A\s|\s\Z")
_NOT_IN_WORD = re.compile(rf"[{_NOT_TEXT}\s]")
_NOT_IN_NET_TEXT = re.compile(rf'{_NOT_IN_TEXT.pattern}|["\\]')
# Quotes protect these marks in yodo, but other readers drop the quotes first.
_NOT_IN_BIF_TEXT = re.compile(rf"{_NOT_IN_NET_TEXT.pattern}|[,;|(){{}}]")
_NOT_IN_BIF_WORD = re.compile(rf"{_NOT_IN_BIF_TEXT.pattern}|\s")
_GENIE_NAME = re.compile(r"[^\W\d]\w*")
_TABLE_TO_PGMPY = re.compile(r"(?:table|default)[-+.\deE]")

_Part = TypeVar("_Part", Node, Utility)


@dataclass(frozen=True)
class FormatLimits:
    """What a format can hold."""

    name: str
    write: Callable[[Network], str]
    kinds: tuple[str, ...]
    """Of nodes and utilities."""
    node_name: Callable[[str], str]
    state_marks: Callable[[Node], re.Pattern[str]]
    """What cannot stand in the name of one of this node's states."""
    label_marks: re.Pattern[str] = _NOT_IN_TEXT
    longest: int | None = None
    """The most characters in a node's name."""
    recall: str = "perfect"


def _identifier(name: str) -> str:
    """Make a name of ASCII letters, digits and underscores that begins with a letter."""
    return re.sub(r"\A(?![A-Za-z])", "N", re.sub(r"\W", "_", name, flags=re.ASCII))


FORMATS = {
    ".bif": FormatLimits(
        "BIF",
        writers.bif,
        (CPT,),
        lambda name: _NOT_IN_BIF_WORD.sub("_", name),
        # Without a comma in the list, spaces separate states.
        lambda node: _NOT_IN_BIF_TEXT if len(node.states) > 1 else _NOT_IN_BIF_WORD,
    ),
    ".xdsl": FormatLimits(
        "XDSL",
        writers.xdsl,
        (CPT, DETERMINISTIC, NOISY_MAX, DECISION, UTILITY, MAU),
        lambda name: _NOT_IN_WORD.sub("_", re.sub(r"@(?=\d+\Z)", "_", name)),
        lambda node: _NOT_IN_WORD if node.kind == DETERMINISTIC else _NOT_IN_TEXT,
    ),
    ".net": FormatLimits(
        "NET",
        writers.net,
        (CPT, NO_TABLE, DECISION, UTILITY),
        _identifier,
        lambda _: _NOT_IN_NET_TEXT,
        label_marks=_NOT_IN_NET_TEXT,
        recall="limited",
    ),
    ".dne": FormatLimits(
        "DNE",
        writers.dne,
        (CPT, DETERMINISTIC, NO_TABLE, DECISION, UTILITY),
        _identifier,
        lambda _: _NOT_IN_TEXT,
        longest=writers.NETICA_NAME_LENGTH,
    ),
}


def fit(network: Network, format: FormatLimits) -> tuple[Network, list[str]]:
    """Convert what the format cannot hold, and say so. Nodes keep their positions."""
    notices = []
    if network.slices:
        notices.append(
            f"The dynamic network was saved unrolled, with {network.slices:,} slices whose "
            "tables are no longer shared."
        )
    nodes = _held_nodes(network, format, notices)
    utilities = _held_utilities(network, format, notices)
    fitted = _renamed(nodes, utilities, format, notices)
    if network.recall != format.recall and sum(node.kind == DECISION for node in nodes) > 1:
        notices.append(
            f"Decisions in {format.name} have {format.recall} recall. To get the same strategy "
            f"from the saved file, pass {option('recall', network.recall)}."
        )
    return fitted, notices + _warnings(fitted, format)


def _held_nodes(network: Network, format: FormatLimits, notices: list[str]) -> list[Node]:
    """Give a full table to each node of a kind that the format lacks, or refuse one without."""
    nodes, expanded = [], []
    for node in network.nodes:
        if node.kind not in format.kinds:
            if node.table is None:
                others = [suffix for suffix, each in FORMATS.items() if node.kind in each.kinds]
                advice = " or ".join(others) or "the format that it came in"
                raise ReportError(
                    f"This network cannot be saved as {format.name}, because {node.name} is of "
                    f"the kind '{node.kind}' and has no table. Save as {advice}."
                )
            expanded.append(node.name)
            node = replace(node, table=plain_table(node), kind=CPT, strengths=(), experience=None)
        nodes.append(node)
    if expanded:
        notices.append(
            f"{format.name} lacks their kind of node, so these were saved as full tables with the "
            f"same probabilities, in which every entry is a parameter: {listing(expanded)}."
        )
    return nodes


def _held_utilities(
    network: Network, format: FormatLimits, notices: list[str]
) -> Sequence[Utility]:
    """Keep all the utilities or none, since some of them alone would give another strategy."""
    utilities = network.utilities
    unusable = [each.name for each in utilities if each.values is None]
    if unusable or (utilities and UTILITY not in format.kinds):
        cause = f"yodo cannot use {listing(unusable)}" if unusable else f"{format.name} has none"
        names = listing(each.name for each in utilities)
        notices.append(f"The saved file lacks every utility node, because {cause}: {names}.")
        return ()
    sums = [each.name for each in utilities if each.kind not in format.kinds]
    if not sums:
        return utilities
    notices.append(
        f"{format.name} adds up its utilities, so the weights of {listing(sums)} were multiplied "
        "into them. The total is the same."
    )
    return _weighted(network)


def _weighted(network: Network) -> list[Utility]:
    """Replace the weighted sums by their terms, each times its weight in the total."""

    def combined(operation: np.ufunc, first: Utility, second: Utility) -> Utility:
        parents = tuple(dict.fromkeys(first.parents + second.parents))
        shape = [len(network.nodes[parent].states) for parent in parents]
        if math.prod(shape) > MAX_EXPANDED_ENTRIES:
            raise ReportError(
                f"This network cannot be saved in this format: with its weights, {first.name} "
                f"would have over {MAX_EXPANDED_ENTRIES:,} entries. Save as .xdsl."
            )
        states = dict(zip(parents, np.indices(shape).reshape(-1, math.prod(shape)), strict=True))
        operands = []
        for each in (first, second):
            rows = np.zeros(math.prod(shape), np.int64)
            for parent in each.parents:
                rows = rows * len(network.nodes[parent].states) + states[parent]
            operands.append(np.asarray(each.values)[rows])
        return replace(first, parents=parents, values=operation(*operands))

    utilities = network.utilities
    weights: dict[int, Utility] = {}
    one = Utility("1", values=np.ones(1))
    terms_first = TopologicalSorter({at: each.terms for at, each in enumerate(utilities)})
    for position in reversed(list(terms_first.static_order())):
        total = utilities[position]
        for column, term in enumerate(total.terms):
            own = replace(total, values=np.asarray(total.values)[:, column])
            weight = combined(np.multiply, own, weights.get(position, one))
            weights[term] = combined(np.add, weight, weights[term]) if term in weights else weight
    return [
        combined(np.multiply, each, weights.get(position, one))
        for position, each in enumerate(utilities)
        if each.kind == UTILITY
    ]


def plain_table(node: Node) -> Floats | None:
    """Give the table with one row for each configuration of the parents, also for noisy-MAX."""
    if node.kind != NOISY_MAX or node.table is None:
        return node.table
    width = len(node.states)
    if math.prod(map(len, node.strengths)) * width > MAX_EXPANDED_ENTRIES:
        raise ReportError(
            f"This network cannot be saved in this format: the full table of the noisy-MAX node "
            f"{node.name} would have over {MAX_EXPANDED_ENTRIES:,} entries. Save as .xdsl."
        )
    # Sums of products only: a difference of cumulative sums would lose the small probabilities.
    table, first = node.table[-1:], 0
    for order in node.strengths:
        drawn = node.table[first + np.argsort(order)]
        first += len(order)
        so_far = table[:, None]
        table = (so_far * (drawn + _later(drawn)) + _later(so_far) * drawn).reshape(-1, width)
    return table


def _later(rows: Floats) -> Floats:
    """Give, for each state, the probability of the states after it."""
    later = np.zeros_like(rows)
    later[..., :-1] = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return later


def _renamed(
    nodes: Sequence[Node], utilities: Sequence[Utility], format: FormatLimits, notices: list[str]
) -> Network:
    """Change the names that the format cannot hold."""
    old = [node.name for node in nodes] + [utility.name for utility in utilities]
    new = dict(zip(old, _distinct(old, format.node_name, format.longest), strict=True))
    changes = list(new.items())

    def named(part: _Part) -> _Part:
        # A node keeps its name as its display name, which queries accept too.
        label = part.label if part.label and part.slice is None else part.name
        return replace(part, name=new[part.name], label=format.label_marks.sub(" ", label))

    fitted = []
    for node in nodes:
        states = _distinct(node.states, partial(format.state_marks(node).sub, "_"))
        changes += zip(node.states, states, strict=True)
        titles = tuple(title and _NOT_IN_TEXT.sub(" ", title) for title in node.titles)
        fitted.append(replace(named(node), states=states, titles=titles))
    if changed := dict.fromkeys(f"{a!r} to {b!r}" for a, b in changes if a != b):
        notices.append(
            f"Some names cannot stand in {format.name} as they are, so an underscore replaces each "
            f"such character: {listing(changed)}."
        )
    return Network(tuple(fitted), utilities=tuple(map(named, utilities)))


def _distinct(
    names: Sequence[str], change: Callable[[str], str], longest: int | None = None
) -> tuple[str, ...]:
    """Change and shorten the names, and number any that would then be the same."""
    taken, result = set(map(canonical, names)), []
    counts: Counter[str] = Counter()
    for name in names:
        new = stem = change(name)[:longest]
        while new != name and canonical(new) in taken:
            counts[stem] += 1
            number = f"_{counts[stem] + 1}"
            new = stem[: longest and longest - len(number)] + number
        taken.add(canonical(new))
        result.append(new)
    return tuple(result)


def _warnings(network: Network, format: FormatLimits) -> list[str]:
    """Tell of names that the format allows, but that a program which reads it may not."""
    names = [node.name for node in network.nodes]
    if format.name == "BIF":
        cases = Counter(map(str.lower, names))
        odd = [name for name in names if cases[name.lower()] > 1 or _TABLE_TO_PGMPY.search(name)]
        notice = (
            f"pgmpy's BIF reader stumbles over these names: {listing(odd)}. "
            "Save as .xdsl to use the file there."
        )
    elif format.name == "XDSL":
        words = dict.fromkeys(word for node in network.nodes for word in (node.name, *node.states))
        odd = [word for word in words if not _GENIE_NAME.fullmatch(word)]
        notice = (
            "GeNIe wants names of letters, digits and underscores that begin with a letter, so it "
            f"may not open this file. These were kept as they are: {listing(odd, 5)}."
        )
    else:
        return []
    return [notice] if odd else []
