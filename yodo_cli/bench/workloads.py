"""What `yodo bench` runs: networks, and seeded queries and cases for them."""

import csv
from graphlib import TopologicalSorter
from importlib.util import find_spec
from itertools import islice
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
    """Find a network of the bnlearn repository in pgmpy's package, without importing pgmpy."""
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
    """Generate a network of bounded treewidth, with about 125 parameters for each node.

    A node has five states, and two parents among the four nodes before it.
    """
    generator = np.random.default_rng(_SEED)
    nodes = []
    for index in range(size):
        # Every tenth node is a leaf, and each of the others has the next one as a child.
        candidates = [
            earlier for earlier in range(max(index - _BAND, 0), index) if earlier % 10 != 9
        ]
        parents = (*generator.permutation(candidates[:-1])[:1].tolist(), *candidates[-1:])
        table = generator.dirichlet([1] * 5, 5 ** len(parents))
        nodes.append(Node(f"N{index}", tuple("abcde"), parents, table))
    return Network(tuple(nodes))


def sample(tables: Tables, count: int, generator: np.random.Generator) -> dict[int, Ints]:
    """Forward-sample the variables. One without a CPT is left out, and so are its descendants."""
    samples: dict[int, Ints] = {}
    for variable in TopologicalSorter(dict(enumerate(tables.parents))).static_order():
        parents = tables.parents[variable]
        if tables.sizes[variable] and all(parent in samples for parent in parents):
            row = np.zeros(count, np.int64)
            for parent in parents:
                row = row * tables.cards[parent] + samples[parent]
            table = tables.values[tables.offsets[variable] : tables.offsets[variable + 1]]
            cumulative = table.reshape(-1, tables.cards[variable]).cumsum(axis=1)[row]
            uniform = generator.random((count, 1)) * cumulative[:, -1:]
            samples[variable] = (uniform >= cumulative).sum(axis=1)
    return samples


def leaves(network: Network) -> list[int]:
    """List the nodes without children."""
    parents = {parent for node in network.nodes for parent in node.parents}
    return [position for position in range(len(network.nodes)) if position not in parents]


def seeded_query(network: Network, findings: str, many_states: bool = False) -> Query:
    """Ask for a random inner node's most likely state, given sampled evidence.

    `findings` is `leaves` to observe all of those, or `one` to observe a single node that is
    relevant to the target. With `many_states`, the target is among the inner nodes with the most.
    """
    generator = np.random.default_rng(_SEED)
    tables = tables_of(network)
    samples = sample(tables, 1, generator)
    usable = [
        node for node in range(len(network.nodes)) if node in samples and tables.cards[node] > 1
    ]
    if not usable:
        raise QueryError(f"{network.path} has no node that a query can ask about without findings.")
    leaf_nodes = set(leaves(network))
    inner = [node for node in usable if node not in leaf_nodes] or usable
    min_states = max(tables.cards[node] for node in inner) if many_states else 0
    target = int(generator.choice([node for node in inner if tables.cards[node] >= min_states]))
    others = [node for node in usable if node != target]
    if findings == "leaves":
        observed = [node for node in others if node in leaf_nodes]
    else:
        shuffled = generator.permutation(others).tolist()
        related = (node for node in shuffled if node in requisite(tables, target, {node: 1}, {}))
        observed = list(islice(related, 1))
    evidence = [
        Finding(node, certain(int(samples[node][0]), tables.cards[node])) for node in observed
    ]
    return Query(Target.of_state(network, target), tuple(evidence))


def sampled_cases(network: Network, count: int) -> dict[int, Ints]:
    """Sample each leaf's state on [case]. A fifth of the cells are missing, and hold -1."""
    generator = np.random.default_rng(_SEED)
    samples = sample(tables_of(network), count, generator)
    observed = [node for node in leaves(network) if node in samples]
    return {node: np.where(generator.random(count) < 0.2, -1, samples[node]) for node in observed}


def case_evidence(network: Network, cases: dict[int, Ints], case: int) -> tuple[Finding, ...]:
    """Return the evidence of one of the `sampled_cases`."""
    return tuple(
        Finding(node, certain(int(states[case]), len(network.nodes[node].states)))
        for node, states in cases.items()
        if states[case] >= 0
    )


def write_cases(network: Network, cases: dict[int, Ints], path: Path) -> None:
    """Write sampled cases as CSV."""
    columns = []
    for position, states in cases.items():
        node = network.nodes[position]
        # The state -1 selects the empty text.
        texts = np.array([*node.states, ""], object)
        columns.append([node.name, *texts[states]])
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(zip(*columns, strict=True))
