from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import yodo_cli as yodo
from tests.support.networks import build
from tests.support.places import FLOOD, PUMP
from yodo_cli.model.evidence import Finding
from yodo_cli.parsing.evidence import describe
from yodo_cli.parsing.goals import resolve_goal
from yodo_cli.parsing.labels import find_parameter
from yodo_cli.report.keys import keys_of, label
from yodo_cli.report.version1 import read_findings

_PLAIN = build(A=[0.2, 0.3, 0.5], B=[0.5, 0.5], C=("A", "B", [[0.1, 0.9]] * 6))
_NAMES = [
    ("CO2-Report", (">=7.5", "<7.5", "5-12")),
    ("a|b", ("Asy/Patch", "x, y")),
    ("C=D", ("0", "1")),
]
ODD = replace(
    _PLAIN,
    nodes=tuple(
        replace(n, name=a, states=b) for n, (a, b) in zip(_PLAIN.nodes, _NAMES, strict=True)
    ),
)
LONE_LEAK = replace(_PLAIN, nodes=(replace(_PLAIN.nodes[0], kind="noisymax"),))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("CO2-Report=>=7.5 >= 0.3", (((0, 0),), "", ">=", 0.3)),
        ("co2-report=<7.5<=.3", (((0, 1),), "", "<=", 0.3)),
        ("P(CO2-Report=5-12) ≤ 30%", (((0, 2),), "", "<=", 0.3)),
        ("C=D=0 = 1", (((2, 0),), "", "=", 1)),
        ("C=D=1 == 2e-3", (((2, 1),), "", "=", 0.002)),
        ("CO2-Report=5-12-C=D=1 >= -0.1", (((0, 2), (2, 1)), "-", ">=", -0.1)),
        ("a|b=Asy/Patch / a|b=x, y >= 2", (((1, 0), (1, 1)), "/", ">=", 2)),
    ],
)
def test_a_goal_is_read_whatever_signs_its_names_hold(text, meaning):
    goal = resolve_goal(ODD, text)
    events = tuple((condition.node, condition.state) for [condition] in goal.target.events)
    operation = "/" if goal.target.denominator else "-" * (len(events) - 1)
    assert (events, operation, goal.relation, goal.bound) == meaning
    assert resolve_goal(ODD, goal.text) == goal


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("RISK=high", "does not end in"),
        ("RISK=high <= 0,2", "does not end in"),
        ("RISK=high <= nan", "does not end in"),
        ("RISK=high < 0.2", "needs <= or >="),
        ("RISK=high <= 20", "between 0 and 1"),
        ("RISK=high / RISK=low >= -1", "0 or more"),
        ("RISK <= 0.2", "names no state"),
        ("RISK=hihg <= 0.2", "high, medium, low"),
        ("RISK=high - FLOD=low <= 0.2", "FLOOD"),
        ("P(RISK=high | FLOOD=low) <= 0.2", "--given"),
    ],
)
def test_a_goal_that_cannot_be_read_names_the_fault(text, words):
    with pytest.raises(yodo.QueryError, match=words):
        resolve_goal(yodo.load(FLOOD), text)


@pytest.mark.parametrize(
    "text",
    [
        "CO2-Report in {>=7.5, 5-12} <= 0.2",
        "CO2-Report != <7.5 >= 0.2",
        "a|b=x, y & C=D=1 = 0.2",
        "P(CO2-Report in {5-12, <7.5}) - P(a|b=Asy/Patch & C=D=0) >= -0.2",
        "CO2-Report=5-12 & C=D=0 / CO2-Report != 5-12 >= 2",
        "mean(C=D) <= 0.2",
    ],
)
def test_a_goal_on_sets_joint_events_or_a_mean_reads_back_as_it_is_printed(text):
    goal = resolve_goal(ODD, text)
    assert resolve_goal(ODD, goal.text) == goal
    assert goal.bound == float(text.split()[-1])


@pytest.mark.parametrize("source", [FLOOD, PUMP, ODD, LONE_LEAK])
def test_every_printed_label_leads_back_to_its_parameter(source):
    network = yodo.load(source)
    labels = [label(line) for line in keys_of(network).to_pylist()]
    assert [find_parameter(network, text) for text in labels] == list(range(len(labels)))


def test_parents_may_come_in_any_order_case_and_spacing():
    network = yodo.load(FLOOD)
    expected = find_parameter(network, "DAMAGE=severe | FLOOD=high, EXPOSURE=low")
    assert find_parameter(network, "P(damage = Severe|exposure=low,\n   FLOOD=high)") == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Seal=leaking | Alignment=aligned", '"off" state'),
        ("Seal=leaking", "noisy-MAX"),
        ("Trip=tripped | Vibration=severe, Temperature=hot", "deterministic"),
        ("Service=regular | Seal=tight", "no parents"),
    ],
)
def test_an_entry_that_is_no_parameter_says_why(text, words):
    with pytest.raises(yodo.QueryError, match=words):
        find_parameter(yodo.load(PUMP), text)


_WEIGHT = st.sampled_from([0.0, 1.0, 1.0, 1 / 3])


@given(
    st.tuples(
        *(st.none() | st.tuples(*[_WEIGHT] * len(states)).filter(any) for _, states in _NAMES)
    )
)
def test_described_evidence_is_read_back_exactly(weights):
    evidence = tuple(
        Finding(node, likelihood) for node, likelihood in enumerate(weights) if likelihood
    )
    assert read_findings(ODD, describe(ODD, evidence)) == evidence


@pytest.mark.parametrize("want", [None, 0.2, {"A": "s0"}, [("A=s0 <= 0.1",)], []])
def test_the_api_refuses_what_is_no_goal(want):
    with pytest.raises(yodo.QueryError):
        yodo.tune(_PLAIN, want)
