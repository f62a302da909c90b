"""Match the queries and parameters of two reports by name, whatever order their files had."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
import pyarrow as pa

from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import NOISY_MAX
from yodo_cli.report.columns import Row, to_codes, to_floats, to_integers
from yodo_cli.report.stored import Report

T = TypeVar("T")
Pair = tuple[int | None, int | None]
"""Positions in the old and the new report. None on the side that lacks the item."""


def paired(old: Sequence[T], new: Sequence[T], *keys: Callable[[T], Hashable]) -> list[Pair]:
    """Match items by the first key, and those that are left by the next. The removed come last."""
    old_of_new: dict[int, int] = {}
    for key in keys:
        matched = set(old_of_new.values())
        unmatched: dict[Hashable, deque[int]] = defaultdict(deque)
        for position, item in enumerate(old):
            if position not in matched:
                unmatched[key(item)].append(position)
        for position, item in enumerate(new):
            if position not in old_of_new and (candidates := unmatched.get(key(item))):
                old_of_new[position] = candidates.popleft()
    pairs: list[Pair] = [(old_of_new.get(position), position) for position in range(len(new))]
    removed = sorted(set(range(len(old))) - set(old_of_new.values()))
    return pairs + [(position, None) for position in removed]


def evidence_keys(report: Report) -> Counter[str]:
    """Hash each query's evidence, to the same number in any order of the nodes and their states."""
    keys: Counter[str] = Counter()
    for piece in report.pieces("evidence"):
        fields = (
            _hashed_texts(piece["node"]),
            _hashed_texts(piece["state"]),
            np.nan_to_num(to_floats(piece["likelihood"])).view(np.int64),
            to_integers(piece["intervention"]),
        )
        hashes = np.zeros(len(piece), np.uint64)
        for field in fields:
            # The finaliser of SplitMix64, so that no sum of rows equals another by its structure.
            hashes = (hashes ^ hashes >> 31) + field.astype(np.uint64)
            hashes = (hashes ^ hashes >> 30) * np.uint64(0xBF58476D1CE4E5B9)
            hashes = (hashes ^ hashes >> 27) * np.uint64(0x94D049BB133111EB)
        query, ids = to_codes(piece["query"])
        sums = np.zeros(len(ids), np.uint64)
        np.add.at(sums, query, hashes >> 16)
        keys.update(dict(zip(ids, sums.tolist(), strict=True)))
    return keys


def _hashed_texts(column: pa.ChunkedArray) -> Ints:
    """Hash each cell of a text column. A null has the code -1, and so gets the final 0."""
    codes, values = to_codes(column)
    return np.array([*map(hash, values), 0])[codes]


@lru_cache(1024)
def target_key(target: str) -> str:
    """Write a target alike for any order of the states in its sets, and of its conditions."""
    set_members = r"(?<= in \{).*?(?=\}(?: & |$))"
    with_sorted_sets = re.sub(set_members, lambda match: _sorted_list(match[0], ", "), target)
    return _sorted_list(with_sorted_sets, " & ")


def _sorted_list(text: str, separator: str) -> str:
    return separator.join(sorted(text.split(separator)))


def paired_queries(old: Sequence[Row], new: Sequence[Row]) -> list[Pair]:
    """Match queries. Cases without ids are numbered, so the question counts for more than the id.

    Each row needs an `evidence_key` and a `target_key`, from the functions of those names.
    """
    return paired(
        old,
        new,
        lambda row: (row["query"], row["target_key"], row["evidence_key"]),
        lambda row: (row["target_key"], row["target_state"], row["evidence_key"]),
        lambda row: (row["target_key"], row["evidence_key"], _named_state(row)),
        lambda row: (row["query"], row["target_key"]),
    )


def _named_state(row: Row) -> str | None:
    """Give the state that a query names, unless it may just have asked for the most likely one."""
    return None if row["target_state"] in (None, row["most_likely"]) else row["target_state"]


def parameter_keys(parameters: pa.Table, graph: Mapping[str, Row]) -> list[Hashable]:
    """Key each parameter by its parent configuration. Its `row` depends on the parents' order."""
    configurations: dict[tuple[str, int], Hashable] = {}
    keys: list[Hashable] = []
    columns = (parameters[name].to_pylist() for name in ("node", "row", "state", "parents"))
    for node, row, state, parents in zip(*columns, strict=True):
        if (node, row) not in configurations:
            configurations[node, row] = _configuration(graph, node, row, parents)
        keys.append((node, state, configurations[node, row]))
    return keys


def _configuration(graph: Mapping[str, Row], name: str, row: int, parents: str) -> Hashable:
    """Identify a row of a node's table. `parents` is the text that the report has for it."""
    node = graph.get(name)
    if node is None or node["kind"] == NOISY_MAX:
        return parents
    if not node["states"]:  # A utility, whose parents may be other utilities.
        return frozenset(parents.split(", "))
    parent_states = [graph[parent]["states"] for parent in node["parents"]]
    indices = np.unravel_index(row, list(map(len, parent_states))) if parent_states else ()
    return frozenset(
        (parent, states[index])
        for parent, states, index in zip(node["parents"], parent_states, indices, strict=True)
    )
