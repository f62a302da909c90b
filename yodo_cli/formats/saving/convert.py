"""Convert a network to what a format can represent, with a notice for each change.

The joint distribution and the total utility stay the same.
"""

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
# Quotes protect these characters in yodo, but other readers drop the quotes first.
_NOT_IN_BIF_TEXT = re.compile(rf"{_NOT_IN_NET_TEXT.pattern}|[,;|(){{}}]")
_NOT_IN_BIF_WORD = re.compile(rf"{_NOT_IN_BIF_TEXT.pattern}|\s")
_GENIE_NAME = re.compile(r"[^\W\d]\w*")
_KEYWORD_TO_PGMPY = re.compile(r"(?:table|default)[-+.\deE]")

_Part = TypeVar("_Part", Node, Utility)


@dataclass(frozen=True)
class FormatLimits:
    """What a format can represent."""

    name: str
    write: Callable[[Network], str]
    kinds: tuple[str, ...]
    """The kinds of nodes and utilities that it has."""
    node_name: Callable[[str], str]
    """Makes a valid name for a node."""
    forbidden_in_states: Callable[[Node], re.Pattern[str]]
    """Matches the characters that the name of one of this node's states cannot have."""
    forbidden_in_labels: re.Pattern[str] = _NOT_IN_TEXT
    max_name_length: int | None = None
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
        forbidden_in_labels=_NOT_IN_NET_TEXT,
        recall="limited",
    ),
    ".dne": FormatLimits(
        "DNE",
        writers.dne,
        (CPT, DETERMINISTIC, NO_TABLE, DECISION, UTILITY),
        _identifier,
        lambda _: _NOT_IN_TEXT,
        max_name_length=writers.NETICA_NAME_LENGTH,
    ),
}


def fit(network: Network, format: FormatLimits) -> tuple[Network, list[str]]:
    """Convert what the format cannot represent, and return notices. Nodes keep their positions."""
    notices = []
    if network.slices:
        notices.append(
            f"The dynamic network was saved unrolled, with {network.slices:,} slices whose "
            "tables are no longer shared."
        )
    nodes = _convert_nodes(network, format, notices)
    utilities = _convert_utilities(network, format, notices)
    fitted = _convert_names(nodes, utilities, format, notices)
    if network.recall != format.recall and sum(node.kind == DECISION for node in nodes) > 1:
        notices.append(
            f"Decisions in {format.name} have {format.recall} recall. To get the same strategy "
            f"from the saved file, pass {option('recall', network.recall)}."
        )
    return fitted, notices + _compatibility_notices(fitted, format)


def _convert_nodes(network: Network, format: FormatLimits, notices: list[str]) -> list[Node]:
    """Give a full CPT to each node of a kind that the format lacks. Refuse one without a table."""
    nodes = []
    expanded = []
    for node in network.nodes:
        if node.kind not in format.kinds:
            if node.table is None:
                suffixes = [suffix for suffix, other in FORMATS.items() if node.kind in other.kinds]
                advice = " or ".join(suffixes) or "the format that it came in"
                raise ReportError(
                    f"This network cannot be saved as {format.name}, because {node.name} is of "
                    f"the kind '{node.kind}' and has no table. Save as {advice}."
                )
            expanded.append(node.name)
            node = replace(node, table=full_cpt(node), kind=CPT, strengths=(), experience=None)
        nodes.append(node)
    if expanded:
        notices.append(
            f"{format.name} lacks their kind of node, so these were saved as full tables with the "
            f"same probabilities, in which every entry is a parameter: {listing(expanded)}."
        )
    return nodes


def _convert_utilities(
    network: Network, format: FormatLimits, notices: list[str]
) -> Sequence[Utility]:
    """Keep all the utilities or none, since some of them alone would give another strategy."""
    utilities = network.utilities
    unusable = [utility.name for utility in utilities if utility.values is None]
    if unusable or (utilities and UTILITY not in format.kinds):
        cause = f"yodo cannot use {listing(unusable)}" if unusable else f"{format.name} has none"
        names = listing(utility.name for utility in utilities)
        notices.append(f"The saved file lacks every utility node, because {cause}: {names}.")
        return ()
    weighted_sums = [utility.name for utility in utilities if utility.kind not in format.kinds]
    if not weighted_sums:
        return utilities
    notices.append(
        f"{format.name} adds up its utilities, so the weights of {listing(weighted_sums)} were "
        "multiplied into them. The total is the same."
    )
    return _multiply_out_weights(network)


def _multiply_out_weights(network: Network) -> list[Utility]:
    """Replace the weighted sums by their terms, each multiplied by its weight in the total.

    The weight of a term u is w(u) = Σ c(s, u) w(s) over the sums s that contain it with the
    coefficient c(s, u). It is 1 for a utility that is in no sum. Coefficients may depend on
    decisions.
    """

    def combine(operation: np.ufunc, first: Utility, second: Utility) -> Utility:
        """Apply an operation to two tables, over the union of their parents."""
        parents = tuple(dict.fromkeys(first.parents + second.parents))
        shape = [len(network.nodes[parent].states) for parent in parents]
        if math.prod(shape) > MAX_EXPANDED_ENTRIES:
            raise ReportError(
                f"This network cannot be saved in this format: with its weights, {first.name} "
                f"would have over {MAX_EXPANDED_ENTRIES:,} entries. Save as .xdsl."
            )
        states = dict(zip(parents, np.indices(shape).reshape(-1, math.prod(shape)), strict=True))
        operands = []
        for utility in (first, second):
            rows = np.zeros(math.prod(shape), np.int64)
            for parent in utility.parents:
                rows = rows * len(network.nodes[parent].states) + states[parent]
            operands.append(np.asarray(utility.values)[rows])
        return replace(first, parents=parents, values=operation(*operands))

    utilities = network.utilities
    weights: dict[int, Utility] = {}
    one = Utility("1", values=np.ones(1))
    terms_first = TopologicalSorter(
        {position: utility.terms for position, utility in enumerate(utilities)}
    )
    for position in reversed(list(terms_first.static_order())):
        weighted_sum = utilities[position]
        for column, term in enumerate(weighted_sum.terms):
            coefficient = replace(weighted_sum, values=np.asarray(weighted_sum.values)[:, column])
            weight = combine(np.multiply, coefficient, weights.get(position, one))
            weights[term] = combine(np.add, weight, weights[term]) if term in weights else weight
    return [
        combine(np.multiply, utility, weights.get(position, one))
        for position, utility in enumerate(utilities)
        if utility.kind == UTILITY
    ]


def full_cpt(node: Node) -> Floats | None:
    """Return the CPT on [configuration of the parents, state], expanding a noisy-MAX node.

    The states of a noisy-MAX node run from the strongest to "off", so its state is the lowest index
    among the independent effects of its leak and its parents. These are folded in one at a time:

        P(min(Y, Z) = k) = P(Y = k) P(Z >= k) + P(Y > k) P(Z = k)
    """
    if node.kind != NOISY_MAX or node.table is None:
        return node.table
    width = len(node.states)
    if math.prod(map(len, node.strengths)) * width > MAX_EXPANDED_ENTRIES:
        raise ReportError(
            f"This network cannot be saved in this format: the full table of the noisy-MAX node "
            f"{node.name} would have over {MAX_EXPANDED_ENTRIES:,} entries. Save as .xdsl."
        )
    # Sums of products only: a difference of cumulative sums would lose the small probabilities.
    table = node.table[-1:]  # The leak
    first_row = 0
    for order in node.strengths:
        effect = node.table[first_row + np.argsort(order)]  # [parent's state, state]
        first_row += len(order)
        so_far = table[:, None]  # [configuration of the earlier parents, 1, state]
        table = so_far * (effect + _tail_sums(effect)) + _tail_sums(so_far) * effect
        table = table.reshape(-1, width)
    return table


def _tail_sums(rows: Floats) -> Floats:
    """Return P(X > k) for each state k, along the last axis."""
    tails = np.zeros_like(rows)
    tails[..., :-1] = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return tails


def _convert_names(
    nodes: Sequence[Node], utilities: Sequence[Utility], format: FormatLimits, notices: list[str]
) -> Network:
    """Change the names that the format does not allow."""
    old_names = [node.name for node in nodes] + [utility.name for utility in utilities]
    new_names = dict(
        zip(
            old_names,
            _unique_names(old_names, format.node_name, format.max_name_length),
            strict=True,
        )
    )
    changes = list(new_names.items())

    def renamed(part: _Part) -> _Part:
        # A node keeps its name as its display name, which queries accept too.
        label = part.label if part.label and part.slice is None else part.name
        return replace(
            part, name=new_names[part.name], label=format.forbidden_in_labels.sub(" ", label)
        )

    fitted = []
    for node in nodes:
        states = _unique_names(node.states, partial(format.forbidden_in_states(node).sub, "_"))
        changes += zip(node.states, states, strict=True)
        titles = tuple(title and _NOT_IN_TEXT.sub(" ", title) for title in node.titles)
        fitted.append(replace(renamed(node), states=states, titles=titles))
    if changed := dict.fromkeys(
        f"{before!r} to {after!r}" for before, after in changes if before != after
    ):
        notices.append(
            f"Some names cannot stand in {format.name} as they are, so an underscore replaces each "
            f"such character: {listing(changed)}."
        )
    return Network(tuple(fitted), utilities=tuple(map(renamed, utilities)))


def _unique_names(
    names: Sequence[str], change: Callable[[str], str], max_name_length: int | None = None
) -> tuple[str, ...]:
    """Change and shorten the names, and number any that would then be the same."""
    taken = set(map(canonical, names))
    result = []
    counts: Counter[str] = Counter()
    for name in names:
        new = stem = change(name)[:max_name_length]
        while new != name and canonical(new) in taken:
            counts[stem] += 1
            number = f"_{counts[stem] + 1}"
            stem_length = max_name_length - len(number) if max_name_length else None
            new = stem[:stem_length] + number
        taken.add(canonical(new))
        result.append(new)
    return tuple(result)


def _compatibility_notices(network: Network, format: FormatLimits) -> list[str]:
    """Warn of names that the format allows, but that a program which reads it may refuse."""
    names = [node.name for node in network.nodes]
    if format.name == "BIF":
        name_counts = Counter(map(str.lower, names))
        problematic = [
            name
            for name in names
            if name_counts[name.lower()] > 1 or _KEYWORD_TO_PGMPY.search(name)
        ]
        notice = (
            f"pgmpy's BIF reader stumbles over these names: {listing(problematic)}. "
            "Save as .xdsl to use the file there."
        )
    elif format.name == "XDSL":
        words = dict.fromkeys(word for node in network.nodes for word in (node.name, *node.states))
        problematic = [word for word in words if not _GENIE_NAME.fullmatch(word)]
        notice = (
            "GeNIe wants names of letters, digits and underscores that begin with a letter, so it "
            f"may not open this file. These were kept as they are: {listing(problematic, 5)}."
        )
    else:
        return []
    return [notice] if problematic else []
