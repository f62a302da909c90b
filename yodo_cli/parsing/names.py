"""Match the names that a user types against those of a network."""

import difflib
import unicodedata
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from yodo_cli.errors import QueryError
from yodo_cli.model.network import Network, Node
from yodo_cli.model.payoffs import TOTAL, TOTAL_NAMES
from yodo_cli.parsing.ambiguity import partitions
from yodo_cli.spelling import option
from yodo_cli.text import listing

# bnlearn saves the state (0,10] as _0_10], while its user's data keep the real label.
_BNLEARN_SPELLING = str.maketrans(dict.fromkeys(",{}()#%", "_"))


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def fold(name: str) -> str:
    """Normalise a name's Unicode form and letter case, and strip the spaces around it."""
    return _composed(_composed(name).casefold())


class _NameIndex:
    """Looks a name up exactly, then in any Unicode form, then in any letter case.

    At each level of strictness, a name takes precedence over an alias.
    """

    def __init__(self, names: Sequence[str], aliases: Sequence[str | None] = ()) -> None:
        self._levels = []
        for normalise in (str, _composed, fold):
            for group in (names, aliases):
                positions: dict[str, list[int]] = {}
                for position, name in enumerate(group):
                    if name is not None:
                        positions.setdefault(normalise(name), []).append(position)
                self._levels.append((normalise, positions))

    def matches(self, text: str) -> list[int]:
        """Return the positions that match at the strictest level that has any match."""
        for normalise, positions in self._levels:
            if matches := positions.get(normalise(text)):
                return matches
        return []


_NODE_INDEXES: WeakKeyDictionary[Network, _NameIndex] = WeakKeyDictionary()


def node_matches(network: Network, text: str) -> list[int]:
    """List the nodes that this text could mean, by name or display name."""
    if text in network.index:
        return [network.index[text]]
    if network not in _NODE_INDEXES:
        nodes = network.nodes
        _NODE_INDEXES[network] = _NameIndex(
            [node.name for node in nodes], [node.label for node in nodes]
        )
    return _NODE_INDEXES[network].matches(text)


def state_matches(node: Node, text: str) -> list[int]:
    """List the states that this text could mean, by name or title, but never by position."""
    if text in node.states:
        return [node.states.index(text)]
    names = _NameIndex(node.states, node.titles)
    return names.matches(text) or names.matches(text.translate(_BNLEARN_SPELLING))


def list_targets(network: Network) -> str:
    """List the nodes for a message, and the utilities too, since those can be targets."""
    text = listing(node.name for node in network.nodes)
    if network.utilities:
        text += f", and the utilities {listing(utility.name for utility in network.utilities)}"
    return text


def nearest(text: str, names: Sequence[str]) -> list[str]:
    """Return up to three names that resemble the text."""
    folded = {fold(name): name for name in names}
    return [folded[name] for name in difflib.get_close_matches(fold(text), folded, cutoff=0.6)]


def find_node(network: Network, text: str) -> int:
    """Return the position of the one node that a text means, or raise `QueryError`."""
    matches = node_matches(network, text)
    if len(matches) == 1:
        return matches[0]
    names = [node.name for node in network.nodes]
    if matches:
        candidates = listing([names[position] for position in matches])
        raise QueryError(f"'{text}' could be any of the nodes {candidates}. Use the exact name.")
    bases = {fold(text), fold(text.rpartition("@")[0])}
    if slices := [node.name for node in network.nodes if node.base and fold(node.base) in bases]:
        raise QueryError(
            f"'{text.strip()}' needs one of this dynamic network's slices. "
            f"Name one from {slices[0]} to {slices[-1]}."
        )
    utilities = [utility.name for utility in network.utilities]
    if fold(text) in map(fold, utilities):
        raise QueryError(
            f"{text} is a utility, which has no states or probabilities. It can be a whole "
            f"target, as in {option('target', text)}, and yodo decide ranks its numbers."
        )
    similar = nearest(
        text, names + [node.label for node in network.nodes if node.label] + utilities
    )
    hint = (
        f"Did you mean {' or '.join(similar)}?"
        if similar
        else f"Its nodes are {list_targets(network)}."
    )
    raise QueryError(f"The network has no node '{text}'. {hint}")


def find_state(node: Node, text: str) -> int:
    """Return the position of the one state that a text means, or raise `QueryError`."""
    matches = state_matches(node, text)
    if len(matches) == 1:
        return matches[0]
    if matches:
        candidates = listing([node.states[position] for position in matches])
        raise QueryError(
            f"'{text}' could be any of {node.name}'s states {candidates}. Use the exact name."
        )
    if not node.states:
        raise QueryError(f"{node.name} is of the kind '{node.kind}' and has no states.")
    raise QueryError(f"{node.name} has no state '{text}'. Its states are {listing(node.states)}.")


def split_assignment(network: Network, text: str) -> tuple[int, str | None]:
    """Read `NODE=STATE` or `NODE`, where either name may itself hold an equals sign."""
    splits = [(name, state) for name, _, state in partitions(text, "=")]
    with_node = [(name, state) for name, state in splits if node_matches(network, name)]
    with_state = [
        (name, state)
        for name, state in with_node
        if any(state_matches(network.nodes[node], state) for node in node_matches(network, name))
    ]
    if len(with_state) > 1:
        readings = " or ".join(f"the state '{state}' of '{name}'" for name, state in with_state)
        raise QueryError(f"'{text}' could mean {readings}. Rename one of these nodes.")
    if not with_state and (not splits or node_matches(network, text)):
        return find_node(network, text), None
    name, state = (with_state or with_node or splits)[0]
    return find_node(network, name), state


def utilities_named(network: Network, text: str) -> list[int]:
    """Find the utilities that a name means: one, all the copies of `Cost@t`, or all of `Cost`."""
    utilities = network.utilities
    if not utilities or text in network.index:
        return []
    names = [utility.name for utility in utilities]
    labels = [utility.label for utility in utilities]
    if matches := _NameIndex(names, labels).matches(text):
        return matches
    shared = {copy: table.name for table in network.shared_utilities for copy in table.nodes}
    base_names = [utility.base or utility.name for utility in utilities]
    shared_names = [shared.get(position) for position in range(len(utilities))]
    return _NameIndex(base_names, shared_names).matches(text)


def target_utilities(network: Network, text: str) -> list[int]:
    """Find the utilities that a target means, which may be `TOTAL`. A node's name wins."""
    if not network.utilities or node_matches(network, text):
        return []
    if utilities := utilities_named(network, text):
        return utilities
    return [TOTAL] if fold(text) in TOTAL_NAMES else []
