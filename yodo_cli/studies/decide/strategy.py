"""The best strategy of one query: its value, each option's, its ties, and its rules in words."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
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
    """Its place in a strategy."""
    chosen: Ints
    reach: Floats
    values: Floats
    """[situation, option]: the expected utility. NaN where no strategy meets the situation."""
    tied: Bools
    """[situation, option]: whether it is as good as the chosen one."""


class Strategy:
    """Making one solves the diagram. If the findings are not `possible`, nothing else is set."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.diagram = solver, solver.diagram
        self._nodes, self._scale = (
            self.diagram.model.network.nodes,
            self.diagram.model.payoffs.scale,
        )
        evidence = solver.quick.expected(solver.values, solver.undecided())[1]
        self.possible = bool(evidence[0] > -np.inf)
        if not self.possible:
            return
        self.evidence = solver.quick.reference = solver.full.reference = float(evidence[0])
        """log10 P(findings) as the engine has it."""
        scaled = self.evidence + log10_scale(self.diagram.query)
        self.log10_evidence = scaled if self.diagram.query.evidence else 0.0
        self.best = solver.solve(solver.values)
        self.parts = solver.quick.expected(solver.values, self.best)[0][:, 0]
        """The expected gains and losses, as shares of the payoffs' scale."""
        self.value = float(difference(*self.parts[:, None])[0] * self._scale)
        self.decisions = self._decisions()
        """In the order of time."""

    def _decisions(self) -> list[Choices]:
        found = self._valued()
        if any(np.isnan(each.values).any() for each in found) and self._prepared(found):
            found = self._valued()
        for decision in self.diagram.policies.idle:
            policy = Policy(decision, (), 1, len(self._nodes[decision].states))
            values = np.full((1, policy.options), self.value)
            first, always = np.zeros(1, np.int64), np.ones(1)
            found.append(Choices(policy, slice(0), first, always, values, np.isfinite(values)))
        return sorted(found, key=lambda c: self.diagram.model.timeline.rank[c.policy.decision])

    def _valued(self) -> list[Choices]:
        solver, sizes = self.solver, [policy.size for policy in self.solver.policies]
        if not sizes:
            return []
        weighted_utility = solver.full.weighted_utility(
            solver.values, self.best, range(len(sizes)), _PARTS
        )[..., 0]
        pieces = np.split(weighted_utility, np.cumsum(sizes)[:-1], axis=1)
        return [self._choices(at, own) for at, own in enumerate(pieces)]

    def _choices(self, at: int, weighted_utility: Floats) -> Choices:
        solver, policy = self.solver, self.solver.policies[at]
        weighted_utility = weighted_utility.reshape(3, policy.situations, policy.options)
        reach = weighted_utility[NOTHING, :, 0] / weighted_utility[NOTHING, :, 0].sum()
        if not reach.all() and solver.trials == 1:
            # Value the options in situations that only other earlier choices lead to.
            loose = self.best.copy()
            loose[self.diagram.spans[at + 1] :] = ANY
            other = solver.full.weighted_utility(solver.values, loose, range(at, at + 1), _PARTS)
            weighted_utility = np.where(
                reach[:, None] > 0, weighted_utility, other.reshape(weighted_utility.shape)
            )
        nothing, gains, losses = weighted_utility
        with np.errstate(invalid="ignore", divide="ignore"):
            values = difference(gains, losses) / nothing * self._scale
        tied = best_options((gains - losses)[..., None], (gains + losses)[..., None])[..., 0]
        span = slice(*self.diagram.spans[at : at + 2])
        return Choices(policy, span, self.best[span, 0], reach, values, tied)

    def _prepared(self, found: list[Choices]) -> bool:
        """Where a situation cannot occur, choose as if each 0 in the tables were merely small.

        The value is the same. But an edit to such a 0 then meets a sensible choice. Tell
        whether any choice has changed.
        """
        solver, tables = self.solver, self.diagram.model.total.tables
        entry, row = tables.parameters.entry, tables.parameters.row_id
        if tables.values[entry].all():
            return False
        softened = tables.values[entry].clip(_ALMOST_NEVER)
        values = tables.with_parameters(softened / np.bincount(row, softened)[row])[:, None]
        before, other = self.best.copy(), solver.solve(values, self.best)
        for each in found:
            np.putmask(each.chosen, np.isnan(each.values[:, 0]), other[each.span, 0])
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
        for each in self.decisions:
            if each.span.stop:
                met = each.reach if reach is None else reach[each.span]
                met = met * (rival[each.span] != each.chosen)
                if met.any():
                    at = int(met.argmax())
                    return self.choice_text(each.policy, at, rival[each.span][at])
        return None

    @cached_property
    def tie(self) -> str | None:
        """Say which other strategies are as good, if any are."""
        idle, solver = self.diagram.policies.idle, self.solver
        sentences, others = [], list[tuple[Policy, int, int]]()
        for each in self.decisions:
            rivals = each.tied & (each.reach > 0)[:, None]
            rivals[np.arange(len(rivals)), each.chosen] = False
            if each.policy.decision not in idle:
                others += [(each.policy, at, option) for at, option in np.argwhere(rivals).tolist()]
        texts = [self.choice_text(*other) for other in others[:1]]
        if not texts and solver.trials > 1 and solver.proven:
            texts = list(islice(filter(None, map(self.first_change, self._distant())), 1))
        if texts:
            more = f", and so with {counted(len(others) - 1, 'other change')}" * (len(others) > 1)
            sentences.append(f"Strategies tie: one with {texts[0]} is as good{more}.")
        if names := [self._nodes[at].name for at in idle if len(self._nodes[at].states) > 1]:
            sentences.append(f"No utility depends on {listing(names)}, so those options tie.")
        return " ".join(sentences) or None

    def _distant(self) -> Iterator[Ints]:
        """Solve again with a wish for other choices, since a tie may take several changes."""
        for shift in range(1, max(policy.options for policy in self.solver.policies)):
            tie_break = self.solver.undecided()
            for each in self.decisions:
                other = np.where(each.reach > 0, (each.chosen + shift) % each.policy.options, ANY)
                tie_break[each.span, 0] = other
            yield self.solver.solve(self.solver.values, tie_break)[:, 0]

    @cached_property
    def rules(self) -> list[dict[str, Any]]:
        """Give each decision's `decision`, `when`, `option` and `reach`, for each of its rules.

        Where a policy has too many, a last one with no option stands for the rest.
        """
        lines: list[tuple[str, str, str | None, float]] = []
        for each in self.decisions:
            nodes = [self._nodes[node] for node in each.policy.known]
            decision = self._nodes[each.policy.decision]
            rules, rest = rules_of([len(node.states) for node in nodes], each.chosen, each.reach)
            for rule in rules:
                when = ", ".join(
                    f"{nodes[axis].name}={' or '.join(nodes[axis].states[s] for s in states)}"
                    for axis, states in rule.conditions
                )
                lines.append((decision.name, when, decision.states[rule.option], rule.reach))
            lines += [(decision.name, "", None, rest)] * bool(rest)
        return [dict(zip(("decision", "when", "option", "reach"), x, strict=True)) for x in lines]

    @cached_property
    def name(self) -> str:
        """Write it in one line, which differs between any two strategies that act differently."""
        whole = all(rule["option"] is not None for rule in self.rules)
        rules = sorted(self.rules, key=lambda rule: rule["when"])
        order = {self._nodes[c.policy.decision].name: at for at, c in enumerate(self.decisions)}
        texts = [
            f"{rule['decision']}={rule['option']}" + f" if {rule['when']}" * bool(rule["when"])
            for rule in sorted(rules, key=lambda rule: order[rule["decision"]])
            if rule["option"] is not None
        ]
        if whole and len(text := "; ".join(texts)) <= _LONGEST_NAME:
            return text or "no decision is open"
        digest = hashlib.sha256()
        for each in self.decisions:
            digest.update(np.where(each.reach > 0, each.chosen, ANY).astype("<i8").tobytes())
        shown = max(sum(size <= 100 for size in np.cumsum([len(x) + 2 for x in texts])), 1)
        return "; ".join([*texts[:shown], f"... (strategy {digest.hexdigest()[:8]})"])

    def gain(self, other: Solver) -> float:
        """Solve a better-informed diagram, and give what that adds, or NaN if it is not sure."""
        if not (other.proven and self.solver.proven):
            return math.nan
        other.quick.reference = self.evidence
        gains, losses = other.quick.expected(other.values, other.solve(other.values))[0]
        added = difference(gains + self.parts[1], losses + self.parts[0])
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
