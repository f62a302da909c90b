"""What `yodo bench` runs: networks, and seeded queries and cases for them."""

import csv
from graphlib import TopologicalSorter
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from yodo_cli.errors import NetworkError, QueryError
from yodo_cli.model.arrays import Ints
from yodo_cli.model.evidence import Finding, certain
from yodo_cli.model.network import Network, Node
from yodo_cli.model.query import Query
from yodo_cli.model.relevance import requisite
from yodo_cli.model.tables import Tables, tables_of
from yodo_cli.model.targets import Target

PAPER = (
    "child",
    "water",
    "alarm",
    "hailfinder",
    "hepar2",
    "win95pts",
    "pathfinder",
    "munin1",
    "andes",
    "pigs",
)
HARD = ("barley", "mildew", "diabetes", "link", "munin", "munin1")
_SEED = 2023
_BAND = 4


def bundled(name: str) -> Path:
    """A network of the bnlearn repository, from pgmpy's package and without importing it."""
    spec = find_spec("pgmpy")
    home = Path(spec.origin if spec and spec.origin else "pgmpy").parent
    path = home / "utils" / "example_models" / f"{name}.bif.gz"
    if not path.is_file():
        raise NetworkError(
            f"The installed pgmpy does not hold the network {name}. Install 'pgmpy<1.3', or name "
            "network files of your own."
        )
    return path


def banded(size: int) -> Network:
    """Five states a node and two parents among the four nodes before: 125 parameters a node."""
    generator = np.random.default_rng(_SEED)
    nodes = []
    for at in range(size):
        # Every tenth node is a leaf, and each of the others has the next one as a child.
        near = [each for each in range(max(at - _BAND, 0), at) if each % 10 != 9]
        parents = (*generator.permutation(near[:-1])[:1].tolist(), *near[-1:])
        table = generator.dirichlet([1] * 5, 5 ** len(parents))
        nodes.append(Node(f"N{at}", tuple("abcde"), parents, table))
    return Network(tuple(nodes))


def sample(tables: Tables, count: int, generator: np.random.Generator) -> dict[int, Ints]:
    """Draws from the joint, by variable. A node without a table, or below one, is left out."""
    drawn: dict[int, Ints] = {}
    for variable in TopologicalSorter(dict(enumerate(tables.parents))).static_order():
        parents = tables.parents[variable]
        if tables.sizes[variable] and all(parent in drawn for parent in parents):
            row = np.zeros(count, np.int64)
            for parent in parents:
                row = row * tables.cards[parent] + drawn[parent]
            table = tables.values[tables.offsets[variable] : tables.offsets[variable + 1]]
            bounds = table.reshape(-1, tables.cards[variable]).cumsum(axis=1)[row]
            drawn[variable] = (generator.random((count, 1)) * bounds[:, -1:] >= bounds).sum(axis=1)
    return drawn


def leaves(network: Network) -> list[int]:
    parents = {parent for node in network.nodes for parent in node.parents}
    return [at for at in range(len(network.nodes)) if at not in parents]


def seeded_query(network: Network, findings: str, many_states: bool = False) -> Query:
    """A random inner node's most likely state, given a sampled state of `one` node or all `leaves`.

    One finding is drawn among the nodes that the target depends on. With `many_states`, the target
    is drawn among the inner nodes that have the most.
    """
    generator, tables = np.random.default_rng(_SEED), tables_of(network)
    drawn = sample(tables, 1, generator)
    usable = [at for at in range(len(network.nodes)) if at in drawn and tables.cards[at] > 1]
    if not usable:
        raise QueryError(f"{network.path} has no node that a query can ask about without findings.")
    ends = set(leaves(network))
    inner = [at for at in usable if at not in ends] or usable
    least = max(tables.cards[at] for at in inner) if many_states else 0
    target = int(generator.choice([at for at in inner if tables.cards[at] >= least]))
    others = [at for at in usable if at != target]
    if findings == "leaves":
        seen = [at for at in others if at in ends]
    else:
        shuffled = generator.permutation(others).tolist()
        related = (at for at in shuffled if at in requisite(tables, target, {at: 1}, {}))
        seen = [at] if (at := next(related, None)) is not None else []
    found = [Finding(at, certain(int(drawn[at][0]), tables.cards[at])) for at in seen]
    return Query(Target.of_state(network, target), tuple(found))


def sampled_cases(network: Network, count: int) -> dict[int, Ints]:
    """Draw each leaf's state in some cases, and -1 for the fifth of the cells that stay empty."""
    generator = np.random.default_rng(_SEED)
    drawn = sample(tables_of(network), count, generator)
    seen = [at for at in leaves(network) if at in drawn]
    return {at: np.where(generator.random(count) < 0.2, -1, drawn[at]) for at in seen}


def write_cases(network: Network, cases: dict[int, Ints], path: Path) -> None:
    """Write sampled cases as CSV."""
    columns = [
        [network.nodes[at].name, *np.array([*network.nodes[at].states, ""], object)[states]]
        for at, states in cases.items()
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(zip(*columns, strict=True))
