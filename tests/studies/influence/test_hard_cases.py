"""Networks that are too wide, numbers at the ends of the range, and nodes without a table."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from tests.support.networks import build, states
from yodo_cli import influence
from yodo_cli.errors import QueryError, ResourceError
from yodo_cli.model.network import DECISION, NOISY_MAX, Network, Node
from yodo_cli.studies.influence import groups

NOISY = [[0.9, 0.1], [0.2, 0.8]]
EITHER = [[1, 0]] * 3 + [[0, 1]]


def by_node(table):
    return {line["node"]: line for line in table.to_pylist()}


def two_layers(causes, symptoms, parents):
    generator = np.random.default_rng(0)
    nodes = [Node(f"C{at}", states(2), (), generator.dirichlet([2, 5], 1)) for at in range(causes)]
    for at in range(symptoms):
        own = tuple(generator.permutation(causes)[:parents].tolist())
        nodes.append(Node(f"S{at}", states(2), own, generator.dirichlet([1, 1], 2**parents)))
    return Network(tuple(nodes))


def test_symptoms_that_are_hopeless_together_all_get_their_lines():
    network = two_layers(70, 400, 5)
    result = influence(network, "C0=s0")
    lines = {(x["node"], x["state"]): x for x in result.what_if.to_pylist()}
    assert result.notices == () and result.influence["mutual_information"].null_count == 0
    for node in network.nodes[70:]:
        joint = node.table[:, 0].reshape([2] * 5)
        for axis, parent in enumerate(node.parents):
            joint = np.moveaxis(
                np.moveaxis(joint, axis, -1) * network.nodes[parent].table[0], -1, axis
            )
        answer = result.probability
        if 0 in node.parents:
            answer = joint.take(0, node.parents.index(0)).sum() / joint.sum()
        line = lines[node.name, "s0"]
        assert (line["belief"], line["probability"]) == approx((joint.sum(), answer), rel=1e-12)


def test_a_node_that_does_not_fit_gets_nulls_and_a_notice(monkeypatch):
    """The chain Z gathers every pair of the roots A. So does V of B, apart from the target."""
    generator, nodes = np.random.default_rng(1), {}
    for prefix, end in (("A", "Z"), ("B", "V")):
        nodes |= {f"{prefix}{at}": [0.5, 0.5] for at in range(14)} | {f"{end}0": [0.5, 0.5]}
        for at, (a, b) in enumerate(combinations(range(14), 2), 1):
            parents = f"{end}{at - 1}", f"{prefix}{a}", f"{prefix}{b}"
            nodes[f"{end}{at}"] = (*parents, generator.dirichlet([1, 1], 8))
    network = build(**nodes, Y=("A0", NOISY))
    whole = by_node(influence(network, "Y=s0").influence)
    monkeypatch.setattr(groups, "time_budget", lambda: 0.002)
    result = influence(network, "Y=s0")
    lines = by_node(result.influence)
    assert lines["Z91"]["range"] is None and lines["Z5"]["range"] > 0
    assert (lines["V91"]["mutual_information"], lines["V91"]["state_low"]) == (0, None)
    assert "would take too much time or memory" in result.notices[0]
    for name, line in lines.items():
        assert line["range"] is None or line["range"] == approx(whole[name]["range"], abs=1e-13)
    waited = influence(network, "Y=s0", only="Z91")
    assert waited.influence.to_pylist() == [approx(whole["Z91"], abs=1e-13)]


def test_a_large_noisy_max_node_is_not_expanded():
    count = 60
    causes = [Node(f"C{at}", states(2), (), np.array([[0.01, 0.99]])) for at in range(count)]
    links = np.linspace(0.1, 0.9, count)
    columns = [row for p in links for row in ([p, 1 - p], [0, 1])] + [[0.05, 0.95]]
    gate = Node(
        "Y", states(2), tuple(range(count)), np.array(columns), NOISY_MAX, ((0, 1),) * count
    )
    result = influence(Network((*causes, gate)), "Y=s0", sobol=True)
    assert result.arcs["strength"].to_pylist() == approx(0.95 * links)
    # The answer is 1 less a product of independent factors, whose moments are known.
    mean, square = 1 - 0.01 * links, 0.99 + 0.01 * (1 - links) ** 2
    variance = square.prod() - mean.prod() ** 2
    first, total = ((square - mean**2) * own.prod() / own / variance for own in (mean**2, square))
    assert result.influence["first_order"].to_pylist() == approx(first, rel=1e-9)
    assert result.influence["total"].to_pylist() == approx(total, rel=1e-9)


def test_sobol_indices_that_do_not_fit_are_refused():
    network = two_layers(60, 0, 0)
    chain = [Node("L0", states(2), (0,), np.array(NOISY))]
    for at in range(1, 60):
        chain.append(Node(f"L{at}", states(2), (59 + at, at), np.array(NOISY * 2)))
    with pytest.raises(ResourceError, match="Sobol indices of 60 inputs do not fit"):
        influence(Network((*network.nodes, *chain)), "L58", {"L59": "s0"}, sobol=True)


@pytest.mark.parametrize("state", ["s0", "s1"])
def test_a_rare_event_and_its_complement_keep_their_digits(state):
    a, b = 1e-19, 3e-20
    network = build(A=[a, 1 - a], B=[b, 1 - b], Top=("A", "B", EITHER))
    result = influence(network, f"Top={state}", sobol=True)
    line = by_node(result.influence)["A"]
    top = a + b
    assert line["variance_reduction"] == approx(a, rel=1e-9, abs=0)
    assert (line["variance_share"], line["total"]) == approx((a / top, a / top))
    information = top * (1 - math.log(top)) - b * (1 - math.log(b))
    assert line["mutual_information"] == approx(information / math.log(2), rel=1e-9, abs=0)
    assert line["entropy_share"] == approx(information / top / (1 - math.log(top)), rel=1e-9)
    if state == "s0":
        failed, working = result.what_if.to_pylist()[:2]
        assert (failed["rrw"], working["rrw"]) == approx((top / b, top), rel=1e-9, abs=0)


def test_findings_too_rare_for_plain_numbers():
    signs = {f"S{at}": ("Y", [[0.02, 0.98], [0.01, 0.99]][:: (-1) ** at]) for at in range(301)}
    result = influence(
        build(Y=[0.5, 0.5], X=("Y", NOISY), **signs), "Y=s0", dict.fromkeys(signs, "s0")
    )
    assert result.log10_evidence < -500 and result.probability == approx(2 / 3)
    weights = [math.log10(2) * (-1) ** at for at in range(301)]
    assert result.findings["weight_of_evidence"].to_pylist() == approx(weights)
    assert by_node(result.influence)["X"]["probability_high"] == approx(0.9)


def test_a_finding_beyond_the_range_of_numbers_is_null_and_named():
    signs = {f"S{at}": ("H", [[1e-9, 1 - 1e-9], [0.9, 0.1]]) for at in range(40)}
    network = build(H=[0.5, 0.5], Y=("H", NOISY), **signs)
    result = influence(network, "Y=s0", dict.fromkeys(["H", *signs], "s0"))
    lines = by_node(result.findings)
    assert lines["H"]["probability_without"] is lines["H"]["plausibility"] is None
    assert lines["S0"]["plausibility"] == approx(1e-9)
    assert "on H a probability below 1e-300" in result.notices[0]


def test_a_d_separated_node_gets_exactly_zero():
    generator = np.random.default_rng(3)
    rows = [generator.dirichlet([1] * 3, 3) for _ in range(4)]
    network = build(
        A=rows[0][0], B=("A", rows[0]), C=("B", rows[1]), D=("C", rows[2]), E=("D", rows[3])
    )
    result = influence(network, "A=s1", {"B": "s2", "E": "s0"})
    for line in result.influence.to_pylist():
        assert line["mutual_information"] == line["variance_reduction"] == line["range"] == 0
        assert line["probability_low"] == line["probability_high"] == result.probability
    assert by_node(result.findings)["E"]["weight_of_evidence"] == 0


def test_on_a_tie_the_conclusion_stands():
    network = build(X=[0.5, 0.5], Y=("X", [[0.5, 0.5], [0.25, 0.75]]))
    result = influence(network, "Y")
    assert result.influence["flip_probability"].to_pylist() == [0]
    assert result.what_if["most_likely"].to_pylist() == ["s1", "s1"]


def with_decision():
    network = build(D=[0.5, 0.5], A=[0.3, 0.7], Y=("A", NOISY), Z=("D", "Y", NOISY + NOISY[::-1]))
    decision = replace(network.nodes[0], table=None, kind=DECISION)
    return Network((decision, *network.nodes[1:]))


def test_nodes_below_an_open_decision_are_null_case_by_case():
    cases = [{"D": "s0"}, {"D": None}, {"D": "s1"}]
    result = influence(with_decision(), "Y=s0", cases=cases)
    highs = [x["probability_high"] for x in result.influence.to_pylist() if x["node"] == "Z"]
    seen = 0.41 * 0.9 / (0.41 * 0.9 + 0.59 * 0.2), 0.41 * 0.8 / (0.41 * 0.8 + 0.59 * 0.1)
    assert sorted(highs, key=str) == [approx(seen[0]), approx(seen[1]), None]
    assert "The numbers of Z are null" in result.notices[-1]
    assert len(result.findings) == 0
    assert by_node(result.summary)["Z"]["max_range"] is None
    with pytest.raises(QueryError, match="Z cannot be an input"):
        influence(with_decision(), "Y=s0", sobol=True, only="Z")


def test_a_network_of_one_node_and_a_node_of_one_state():
    assert len(influence(build(Y=[0.2, 0.8]), "Y", sobol=True).what_if) == 0
    result = influence(build(K=[1.0], Y=("K", [[0.2, 0.8]])), "Y=s0")
    [line] = result.what_if.to_pylist()
    assert (line["belief"], line["probability"], line["birnbaum"]) == (1, approx(0.2), None)
    assert result.arcs["strength"].to_pylist() == [0]


def test_each_case_asks_for_its_own_most_likely_state():
    network = build(A=[0.5, 0.5], Y=("A", NOISY), X=("Y", NOISY))
    cases = [{"A": "s0"}, {"A": "s1"}]
    result = influence(network, "Y", cases=cases)
    for at, case in enumerate(cases):
        alone = influence(network, f"Y=s{at}", case).what_if.drop_columns("query").to_pylist()
        ours = result.what_if.drop_columns("query").to_pylist()[4 * at : 4 * at + 4]
        assert ours == [approx(line) for line in alone]
