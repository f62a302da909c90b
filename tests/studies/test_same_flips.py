"""One question, asked through analyze, decide, explain and tune, has the same flips."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yodo_cli as yodo
from tests.support.diagrams import diagram
from tests.support.networks import build
from yodo_cli.analysis.crossings.curves import Start, run_searches, search_curve
from yodo_cli.model.conclusions import Conclusion

SEEDS = st.integers(0, 10**6)


def question(seed, copies):
    """Give a network, and a diagram in which betting on T=s0 is best where T=s0 is most likely."""
    generator = np.random.default_rng(seed)
    value = generator.uniform(0.05, 0.95)
    names = ["A", "B", "C"][:copies]
    nodes = {name: [value, 1 - value] for name in names}
    chances = generator.beta(0.3, 0.3, 2**copies)
    nodes["T"] = (*names, np.column_stack([chances, 1 - chances]))
    nodes["E"] = ("A", generator.dirichlet([2, 2], 2))
    share = [names] if copies > 1 else None
    network = yodo.load(build(**nodes), share=share)
    return network, yodo.load(diagram(**nodes, D=2, U=("T", "D", [1, 0, 0, 1])), share=share)


def region_of(result):
    row = result.parameters.to_pylist()[0]
    return row["value"], [row["admissible_low"], row["admissible_high"]]


def region_between(flips, value):
    values = flips["value"].to_pylist()
    below, above = [x for x in values if x < value], [x for x in values if x > value]
    return [max(below, default=0), min(above, default=1)]


@given(SEEDS, st.integers(1, 3), st.sampled_from([None, {"E": "s0"}]))
def test_every_command_finds_the_same_flips(seed, copies, evidence):
    network, bet = question(seed, copies)
    analysis = yodo.analyze(network, "T=s0", evidence, only="A")
    value, region = region_of(analysis)

    assert region_of(yodo.decide(bet, evidence, only="A"))[1] == pytest.approx(region, abs=1e-8)
    of_answer = yodo.explain(network, "T=s0", evidence, parameter="A=s0").flips
    of_strategy = yodo.explain(bet, "U", evidence, parameter="A=s0").flips
    assert region_between(of_answer, value) == pytest.approx(region, abs=1e-8)
    assert of_strategy["value"].to_pylist() == pytest.approx(
        of_answer["value"].to_pylist(), abs=1e-8
    )

    goal = "T=s0 <= 0.5" if analysis.most_likely == "s0" else "T=s0 >= 0.5"
    changes = yodo.tune(network, goal, evidence, only="A").changes.to_pylist()
    flips = sorted((end for end in region if 0 < end < 1), key=lambda end: abs(end - value))
    tuned = [row["new_value"] for row in changes if row["state"] == "s0"]
    assert tuned == pytest.approx(flips[:1], abs=1e-8)


def narrow(copies):
    """Betting is better only while the shared probability is within 0.0023 of a half."""
    parts = {f"P{number}": [0.12, 0.88] for number in range(copies)}
    payoffs = [4999.9] * 4 + [0, 10_000, 10_000, 0]
    return diagram(**parts, D=2, U=("D", "P0", "P1", payoffs)), [list(parts)]


@pytest.mark.parametrize("evidence", [None, {"P2": "s0"}])
def test_decide_finds_a_strategy_that_is_better_only_in_a_narrow_span(evidence):
    model, share = narrow(3)
    [row, _] = yodo.decide(model, evidence, share=share, only="P0").parameters.to_pylist()
    assert row["admissible_high"] == pytest.approx(0.5 - 1e-5**0.5 / 2**0.5, abs=1e-9)
    assert row["flips_to"] == "D=s1"


@given(st.integers(30, 400), st.floats(0.3, 0.9), st.booleans())
def test_a_proof_finds_a_narrow_flip_of_any_degree_or_rules_it_out(degree, peak, flips):
    """The rival is a bump in the form θ^k·(1 - θ)^(m - k), just over or just under the leader."""
    power = round(peak * degree)
    peak = power / degree

    def evaluate(_, values):
        with np.errstate(divide="ignore"):
            logs = power * np.log(values / peak) + (degree - power) * np.log(
                (1 - values) / (1 - peak)
            )
        # A floor hides the bump from the search for dips.
        joint = np.array([np.ones(len(values)), 0.9 + (0.1001 if flips else 0.0999) * np.exp(logs)])
        return joint / joint.sum(axis=0), np.log10(joint.sum(axis=0))

    posterior, log10_evidence = evaluate(None, np.array([0.05]))
    start = Start(0.05, posterior[:, 0], log10_evidence[0], degree, may_vanish=False)
    search = search_curve(start, conclusion=Conclusion(("a", "b")), prove=True)
    [curve] = run_searches([search], evaluate)
    assert curve.proven
    assert curve.high == pytest.approx(peak if flips else 1, abs=0.005)
