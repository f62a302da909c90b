"""Small random diagrams, against every strategy evaluated over the whole joint."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import yodo_cli
from tests.support.diagrams import Enumeration, diagram, edited, pigs, random_diagram
from yodo_cli.model.network import DECISION


def below(network, starts):
    """Name these nodes and all that depend on them. Parents come first in these diagrams."""
    found = set(starts)
    for at, node in enumerate(network.nodes):
        found |= {at} if found.intersection(node.parents) else set()
    return found


def random_findings(network, seed):
    generator, nodes = np.random.default_rng([seed, 1]), network.nodes
    decisions = [at for at, node in enumerate(nodes) if node.kind == DECISION]
    fixed = [at for at in decisions if generator.random() < 0.1]
    blocked = below(network, set(decisions) - set(fixed))
    seen = [at for at in range(len(nodes)) if at not in blocked and generator.random() < 0.3]
    findings = {nodes[at].name: str(generator.choice(nodes[at].states)) for at in {*fixed, *seen}}
    for at in seen:
        if nodes[at].kind != DECISION and generator.random() < 0.3:
            findings[nodes[at].name] = generator.integers(1, 9, len(nodes[at].states)).tolist()
    return findings


def check_strategy(result, oracle):
    lines, chances = result.strategy.to_pylist(), oracle.chances()
    ours, weighted_utility = oracle.following(lines), oracle.weighted_utility()
    assert result.expected_value == approx(oracle.best(), rel=1e-9, abs=1e-10)
    assert ours @ weighted_utility / (ours @ chances) == approx(
        result.expected_value, rel=1e-9, abs=1e-10
    )
    for line in lines:
        here = oracle.matching(line["known"])
        assert line["reach"] == approx((ours & here) @ chances / (ours @ chances), abs=1e-12)
        if line["reach"]:
            others = oracle.following([x for x in lines if x["decision"] != line["decision"]])
            taken = others & here & oracle.matching(f"{line['decision']}={line['option']}")
            value = taken @ weighted_utility / (taken @ chances)
            assert line["expected_utility"] == approx(value, rel=1e-9, abs=1e-9)
    strategies = oracle.strategies()
    tied = strategies[strategies @ weighted_utility >= ours @ weighted_utility - 1e-11]
    if result.queries["tie"][0].as_py():
        assert len(np.unique(tied[:, chances > 0], axis=0)) > 1
    return ours


def check_parameters(result, oracle, ours):
    network, strategies, lines = oracle.network, oracle.strategies(), result.parameters.to_pylist()
    tables = [node.table for node in network.nodes if node.table is not None]
    assert len(lines) == sum(each.size for each in tables + [u.values for u in network.utilities])
    evidence = ours @ oracle.chances()
    for line in lines:
        ends = [edited(network, line, end) for end in (0.0, 1.0)]
        value, bounded = line["value"], line["state"] is not None
        (c0, c1), (d0, d1) = (
            (ours @ of(ends[0]) / evidence, ours @ (of(ends[1]) - of(ends[0])) / evidence)
            for of in (oracle.weighted_utility, oracle.chances)
        )
        assert line["derivative"] == approx(c1 * d0 - c0 * d1, rel=1e-8, abs=1e-8)
        top = 1 - 1e-3 * (d0 + d1 < 1e-12) if bounded else np.inf
        moved = [min(value * share, top) for share in (0.9, 1.1)]
        # Findings that become impossible at 1 leave the answer constant on the way there.
        swing = sorted((c0 + c1 * x) / (d0 + d1 * x) for x in moved)
        assert [line["swing_low"], line["swing_high"]] == approx(swing, rel=1e-8, abs=1e-8)
        function = (line["c0"] + line["c1"] * 0.3) / (line["d0"] + line["d1"] * 0.3)
        assert function == approx((c0 + c1 * 0.3) / (d0 + d1 * 0.3), rel=1e-8, abs=1e-8)
        # Each rival's lead is a straight line, which is not above 0 at the value.
        at_zero, at_one = ((strategies * 1.0 - ours) @ oracle.weighted_utility(end) for end in ends)
        slope = at_one - at_zero
        rising, falling = slope > 1e-13, slope < -1e-13
        low = max(-at_zero[falling] / slope[falling], default=-np.inf)
        high = min(-at_zero[rising] / slope[rising], default=np.inf)
        if bounded:
            low, high = (low if low > 1e-10 else -np.inf), (high if high < 1 - 1e-10 else np.inf)
        distance = min(value - low, high - value)
        expected = [max(low, 0), min(high, 1)] if bounded else [low, high]
        found = [line["admissible_low"], line["admissible_high"], line["flip_distance"]]
        expected = [np.nan if np.isinf(x) else x for x in (*expected, distance)]
        assert np.array(found, float) == approx(expected, rel=1e-7, abs=1e-8, nan_ok=True), line
        assert (line["flips_to"] is None) == (line["flip_distance"] is None), line


def check_information(result, oracle, findings):
    network, lines = oracle.network, result.information.to_pylist()
    decisions = [at for at, node in enumerate(network.nodes) if node.kind == DECISION]
    assert {(line["node"], line["decision"]) for line in lines} == {
        (node.name, network.nodes[decision].name)
        for decision in oracle.known
        for at, node in enumerate(network.nodes)
        if node.kind != DECISION
        and at not in below(network, [d for d in decisions if d >= decision])
    }
    for line in lines:
        informed = Enumeration(network, findings, (line["node"], line["decision"]))
        if informed.count <= 2**14:
            assert line["value"] == approx(informed.best() - oracle.best(), rel=1e-8, abs=1e-9)


def check(network, findings):
    oracle = Enumeration(network, findings)
    if oracle.best() is None:
        with pytest.raises(yodo_cli.ImpossibleEvidenceError):
            yodo_cli.decide(network, findings)
        return None
    result = yodo_cli.decide(network, findings)
    check_parameters(result, oracle, check_strategy(result, oracle))
    check_information(result, oracle, findings)
    return result


@pytest.mark.parametrize("recall", ["perfect", "limited"])
@given(seed=st.integers(0, 2**32))
def test_random_diagrams(recall, seed):
    network = random_diagram(seed, recall)
    check(network, random_findings(network, seed))


def test_pigs_under_limited_recall_reach_the_published_value():
    limited = check(replace(pigs(3), recall="limited"), {})
    assert limited.expected_value == approx(726.8121, abs=1e-9)


def test_a_rival_may_differ_in_two_decisions_at_once():
    # Either change alone loses 10, so no search of single choices finds the end at 4.
    for recall in ("perfect", "limited"):
        result = check(diagram(recall, D=2, E=2, U=("D", "E", [4, -6, -6, 1])), {})
        [*_, last] = result.parameters.to_pylist()
        assert (last["admissible_high"], last["flips_to"]) == (approx(4), "D=s1")


def test_a_tie_that_takes_two_changes_is_reported():
    for recall in ("perfect", "limited"):
        result = check(diagram(recall, D=2, E=2, U=("D", "E", [4, -6, -6, 4])), {})
        [query] = result.queries.to_pylist()
        assert query["tie"]
        assert "D=s1" in query["message"]
        assert query["min_flip_distance"] == 0
