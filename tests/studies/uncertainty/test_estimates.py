"""The numbers of `uncertainty`, against enumeration, closed forms and plain sampling."""

import json
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.support import enumeration
from tests.support.networks import build, questions
from tests.support.places import FLOOD, bnlearn
from yodo_cli import QueryError, load
from yodo_cli.api.uncertainty import uncertainty
from yodo_cli.engine import evaluator
from yodo_cli.engine.inference import Resources
from yodo_cli.model.network import DECISION, Network, Node, Utility
from yodo_cli.model.tables import tables_of, with_values
from yodo_cli.parsing.query import resolve_query
from yodo_cli.studies.uncertainty.sampling import Design, Sampler, Sampling

CHAIN = build(A=[0.3, 0.7], B=("A", [[0.9, 0.1], [0.2, 0.8]]))
LINK = [[0.8, 0.2], [0.3, 0.7]]


def interval(result):
    [line] = result.uncertainty.drop_columns("query").to_pylist()
    return line


def indices(result):
    return {(line["node"], line["row"]): line for line in result.sobol.to_pylist()}


def assert_swaps_are_exact(network, target, state, findings):
    """Take each row and each table from the partner by name, and add up the whole joint."""
    tables = tables_of(network)
    parameters = tables.parameters
    sizes = np.full(parameters.row_id[-1] + 1, 30.0)
    query = resolve_query(network, {target: state}, findings)
    sampler = Sampler(Sampling(Design(network, sizes, 64, 0, 0.95, Resources()), query))
    block, groups = sampler.block(0), sampler.sampling.groups
    ours, theirs = pair = np.tile(tables.values[parameters.entry], (2, 1))
    pair[:, sampler.sampling.dirichlet.parameters] = block.sampled[:, [3, 35]].T

    def answer(values):
        return enumeration.probability(with_values(network, values), target, state, findings)

    masks = [*(parameters.row_id == row for row in groups.rows)]
    masks += [parameters.node == node for node in groups.nodes]
    for mask, ends in zip(masks, block.swapped[:, :, 3].T, strict=True):
        assert ends[0] / ends.sum() == pytest.approx(answer(np.where(mask, theirs, ours)), 1e-9)
    # What is not sampled must not matter.
    for row in set(parameters.row_id) - set(groups.rows):
        own = parameters.row_id == row
        moved = np.where(own, np.sqrt(ours) / np.sqrt(ours[own]).sum(), ours)
        assert answer(moved) == pytest.approx(answer(ours), 1e-9)
    return groups


@settings(max_examples=max(settings.default.max_examples // 4, 1))
@given(questions(largest=4, noisy=0.4), st.booleans())
def test_a_swap_gives_the_answer_of_the_swapped_network(question, equal_rows):
    network, target, state, findings = question
    assume(enumeration.probability(network, target, state, findings) is not None)
    assert_swaps_are_exact(load(network, share_equal_rows=equal_rows), target, state, findings)


def test_only_copies_in_several_tables_take_passes_of_their_own():
    rows = [[0.9, 0.1], [0.4, 0.6], [0.4, 0.6], [0.9, 0.1]]
    network = build(A=[0.3, 0.7], B=("A", LINK), C=("B", LINK), D=("A", "C", rows))
    shared = load(network, share="B,C", share_equal_rows=True)
    groups = assert_swaps_are_exact(shared, "B", "s0", {"D": "s1"})
    assert (len(groups.rows), len(groups.nodes), len(groups.nonlinear)) == (5, 3, 3)


@pytest.mark.parametrize("size", [0.5, 20, 1e9])
def test_a_lone_root_is_a_beta(size):
    result = uncertainty(build(A=[0.4, 0.25, 0.35]), "A=s0", sample_size=size, threshold=0.4)
    line, beta = interval(result), stats.beta(0.4 * size, 0.6 * size)
    assert line["mean"] == pytest.approx(0.4, abs=4 * line["mean_error"])
    assert line["mean_error"] == pytest.approx(line["sd"] / 64)
    assert line["sd"] == pytest.approx(beta.std(), 0.04)
    assert line["linear_sd"] == pytest.approx(beta.std(), 1e-9)
    assert beta.cdf([line["low"], line["high"]]) == pytest.approx([0.025, 0.975], abs=0.008)
    assert line["conclusion_holds"] == pytest.approx(beta.cdf(0.4), abs=0.025)
    for each in indices(result).values():
        assert [each["first_order"], each["total"]] == pytest.approx([1, 1], 1e-9)
    bins = result.distribution.to_pydict()
    assert np.cumsum(bins["share"]) == pytest.approx(beta.cdf(bins["high"]), abs=0.03)


def chain_effects(size):
    """P(B=s0) = a·x + (1 - a)·y. Give its variance, and the first-order and total indices."""
    a, x, y = (p * (1 - p) / (size + 1) for p in (0.3, 0.9, 0.2))
    alone = {("A", 0): a * 0.7**2, ("B", 0): x * 0.3**2, ("B", 1): y * 0.7**2}
    together = {("A", 0): a * (x + y), ("B", 0): a * x, ("B", 1): a * y}
    variance = sum(alone.values()) + a * (x + y)
    alone["B", None], together["B", None] = alone["B", 0] + alone["B", 1], a * (x + y)
    return variance, {k: np.array([alone[k], alone[k] + together[k]]) / variance for k in alone}


def test_a_chain_has_its_known_variance_and_the_errors_match_the_scatter():
    variance, exact = chain_effects(3)
    runs = [uncertainty(CHAIN, "B=s0", sample_size=3, samples=512, seed=s) for s in range(80)]
    lines, found = [*map(interval, runs)], [*map(indices, runs)]
    assert np.mean([line["sd"] ** 2 for line in lines]) == pytest.approx(variance, 0.02)
    scores = [[(line["mean"] - 0.41) / line["mean_error"] for line in lines]]
    for key, pair in exact.items():
        for name, truth in zip(("first_order", "total"), pair, strict=True):
            scores.append([(own[key][name] - truth) / own[key][f"{name}_error"] for own in found])
    assert np.abs(np.mean(scores, axis=1)).max() < 0.5
    assert np.std(scores, axis=1) == pytest.approx(1, abs=0.28)


def test_the_reference_answers(shared):
    for case in json.loads((shared / "expected" / "uncertainty.json").read_text()):
        target, size = {case["target"]: case["state"]}, case["sample_size"]
        result = uncertainty(bnlearn(case["network"]), target, case["given"], sample_size=size)
        line, found = interval(result), indices(result)
        errors = {"mean": 1, "sd": 1, "low": 3, "high": 3}
        for name, times in errors.items():
            assert abs(line[name] - case[name]) <= 3 * times * line["mean_error"] + 0.003
        assert line["conclusion_holds"] == pytest.approx(case["conclusion_holds"], abs=0.02)
        assert list(found) == [(each["node"], each["row"]) for each in case["sobol"]]
        for each, ours in zip(case["sobol"], found.values(), strict=True):
            for name in ("first_order", "total"):
                assert abs(ours[name] - each[name]) <= 3 * ours[f"{name}_error"] + 0.003


def test_a_shared_row_is_drawn_once():
    twins = build(A=[0.3, 0.7], B=[0.3, 0.7])
    both = interval(uncertainty(twins, "A=s0 & B=s0", sample_size=4, share="A,B"))
    apart = interval(uncertainty(twins, "A=s0 & B=s0", sample_size=4))
    assert both["mean"] == pytest.approx(0.09 + 0.21 / 5, abs=4 * both["mean_error"])
    assert apart["mean"] == pytest.approx(0.09, abs=4 * apart["mean_error"])
    assert both["linear_sd"] == pytest.approx(2 * 0.3 * math.sqrt(0.21 / 5))


def test_a_mean_and_an_intervention():
    asked = {"do": "A=s1", "values": {"B": [110, 10]}, "threshold": 40, "sample_size": 9}
    result = uncertainty(CHAIN, "mean(B)", **asked)
    line, found = interval(result), indices(result)
    assert (line["probability"], line["expected_value"]) == (None, pytest.approx(30))
    assert line["linear_sd"] == pytest.approx(100 * math.sqrt(0.016))
    assert line["sd"] == pytest.approx(line["linear_sd"], 0.05)
    assert line["conclusion_holds"] == pytest.approx(stats.beta(1.8, 7.2).cdf(0.3), abs=0.025)
    assert [found[key]["total"] for key in (("A", 0), ("B", 0))] == [0, 0]


def test_the_best_strategy_is_held_fixed_in_every_draw():
    """Betting on A=s0 wins 100 or loses 20. It is best as written, and worth 120·a - 20."""
    bet = Node("Bet", ("yes", "no"), kind=DECISION)
    payoff = Utility("Win", parents=(0, 1), values=np.array([100.0, 0, -20, 0]))
    diagram = Network((CHAIN.nodes[0], bet), utilities=(payoff,))
    line = interval(uncertainty(diagram, sample_size=10, threshold=4))
    assert line["expected_value"] == pytest.approx(16)
    assert line["sd"] == pytest.approx(120 * stats.beta(3, 7).std(), 0.04)
    assert line["conclusion_holds"] == pytest.approx(stats.beta(3, 7).sf(0.2), abs=0.025)
    assert interval(uncertainty(diagram, "Win", "Bet=yes", sample_size=10, threshold=4)) == line
    with pytest.raises(QueryError, match="one query at a time"):
        uncertainty(diagram, sample_size=10, cases=[{"A": "s0"}, {"A": "s1"}])


@pytest.mark.parametrize(("recall", "value"), [("perfect", 1), ("limited", 0.7)])
def test_an_order_of_decisions_that_is_only_the_files_gets_a_notice(recall, value):
    """Guess is right about A only if it comes after Look, and remembers what that knew."""
    look = Node("Look", ("yes", "no"), parents=(0,), kind=DECISION)
    guess = Node("Guess", ("s0", "s1"), kind=DECISION)
    payoff = Utility("Win", parents=(0, 2), values=np.array([1.0, 0, 0, 1]))
    diagram = Network((CHAIN.nodes[0], look, guess), utilities=(payoff,))
    result = uncertainty(diagram, sample_size=10, samples=64, recall=recall)
    assert result.expected_value == pytest.approx(value)
    assert ("it is the file's: Look, Guess" in " ".join(result.notices)) == (recall == "perfect")


def test_a_row_without_effect_has_exactly_zero():
    """B is connected to the target, but C ignores it."""
    network = build(A=[0.3, 0.7], B=[0.6, 0.4], C=("A", "B", np.repeat(LINK, 2, axis=0)))
    found = indices(uncertainty(network, "A=s0", "C=s0", sample_size=5, skip="C"))
    assert set(found) == {("A", None), ("A", 0), ("B", None), ("B", 0)}
    assert [*found["B", 0].values()][-4:] == [0, 0, 0, 0]
    still = uncertainty(network, "A=s0", "C=s0", sample_size=5, only="B")
    assert interval(still)["sd"] == interval(still)["linear_sd"] == 0 and not still.notices
    assert still.sobol["total"].to_pylist() == [0, 0]


def test_an_answer_whose_square_underflows_keeps_its_indices():
    def found(rare):
        network = build(A=[0.3, 0.7], B=("A", LINK), C=("B", [[rare, 1 - rare], [0, 1]]))
        return uncertainty(network, "C=s0", sample_size=10, skip="C", samples=256)

    common, rare = found(0.5), found(0.5e-200)
    for name in ("mean", "sd", "low", "linear_sd"):
        assert interval(rare)[name] * 1e200 == pytest.approx(interval(common)[name], 1e-9)
    for name in ("first_order", "total", "total_error"):
        assert rare.sobol[name].to_pylist() == pytest.approx(common.sobol[name].to_pylist(), 1e-9)


def test_findings_too_rare_for_plain_numbers():
    def found(rare):
        leaves = {f"L{at}": ("A", [[rare, 1 - rare], [2 * rare, 1 - 2 * rare]]) for at in range(4)}
        network, findings = build(A=[0.9, 0.1], **leaves), dict.fromkeys(leaves, "s0")
        return interval(uncertainty(network, "A=s0", findings, sample_size=9, only="A", samples=64))

    assert found(1e-100) == pytest.approx(found(0.1))


def test_an_entry_that_no_draw_moves_is_named_and_gets_no_false_zero():
    result = uncertainty(build(A=[1e-12, 1 - 1e-12]), "A=s0", sample_size=50)
    assert result.sobol["total"].to_pylist() == [None, None]
    assert interval(result)["linear_sd"] == pytest.approx(math.sqrt(1e-12 / 51))
    assert "A=s0 is 1.00e-12" in result.notices[0] and "are null" in result.notices[1]


def test_a_tiny_entry_that_does_not_matter_is_not_mentioned():
    network = build(A=[0.3, 0.7], B=("A", [[0.9, 0.1], [1e-12, 1 - 1e-12]]))
    result = uncertainty(network, "B=s0", sample_size=50)
    assert not result.notices
    assert interval(result)["mean"] == pytest.approx(0.27, abs=0.004)


def test_draws_with_impossible_findings_are_counted_and_too_many_are_refused():
    def found(rare):
        network = build(A=[0.3, 0.7], B=("A", [[rare, 1 - rare], [2 * rare, 1 - 2 * rare]]))
        return uncertainty(network, "A=s0", "B=s0", sample_size=[1e9, "B=10"])

    some = found(4e-4)
    line = interval(some)
    assert 4096 * 0.99 < line["samples"] < 4096
    assert f"In {4096 - line['samples']} of 4,096 draws" in " ".join(some.notices)
    # The larger of two such entries dwarfs the other, and is the first one time in three.
    assert line["mean"] == pytest.approx(1 / 3, abs=0.03)
    with pytest.raises(QueryError, match=r"4,096 of 4,096 draws.*too many.*B=s0 \| A="):
        found(1e-12)


def test_the_numbers_depend_on_the_seed_alone(monkeypatch):
    def found(**more):
        result = uncertainty(FLOOD, "RISK", "FLOOD=high", sample_size=20, samples=301, **more)
        return [*interval(result).values(), *result.sobol["total_error"].to_pylist()]

    first = found()
    assert 301 in first and found(seed=1) != first
    for count in (1, 5):
        monkeypatch.setattr(evaluator, "cores", lambda count=count: count)
        assert found() == first
    monkeypatch.setattr(evaluator, "WIDTHS", (1,))
    assert found() == pytest.approx(first, abs=1e-12)
