"""Match the queries and parameters of two reports by name, whatever order their files had."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from yodo_cli.model.network import NOISY_MAX
from yodo_cli.report.columns import Row, to_codes, to_floats, to_integers
from yodo_cli.report.stored import Report

T = TypeVar("T")
Pair = tuple[int | None, int | None]
"""Positions in the old and the new report. None on the side that has no such line."""


def paired(old: Sequence[T], new: Sequence[T], *keys: Callable[[T], Hashable]) -> list[Pair]:
    """Match by the first key, and what is left by the next. The removed come last."""
    partner: dict[int, int] = {}
    for key in keys:
        taken = set(partner.values())
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for at, item in enumerate(old):
            if at not in taken:
                waiting[key(item)].append(at)
        for at, item in enumerate(new):
            if at not in partner and (same := waiting.get(key(item))):
                partner[at] = same.popleft()
    removed = sorted(set(range(len(old))) - set(partner.values()))
    return [*((partner.get(at), at) for at in range(len(new))), *((at, None) for at in removed)]


def findings_keys(report: Report) -> Counter[str]:
    """Hash each query's findings, to the same number in any order of the nodes and their states."""
    keys: Counter[str] = Counter()
    for piece in report.pieces("evidence"):
        (query, ids), (node, nodes), (state, states) = map(to_codes, piece.columns[:3])
        weight, forced = to_floats(piece["likelihood"]), to_integers(piece["intervention"])
        names = [np.array([*map(hash, own), 0])[at] for own, at in ((nodes, node), (states, state))]
        mixed = np.zeros(len(piece), np.uint64)
        for part in (*names, np.nan_to_num(weight).view(np.int64), forced):
            # The finaliser of SplitMix64, so that no sum of lines equals another by its structure.
            mixed = (mixed ^ mixed >> 31) + part.astype(np.uint64)
            mixed = (mixed ^ mixed >> 30) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ mixed >> 27) * np.uint64(0x94D049BB133111EB)
        sums = np.zeros(len(ids), np.uint64)
        np.add.at(sums, query, mixed >> 16)
        keys.update(dict(zip(ids, sums.tolist(), strict=True)))
    return keys


@lru_cache(1024)
def target_key(target: str) -> str:
    """Write a target alike for any order of the states in its sets, and of its conditions."""
    sets = re.sub(r"(?<= in \{).*?(?=\}(?: & |$))", lambda m: _in_order(m[0], ", "), target)
    return _in_order(sets, " & ")


def _in_order(text: str, sign: str) -> str:
    return sign.join(sorted(text.split(sign)))


def paired_queries(old: Sequence[Row], new: Sequence[Row]) -> list[Pair]:
    """Match queries. Cases without ids are numbered, so the question counts for more than the id.

    Each line has its key from `findings_keys` as `findings`, and from `target_key` as `asked`.
    """
    return paired(
        old,
        new,
        lambda line: (line["query"], line["asked"], line["findings"]),
        lambda line: (line["asked"], line["target_state"], line["findings"]),
        lambda line: (line["asked"], line["findings"], _named_state(line)),
        lambda line: (line["query"], line["asked"]),
    )


def _named_state(line: Row) -> str | None:
    """Give the state that a query names, unless it may just have asked for the most likely one."""
    return None if line["target_state"] in (None, line["most_likely"]) else line["target_state"]


def parameter_keys(lines: pa.Table, graph: Mapping[str, Row]) -> list[Hashable]:
    """Key each line by what its row means, since `row` depends on the order of the parents."""
    rows: dict[tuple[str, int], Any] = {}

    def meaning(name: str, row: int, text: str) -> Hashable:
        node = graph.get(name)
        if node is None or node["kind"] == NOISY_MAX:
            return text
        if not node["states"]:  # A utility, whose parents may be other utilities.
            return frozenset(text.split(", "))
        states = [graph[parent]["states"] for parent in node["parents"]]
        picks = np.unravel_index(row, list(map(len, states))) if states else ()
        return frozenset(
            (p, own[at]) for p, own, at in zip(node["parents"], states, picks, strict=True)
        )

    keys: list[Hashable] = []
    columns = (lines[name].to_pylist() for name in ("node", "row", "state", "parents"))
    for node, row, state, parents in zip(*columns, strict=True):
        if (node, row) not in rows:
            rows[node, row] = meaning(node, row, parents)
        keys.append((node, state, rows[node, row]))
    return keys
