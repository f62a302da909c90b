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
_AS_BNLEARN_WRITES = str.maketrans(dict.fromkeys(",{}()#%", "_"))


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def fold(name: str) -> str:
    """A name without its Unicode form, letter case or surrounding spaces."""
    return _composed(_composed(name).casefold())


class Names:
    """Looks a name up exactly, then in any Unicode form, then in any letter case.

    At each level of strictness a name beats an alias.
    """

    def __init__(self, names: Sequence[str], aliases: Sequence[str | None] = ()) -> None:
        self._levels = []
        for simplify in (str, _composed, fold):
            for group in (names, aliases):
                positions: dict[str, list[int]] = {}
                for position, name in enumerate(group):
                    if name is not None:
                        positions.setdefault(simplify(name), []).append(position)
                self._levels.append((simplify, positions))

    def matches(self, text: str) -> list[int]:
        """The positions found at the strictest level that finds any."""
        for simplify, positions in self._levels:
            if found := positions.get(simplify(text)):
                return found
        return []


_NODE_NAMES: WeakKeyDictionary[Network, Names] = WeakKeyDictionary()


def node_matches(network: Network, text: str) -> list[int]:
    """The nodes that this text could mean, by name or display name."""
    if text in network.index:
        return [network.index[text]]
    if network not in _NODE_NAMES:
        nodes = network.nodes
        _NODE_NAMES[network] = Names([n.name for n in nodes], [n.label for n in nodes])
    return _NODE_NAMES[network].matches(text)


def state_matches(node: Node, text: str) -> list[int]:
    """The states that this text could mean, by name or title. A number is never a position."""
    if text in node.states:
        return [node.states.index(text)]
    names = Names(node.states, node.titles)
    return names.matches(text) or names.matches(text.translate(_AS_BNLEARN_WRITES))


def roster(network: Network) -> str:
    """List the nodes for a message, and the utilities too, since those can be targets."""
    utilities = listing(utility.name for utility in network.utilities)
    more = f", and the utilities {utilities}" * bool(utilities)
    return listing(node.name for node in network.nodes) + more


def nearest(text: str, names: Sequence[str]) -> list[str]:
    """Up to three names that look like the text."""
    folded = {fold(name): name for name in names}
    return [folded[name] for name in difflib.get_close_matches(fold(text), folded, cutoff=0.6)]


def find_node(network: Network, text: str) -> int:
    found = node_matches(network, text)
    if len(found) == 1:
        return found[0]
    names = [node.name for node in network.nodes]
    if found:
        candidates = listing([names[position] for position in found])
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
    close = nearest(text, names + [node.label for node in network.nodes if node.label] + utilities)
    hint = f"Did you mean {' or '.join(close)}?" if close else f"Its nodes are {roster(network)}."
    raise QueryError(f"The network has no node '{text}'. {hint}")


def find_state(node: Node, text: str) -> int:
    found = state_matches(node, text)
    if len(found) == 1:
        return found[0]
    if found:
        candidates = listing([node.states[position] for position in found])
        raise QueryError(
            f"'{text}' could be any of {node.name}'s states {candidates}. Use the exact name."
        )
    if not node.states:
        raise QueryError(f"{node.name} is of the kind '{node.kind}' and has no states.")
    raise QueryError(f"{node.name} has no state '{text}'. Its states are {listing(node.states)}.")


def split_assignment(network: Network, text: str) -> tuple[int, str | None]:
    """Read `NODE=STATE` or `NODE`, where either name may itself hold an equals sign."""
    splits = [(name, state) for name, _, state in partitions(text, "=")]
    known = [(name, state) for name, state in splits if node_matches(network, name)]
    whole = [
        (name, state)
        for name, state in known
        if any(state_matches(network.nodes[at], state) for at in node_matches(network, name))
    ]
    if len(whole) > 1:
        readings = " or ".join(f"the state '{state}' of '{name}'" for name, state in whole)
        raise QueryError(f"'{text}' could mean {readings}. Rename one of these nodes.")
    if not whole and (not splits or node_matches(network, text)):
        return find_node(network, text), None
    name, state = (whole or known or splits)[0]
    return find_node(network, name), state


def utilities_named(network: Network, text: str) -> list[int]:
    """Find the utilities that a name means: one, all the copies of `Cost@t`, or all of `Cost`."""
    utilities = network.utilities
    if not utilities or text in network.index:
        return []
    shared = {at: table.name for table in network.shared_utilities for at in table.nodes}
    own = Names([each.name for each in utilities], [each.label for each in utilities])
    groups = (
        [each.base or each.name for each in utilities],
        [*map(shared.get, range(len(utilities)))],
    )
    return own.matches(text) or Names(*groups).matches(text)


def target_utilities(network: Network, text: str) -> list[int]:
    """Find the utilities that a target means, which may be `TOTAL`. A node's name wins."""
    if not network.utilities or node_matches(network, text):
        return []
    return utilities_named(network, text) or [TOTAL] * (fold(text) in TOTAL_NAMES)
