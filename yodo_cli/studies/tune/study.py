"""`tune`: the smallest changes to a network that meet some goals."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa

from yodo_cli import formats
from yodo_cli.analysis.edits import Edits, applied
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
from yodo_cli.report.changes import MOST_SHOWN, TuneResult, TuneStatus, achieved_columns
from yodo_cli.report.columns import flags, floats, integers, take, texts, to_floats
from yodo_cli.report.keys import keys_of
from yodo_cli.report.manifest import Manifest, source_of
from yodo_cli.report.registry import KEY_COLUMNS
from yodo_cli.specs import Given
from yodo_cli.spelling import option
from yodo_cli.studies.tune.constraints import Constraint, movable, unlocked
from yodo_cli.studies.tune.rounding import rounded_values
from yodo_cli.studies.tune.suggestions import ChangeSearch, Suggestions
from yodo_cli.text import counted, listing

EvidenceLayer = tuple[Given, Given]
"""The observations and the interventions from one source, such as a spec or the command line."""

SCOPES = ("parameter", "table", "network")

_NOISY_MAX_NOTICES = {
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
    """The result of tuning, together with what it takes to apply a suggestion."""

    network: Network
    goals: Sequence[Goal]
    edits: Edits
    """One for each suggestion, in the order of their ranks."""
    result: TuneResult

    def changed(self, pick: int) -> Network:
        """Apply the suggestion of this rank. A network that meets the goals stays as it is."""
        if self.result.status == "met":
            return self.network
        if not self.edits:
            raise QueryError("No change was found that meets the goals, so there is none to pick.")
        if not 1 <= pick <= len(self.edits):
            listed = counted(len(self.edits), "suggestion")
            raise QueryError(f"{option('pick', pick)} names no rank: the list has {listed}.")
        return with_values(self.network, applied(tables_of(self.network), self.edits[pick - 1]))

    def manifest(self, options: Options, notices: Sequence[str]) -> Manifest:
        """Describe the run. A manifest is strict JSON, so an infinite ratio is null there."""
        goals = [
            {column: None if value == np.inf else value for column, value in goal.items()}
            for goal in self.result.goals.to_pylist()
        ]
        state_values = {
            self.network.nodes[goal.target.node].name: goal.target.numerator
            for goal in self.goals
            if goal.target.node is not None
        }
        return {
            "network": source_of(self.network),
            "options": {
                "scope": self.result.scope,
                "normalize": False,
                "format": options.format,
                **asdict(_selection(options)),
                **self.network.read_options,
                "values": state_values,
            },
            "status": self.result.status,
            "goals": goals,
            "notices": list(notices),
        }


def _selection(options: Options) -> Selection:
    return Selection.of(options.only, options.skip, options.skip_certain)


def check_save(network: Network, path: Path, options: Options) -> None:
    """Refuse before the search a file that could not be saved after it."""
    formats.check_save_path(network, path, budget(options.memory_limit).free)


def find_changes(
    network: Network,
    wanted: Sequence[tuple[str, Sequence[EvidenceLayer]]],
    scope: str,
    options: Options,
    monitor: Monitor,
    pick: int = 1,
    shown: bool = False,
) -> Changes:
    """Tune a network. Each goal comes as text, with its layers of evidence.

    The `top` suggestions and all up to the `pick` are checked by inference, however long that
    takes. If they will be `shown`, they are rounded too.
    """
    goals = list(
        dict.fromkeys(_read_goal(network, text, layers, options) for text, layers in wanted)
    )
    for goal in goals:
        if goal.target.notice:
            monitor.notice(goal.target.notice)
    _check(goals, scope)
    free = unlocked(network, _selection(options))
    with monitor.progress("Tuning") as progress:
        resources = Resources(options.device, options.memory_limit, progress)
        constraints = [Constraint(network, goal, free, resources) for goal in goals]
        search = ChangeSearch(network, constraints, resources)
        status: TuneStatus
        if all(constraint.met for constraint in constraints):
            suggestions = Suggestions.none(len(goals))
            status = "met"
        else:
            suggestions = search.run(scope, max(options.top, pick))
            status = "found" if suggestions.edits else "unreachable"
        top = min(options.top, MOST_SHOWN)
        rounded = _round_shown(constraints, suggestions, scope, top, pick) if shown else {}
    for notice in search.notices:
        monitor.notice(notice)
    if scope in _NOISY_MAX_NOTICES and status != "met":
        _notify_of_noisy_max(network, movable(constraints), scope, monitor)
    closest = search.closest if status == "unreachable" else np.full(len(goals), np.nan)
    goals_table = pa.table(
        {
            "goal": texts([goal.text for goal in goals]),
            "given": texts([describe(network, goal.evidence) for goal in goals]),
            "bound": floats([goal.bound for goal in goals]),
            "value": floats([constraint.value for constraint in constraints]),
            "met": flags([constraint.met for constraint in constraints]),
            "closest": floats(closest),
        }
    )
    result = TuneResult(
        scope=scope,
        status=status,
        goals=goals_table,
        relations=[goal.relation for goal in goals],
        changes=_changes_table(network, suggestions, len(goals)),
        rounded=rounded,
    )
    return Changes(network, goals, suggestions.edits, result)


def _read_goal(
    network: Network, text: str, layers: Sequence[EvidenceLayer], options: Options
) -> Goal:
    """Read a goal. Where two layers have evidence on one node, the later one's holds."""
    by_node = {
        finding.node: finding
        for given, do in layers
        for finding in resolve_evidence(network, given, do)
    }
    return resolve_goal(network, text, tuple(by_node.values()), options.values)


def _notify_of_noisy_max(network: Network, parameters: Ints, scope: str, monitor: Monitor) -> None:
    """Say how this scope treats noisy-MAX nodes, if any of these parameters belongs to one."""
    positions = np.unique(tables_of(network).parameters.node[parameters])
    nodes = [network.nodes[position] for position in positions]
    if names := [node.name for node in nodes if node.kind == NOISY_MAX and node.parents]:
        monitor.notice(
            _NOISY_MAX_NOTICES[scope].format(
                listing(names), network=option("scope", "network"), only=option("only")
            )
        )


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


def _round_shown(
    constraints: Sequence[Constraint], suggestions: Suggestions, scope: str, top: int, pick: int
) -> dict[int, list[Decimal] | None]:
    """Round the suggestions whose new values a view of `top` rows shows in full, by rank."""
    one_parameter = scope == "parameter"
    ranks = {pick, *range(1, top + 1)} if one_parameter else {pick}
    rounded = {}
    for rank in ranks.intersection(range(1, len(suggestions.edits) + 1)):
        edit, listed = suggestions.edits[rank - 1], suggestions.listed_in(rank - 1)
        if one_parameter:
            rounded[rank] = rounded_values(constraints, edit, listed[:1], whole_rows=False)
        elif len(listed) <= top:
            rounded[rank] = rounded_values(constraints, edit, listed, whole_rows=True)
    return rounded


def _changes_table(network: Network, suggestions: Suggestions, goals: int) -> pa.Table:
    edits, listed = suggestions.edits, suggestions.listed
    suggestion = np.searchsorted(edits.bounds, listed, "right") - 1
    parameters, new_values = edits.parameters[listed], edits.values[listed]
    keys = take(keys_of(network), parameters)
    distances = suggestions.distances.take(suggestion)
    achieved = map(floats, suggestions.achieved[suggestion].T)
    return pa.table(
        {
            "rank": integers(suggestion + 1),
            **{name: keys[name] for name in (*KEY_COLUMNS, "value")},
            "new_value": floats(new_values),
            "change": floats(new_values - to_floats(keys["value"])),
            "cd_distance": floats(distances.cd),
            "kl_divergence": floats(distances.kl),
            **dict(zip(achieved_columns(goals), achieved, strict=True)),
            "kind": keys["kind"],
            "upper_bound": flags(distances.upper_bound),
            "copies": integers(tables_of(network).parameters.copies[parameters]),
        }
    )
