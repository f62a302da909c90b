"""The best strategy of one query: its value, each option's, its ties, and its rules in words."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from yodo_cli.analysis.decide.choices import best_options
from yodo_cli.analysis.decide.rules import rules_of
from yodo_cli.analysis.formulas import difference
from yodo_cli.engine.inference import log10_scale
from yodo_cli.model.arrays import Bools, Floats, Ints
from yodo_cli.model.decisions import Policy
from yodo_cli.model.network import Node
from yodo_cli.model.payoffs import GAIN, LOSS, NOTHING
from yodo_cli.studies.decide.evaluation import ANY
from yodo_cli.studies.decide.solver import Solver
from yodo_cli.text import counted, listing

_ALMOST_NEVER = 1e-6
_LONGEST_NAME = 200
_PARTS = (NOTHING, GAIN, LOSS)


@dataclass(frozen=True, eq=False)
class Choices:
    """One decision under the best strategy. Every array has the first axis [situation]."""

    policy: Policy
    span: slice
    """Its situations within a whole strategy."""
    chosen: Ints
    reach: Floats
    """The probability of each situation under the best strategy."""
    values: Floats
    """[situation, option]: the expected utility. NaN where no strategy meets the situation."""
    tied: Bools
    """[situation, option]: whether it is as good as the chosen one."""


class Strategy:
    """A solved diagram. If the evidence is not `possible`, no other result is set."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.diagram = solver.diagram
        self._nodes = self.diagram.model.network.nodes
        self._scale = self.diagram.model.payoffs.scale
        evidence = solver.quick.expected(solver.values, solver.undecided())[1]
        self.possible = bool(evidence[0] > -np.inf)
        if not self.possible:
            return
        self.engine_log10_evidence = solver.quick.reference = solver.full.reference = float(
            evidence[0]
        )
        """log10 P(evidence) as the engine has it, with each likelihood scaled to a maximum of 1."""
        scaled = self.engine_log10_evidence + log10_scale(self.diagram.query)
        self.log10_evidence = scaled if self.diagram.query.evidence else 0.0
        self.best = solver.solve(solver.values)
        self.parts = solver.quick.expected(solver.values, self.best)[0][:, 0]
        """The expected gains and losses, as fractions of the payoffs' scale."""
        self.value = float(difference(*self.parts[:, None])[0] * self._scale)
        self.decisions = self._decisions()
        """In the order of time."""

    def _decisions(self) -> list[Choices]:
        decisions = self._evaluate_policies()
        some_impossible = any(np.isnan(choices.values).any() for choices in decisions)
        if some_impossible and self._choose_in_impossible_situations(decisions):
            decisions = self._evaluate_policies()
        # No utility depends on an idle decision, so all its options tie.
        for decision in self.diagram.policies.idle:
            policy = Policy(decision, (), 1, len(self._nodes[decision].states))
            values = np.full((1, policy.options), self.value)
            decisions.append(
                Choices(
                    policy,
                    span=slice(0),
                    chosen=np.zeros(1, np.int64),
                    reach=np.ones(1),
                    values=values,
                    tied=np.isfinite(values),
                )
            )
        rank = self.diagram.model.timeline.rank
        return sorted(decisions, key=lambda choices: rank[choices.policy.decision])

    def _evaluate_policies(self) -> list[Choices]:
        solver = self.solver
        sizes = [policy.size for policy in solver.policies]
        if not sizes:
            return []
        weighted_utility = solver.full.weighted_utility(
            solver.values, self.best, range(len(sizes)), _PARTS
        )[..., 0]
        pieces = np.split(weighted_utility, np.cumsum(sizes)[:-1], axis=1)
        return [self._choices(number, piece) for number, piece in enumerate(pieces)]

    def _choices(self, number: int, weighted_utility: Floats) -> Choices:
        solver = self.solver
        policy = solver.policies[number]
        weighted_utility = weighted_utility.reshape(3, policy.situations, policy.options)
        reach = weighted_utility[NOTHING, :, 0] / weighted_utility[NOTHING, :, 0].sum()
        if not reach.all() and solver.trials == 1:
            # Value the options in situations that only other earlier choices lead to.
            relaxed = self.best.copy()
            relaxed[self.diagram.policy_offsets[number + 1] :] = ANY
            other = solver.full.weighted_utility(
                solver.values, relaxed, range(number, number + 1), _PARTS
            )
            weighted_utility = np.where(
                reach[:, None] > 0, weighted_utility, other.reshape(weighted_utility.shape)
            )
        nothing, gains, losses = weighted_utility
        with np.errstate(invalid="ignore", divide="ignore"):
            values = difference(gains, losses) / nothing * self._scale
        tied = best_options((gains - losses)[..., None], (gains + losses)[..., None])[..., 0]
        span = slice(*self.diagram.policy_offsets[number : number + 2])
        return Choices(policy, span, self.best[span, 0], reach, values, tied)

    def _choose_in_impossible_situations(self, decisions: list[Choices]) -> bool:
        """Where a situation cannot occur, choose as if each 0 in the CPTs were merely small.

        The expected utility stays the same, but the choice is then sensible when such a 0 is
        edited. This writes into `best`, and tells whether any choice has changed.
        """
        tables = self.diagram.model.total.tables
        entry = tables.parameters.entry
        row = tables.parameters.row_id
        if tables.values[entry].all():
            return False
        softened = tables.values[entry].clip(_ALMOST_NEVER)
        values = tables.with_parameters(softened / np.bincount(row, softened)[row])[:, None]
        before = self.best.copy()
        other = self.solver.solve(values, self.best)
        for choices in decisions:
            np.putmask(choices.chosen, np.isnan(choices.values[:, 0]), other[choices.span, 0])
        return not np.array_equal(before, self.best)

    def choice_text(self, policy: Policy, situation: int, option: int) -> str:
        """Write `Drill=no if Test=yes, Seismic=diffuse`."""
        decision = self._nodes[policy.decision]
        choice = f"{decision.name}={decision.states[option]}"
        [known] = situation_texts(
            [self._nodes[node] for node in policy.known], np.array([situation])
        )
        return f"{choice} if {known}" if known else choice

    def first_change(self, rival: Ints, reach: Floats | None = None) -> str | None:
        """Name another strategy's first different choice, in the likeliest situation that has one.

        `rival` and `reach` have the axis [situation]. By default that is the reach under this one.
        """
        for choices in self.decisions:
            if choices.span.stop:
                differing = choices.reach if reach is None else reach[choices.span]
                differing = differing * (rival[choices.span] != choices.chosen)
                if differing.any():
                    situation = int(differing.argmax())
                    return self.choice_text(
                        choices.policy, situation, rival[choices.span][situation]
                    )
        return None

    @cached_property
    def tie(self) -> str | None:
        """Say which other strategies are as good, if any are."""
        idle = self.diagram.policies.idle
        changes: list[tuple[Policy, int, int]] = []
        for choices in self.decisions:
            if choices.policy.decision in idle:
                continue
            rivals = choices.tied & (choices.reach > 0)[:, None]
            rivals[np.arange(len(rivals)), choices.chosen] = False
            for situation, option in np.argwhere(rivals).tolist():
                changes.append((choices.policy, situation, option))

        example = None
        if changes:
            example = self.choice_text(*changes[0])
        elif self.solver.trials > 1 and self.solver.proven:
            differences = map(self.first_change, self._other_best_strategies())
            example = next(filter(None, differences), None)

        sentences = []
        if example:
            more = (
                f", and so with {counted(len(changes) - 1, 'other change')}"
                if len(changes) > 1
                else ""
            )
            sentences.append(f"Strategies tie: one with {example} is as good{more}.")
        names = [self._nodes[node].name for node in idle if len(self._nodes[node].states) > 1]
        if names:
            sentences.append(f"No utility depends on {listing(names)}, so those options tie.")
        return " ".join(sentences) or None

    def _other_best_strategies(self) -> Iterator[Ints]:
        """Solve again with other tie-breaks, since an equal strategy may differ in many choices."""
        for shift in range(1, max(policy.options for policy in self.solver.policies)):
            tie_break = self.solver.undecided()
            for choices in self.decisions:
                other = np.where(
                    choices.reach > 0, (choices.chosen + shift) % choices.policy.options, ANY
                )
                tie_break[choices.span, 0] = other
            yield self.solver.solve(self.solver.values, tie_break)[:, 0]

    @cached_property
    def rules(self) -> list[dict[str, Any]]:
        """Give each decision's `decision`, `when`, `option` and `reach`, for each of its rules.

        Where a policy has too many, a last one with no option stands for the rest.
        """
        rows: list[dict[str, Any]] = []
        for choices in self.decisions:
            nodes = [self._nodes[node] for node in choices.policy.known]
            decision = self._nodes[choices.policy.decision]
            rules, rest = rules_of(
                [len(node.states) for node in nodes], choices.chosen, choices.reach
            )
            for rule in rules:
                when = ", ".join(
                    f"{nodes[axis].name}={' or '.join(nodes[axis].states[s] for s in states)}"
                    for axis, states in rule.conditions
                )
                option = decision.states[rule.option]
                rows.append(
                    {"decision": decision.name, "when": when, "option": option, "reach": rule.reach}
                )
            if rest:
                rows.append({"decision": decision.name, "when": "", "option": None, "reach": rest})
        return rows

    @cached_property
    def name(self) -> str:
        """Write it in one line, which differs between any two strategies that act differently."""
        names = [self._nodes[choices.policy.decision].name for choices in self.decisions]
        rules = [rule for rule in self.rules if rule["option"] is not None]
        texts = []
        for rule in sorted(rules, key=lambda rule: (names.index(rule["decision"]), rule["when"])):
            choice = f"{rule['decision']}={rule['option']}"
            texts.append(f"{choice} if {rule['when']}" if rule["when"] else choice)
        text = "; ".join(texts)
        if len(rules) == len(self.rules) and len(text) <= _LONGEST_NAME:
            return text or "no decision is open"

        # Show the first rules, and let a hash of all reachable choices tell strategies apart.
        digest = hashlib.sha256()
        for choices in self.decisions:
            digest.update(np.where(choices.reach > 0, choices.chosen, ANY).astype("<i8").tobytes())
        lengths = np.cumsum([len(text) + len("; ") for text in texts])
        shown = max(int(np.count_nonzero(lengths <= _LONGEST_NAME // 2)), 1)
        return "; ".join([*texts[:shown], f"... (strategy {digest.hexdigest()[:8]})"])

    def gain(self, other: Solver) -> float:
        """Solve a better-informed diagram, and give what that adds, or NaN if it is not sure."""
        if not (other.proven and self.solver.proven):
            return math.nan
        other.quick.reference = self.engine_log10_evidence
        gains, losses = other.quick.expected(other.values, other.solve(other.values))[0]
        nominal_gains, nominal_losses = self.parts
        added = difference(gains + nominal_losses, losses + nominal_gains)
        return max(float(added[0]), 0.0) * self._scale


def situation_texts(known: Sequence[Node], situations: Ints) -> list[str]:
    """Write each of some joint states of the known nodes as `Test=yes, Seismic=diffuse`."""
    if not known:
        return [""] * len(situations)
    states = np.unravel_index(situations, [len(node.states) for node in known])
    words = (
        np.array([f"{node.name}={state}" for state in node.states], object)[picks]
        for node, picks in zip(known, states, strict=True)
    )
    return list(map(", ".join, zip(*words, strict=True)))
