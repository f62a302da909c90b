"""`tune`: the smallest changes to a network that meet some goals."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from yodo_cli import formats
from yodo_cli.analysis.edits import Edit, Edits, applied
from yodo_cli.engine.budget import budget
from yodo_cli.engine.inference import Resources
from yodo_cli.errors import QueryError
from yodo_cli.model.arrays import Ints
from yodo_cli.model.network import NOISY_MAX, Network
from yodo_cli.model.tables import tables_of, with_values
from yodo_cli.options import Monitor, Options
from yodo_cli.parsing.evidence import describe, resolve_evidence
from yodo_cli.parsing.goals import Goal, resolve_goal
from yodo_cli.parsing.selection import Selection
from yodo_cli.report.columns import flags, floats, integers, take, texts, to_floats
from yodo_cli.report.keys import keys_of
from yodo_cli.report.manifest import Manifest, source_of
from yodo_cli.report.registry import KEY_COLUMNS
from yodo_cli.specs import Given
from yodo_cli.spelling import option
from yodo_cli.studies.tune.constraints import Constraint, movable, unlocked
from yodo_cli.studies.tune.rounding import typed_values
from yodo_cli.studies.tune.suggestions import ChangeSearch, Suggestions
from yodo_cli.text import counted, listing

Layer = tuple[Given, Given]
"""Findings, and interventions."""

MOST_SHOWN = 1000
"""Lines of one table in the terminal."""
SCOPES = ("parameter", "table", "network")

_NOISY = {
    "table": (
        "In a noisy-MAX node ({}), each cause's links count as one table, and so does the leak. "
        "To move them together, use {network} with {only}."
    ),
    "network": (
        "For a noisy-MAX node ({}), the search minimises the divergence of the links and the "
        "leak themselves, which is an upper bound on their share of the KL divergence."
    ),
}


@dataclass(frozen=True, eq=False)
class Changes:
    """What it takes to meet the goals."""

    network: Network
    scope: str
    status: Literal["found", "met", "unreachable"]
    goals: pa.Table
    table: pa.Table
    """The lines of one suggestion share a `rank`."""
    edits: Edits
    wanted: Sequence[Goal]
    typed: Mapping[int, Sequence[Decimal] | None]
    """By rank, for the suggestions that are shown whole: new values that work as they are typed."""

    def changed(self, pick: int) -> Network:
        """Apply the suggestion of this rank. A network that meets the goals stays as it is."""
        if self.status == "met":
            return self.network
        if not self.edits:
            raise QueryError("No change was found that meets the goals, so there is none to pick.")
        if not 1 <= pick <= len(self.edits):
            there = counted(len(self.edits), "suggestion")
            raise QueryError(f"{option('pick', pick)} names no rank: the list has {there}.")
        return with_values(self.network, applied(tables_of(self.network), self.edits[pick - 1]))

    def manifest(self, options: Options) -> Manifest:
        """Describe the run. That is strict JSON, so an infinite ratio is null there."""
        goals = [
            {key: None if value == np.inf else value for key, value in goal.items()}
            for goal in self.goals.to_pylist()
        ]
        how: Manifest = {"scope": self.scope, "normalize": False, "format": options.format}
        how |= asdict(_selection(options)) | dict(self.network.read_options)
        means = [goal.target for goal in self.wanted if goal.target.node is not None]
        how["values"] = {self.network.nodes[each.nodes[0]].name: each.numerator for each in means}
        head = {"network": source_of(self.network), "options": how}
        return head | {"status": self.status, "goals": goals}


def _selection(options: Options) -> Selection:
    return Selection.of(options.only, options.skip, options.skip_certain)


def check_save(network: Network, path: Path, options: Options) -> None:
    """Refuse before the search a file that could not be saved after it."""
    formats.check_save_path(network, path, budget(options.memory_limit).free)


def find_changes(
    network: Network,
    wanted: Sequence[tuple[str, Sequence[Layer]]],
    scope: str,
    options: Options,
    monitor: Monitor,
    pick: int = 1,
    shown: bool = False,
) -> Changes:
    """Tune a network. Each goal comes as text, with its layers of findings.

    However long it takes, the `top` suggestions and all up to the `pick` get their `achieved`.
    If they will be `shown`, they are rounded too.
    """
    goals = list(dict.fromkeys(_goal(network, *each, options) for each in wanted))
    for goal in goals:
        if goal.target.notice:
            monitor.notice(goal.target.notice)
    _check(goals, scope)
    free = unlocked(network, _selection(options))
    with monitor.progress("Tuning") as progress:
        resources = Resources(options.device, options.memory_limit, progress)
        constraints = [Constraint(network, goal, free, resources) for goal in goals]
        met, search = (
            [each.met for each in constraints],
            ChangeSearch(network, constraints, resources),
        )
        changes = (
            Suggestions.none(len(goals)) if all(met) else search.run(scope, max(options.top, pick))
        )
        typed = (
            _typed(constraints, changes, scope, min(options.top, MOST_SHOWN), pick) if shown else {}
        )
    if scope in _NOISY and not all(met) and (noisy := _noisy_nodes(network, movable(constraints))):
        search.notices.append(
            _NOISY[scope].format(
                listing(noisy), network=option("scope", "network"), only=option("only")
            )
        )
    for notice in search.notices:
        monitor.notice(notice)
    standing = {
        "goal": texts([goal.text for goal in goals]),
        "given": texts([describe(network, goal.evidence) for goal in goals]),
        "bound": floats([goal.bound for goal in goals]),
        "value": floats([each.value for each in constraints]),
        "met": flags(met),
        "closest": floats([np.nan] * len(goals) if changes.edits or all(met) else search.closest),
    }
    return Changes(
        network,
        scope,
        "met" if all(met) else "found" if changes.edits else "unreachable",
        pa.table(standing),
        _changes_table(network, changes, len(goals)),
        changes.edits,
        goals,
        typed,
    )


def _goal(network: Network, text: str, layers: Sequence[Layer], options: Options) -> Goal:
    """Read a goal. Of two findings on one node, the later layer's holds."""
    findings = {f.node: f for layer in layers for f in resolve_evidence(network, *layer)}
    return resolve_goal(network, text, tuple(findings.values()), options.values)


def _noisy_nodes(network: Network, parameters: Ints) -> list[str]:
    nodes = (network.nodes[at] for at in np.unique(tables_of(network).parameters.node[parameters]))
    return [node.name for node in nodes if node.kind == NOISY_MAX and node.parents]


def _check(goals: Sequence[Goal], scope: str) -> None:
    if scope not in SCOPES:
        raise QueryError(f"There is no scope '{scope}'. Choose parameter, table or network.")
    if not goals:
        raise QueryError(
            f'Say what the answer should be, as in {option("want")} "NODE=STATE <= 0.2", or '
            "with [[goals]] in a spec."
        )
    if scope == "table" and len(goals) > 1:
        raise QueryError(
            f"{option('scope', 'table')} takes one goal. For several, use "
            f"{option('scope', 'network')}, with {option('only', 'NODE')} to keep the change in "
            "one table."
        )


def _typed(
    constraints: Sequence[Constraint],
    changes: Suggestions,
    scope: str,
    top: int,
    pick: int,
) -> dict[int, list[Decimal] | None]:
    """Round the suggestions whose new values a view of `top` lines shows, by rank."""
    single, typed = scope == "parameter", {}
    for rank in {pick, *range(1, 1 + top * single)}.intersection(range(1, len(changes.edits) + 1)):
        lines = changes.lines(rank - 1)[: 1 if single else None]
        if single or len(lines) <= top:
            typed[rank] = typed_values(constraints, changes.edits[rank - 1], lines, not single)
    return typed


def achieved_columns(goals: int) -> list[str]:
    return ["achieved", *(f"achieved_{place}" for place in range(2, goals + 1))]


def _changes_table(network: Network, changes: Suggestions, goals: int) -> pa.Table:
    owner, far = (
        np.searchsorted(changes.edits.bounds, changes.listed, "right") - 1,
        changes.distances,
    )
    lines = Edit(changes.edits.parameters[changes.listed], changes.edits.values[changes.listed])
    keys, achieved = take(keys_of(network), lines.parameters), changes.achieved[owner].T
    columns = {
        "rank": integers(owner + 1),
        **{name: keys[name] for name in (*KEY_COLUMNS, "value")},
        "new_value": floats(lines.values),
        "change": floats(lines.values - to_floats(keys["value"])),
        "cd_distance": floats(far.cd[owner]),
        "kl_divergence": floats(far.kl[owner]),
        **dict(zip(achieved_columns(goals), map(floats, achieved), strict=True)),
    }
    columns |= {"kind": keys["kind"], "upper_bound": flags(far.upper_bound[owner])}
    copies = tables_of(network).parameters.copies[lines.parameters]
    return pa.table(columns | {"copies": integers(copies)})
