"""Every form of a finding and a target, read and written back."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.places import ROOT
from yodo_cli import QueryError, load
from yodo_cli.model.evidence import Finding
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.evidence import describe, resolve_evidence
from yodo_cli.parsing.targets import event_target, resolve_target, resolve_targets


def network_of(**states):
    return Network(
        tuple(Node(n, tuple(s), table=np.full((1, len(s)), 1 / len(s))) for n, s in states.items())
    )


FARM = network_of(
    Rain=["low", "mid", "high"],
    Soil=["sand", "clay"],
    Depth=["(0,10]", "(10,20]", "(20,Inf)"],
    Width=["0 to 10", "10 to 20"],
    Level=["<5", "5-7.5", ">=7.5"],
    Loss=["0", "10", "2.5e2"],
)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("Rain in {low, mid}", "Rain in {low, mid}"),
        ("rain in{MID,low}", "Rain in {low, mid}"),
        ("Rain != high", "Rain in {low, mid}"),
        ("Rain!=high", "Rain in {low, mid}"),
        ("Rain not in {low, mid}", "Rain=high"),
        ("Rain={low, mid}", "Rain in {low, mid}"),
        ("Rain=~{high}", "Rain in {low, mid}"),
        ("Soil ~ (0.8, 0.2)", "Soil ~ (0.8, 0.2)"),
        ("Soil={clay 0.2, sand 0.8}", "Soil ~ (0.8, 0.2)"),
        ("Depth=14.2", "Depth=(10,20]"),
        ("Depth=10", "Depth=(0,10]"),
        ("Depth in {(0,10], (20,Inf)}", "Depth in {(0,10], (20,Inf)}"),
        ("Width=20", "Width=10 to 20"),
        ("Level=5", "Level=5-7.5"),
        ("Level=7.5", "Level=>=7.5"),
        ("Level=-3", "Level=<5"),
        ("Loss=250", "Loss=2.5e2"),
        ("Rain=low, Depth=(10,20], do(Soil=clay)", "Rain=low, Depth=(10,20], do(Soil=clay)"),
    ],
)
def test_a_finding_is_read(text, meaning):
    assert describe(FARM, resolve_evidence(FARM, text)) == meaning


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Width=10", "0 to 10 or 10 to 20"),
        ("Depth=0", "No state of Depth holds 0"),
        ("Loss=7", "Its states are 0, 10"),
        ("Rain in {low, wet}", "no state 'wet'"),
        ("Rian in {low}", "Did you mean Rain"),
        ("Soil ~ (0.8)", "one number for each"),
        ("Soil ~ (0, 0)", "rules out every"),
        ("Rain=low, Soil=rock", "no state 'rock'"),
        ("Rain=low, Rain=mid", "contradict"),
    ],
)
def test_a_finding_that_does_not_fit_says_why(text, words):
    with pytest.raises(QueryError, match=words):
        resolve_evidence(FARM, text)


@pytest.mark.parametrize(
    "text",
    [
        "Rain in {low",
        "Rain in low, mid",
        "Rain in {}",
        "Soil ~ 0.8, 0.2",
        "Soil ~ (a, b)",
        "Rain > low",
        "Rain=low &",
        "& Rain=low",
        "Rain in (low, mid)",
        "mean(Loss",
        "Rain !=",
    ],
)
@pytest.mark.parametrize("read", [resolve_evidence, resolve_target])
def test_malformed_text_shows_the_forms(read, text):
    with pytest.raises(QueryError, match=r"NODE in \{a, b\}"):
        read(FARM, text)


def test_a_name_as_it_stands_beats_every_form():
    odd = network_of(
        **{"A": ["a", "a & B=b", "{a}", "7"], "B": ["b", "0 to 9"], "mean(A)": ["x", "y"]}
    )
    assert resolve_target(odd, "A=a & B=b").state == 1
    assert resolve_target(odd, "mean(A)").node == 2
    assert resolve_evidence(odd, "A={a}")[0].state == 2
    both = (Finding(0, (1.0, 0.0, 0.0, 0.0)), Finding(1, (1.0, 0.0)))
    assert resolve_target(odd, event_target(odd, both).text).events == (both,)


@pytest.mark.parametrize(
    ("node", "values", "numbers", "noticed"),
    [
        ("Loss", None, (0, 10, 250), False),
        ("Width", None, (5, 15), True),
        ("Rain", ["Rain=-1,0, 2.5"], (-1, 0, 2.5), False),
        ("Soil", {"soil": {"clay": 3, "sand": 1}}, (1, 3), False),
    ],
)
def test_a_mean_finds_its_numbers(node, values, numbers, noticed):
    target = resolve_target(FARM, f"mean({node})", values)
    assert (target.numerator, bool(target.notice)) == (numbers, noticed)


def test_the_files_own_bounds_and_values_come_before_the_labels():
    bounds = {"intervals": ((0.0, 1.0), (1.0, 4.0)), "closed": "low"}
    network = Network((replace(FARM.nodes[3], **bounds), replace(FARM.nodes[1], values=(7.0, 9.0))))
    assert [resolve_evidence(network, f"Width={x}")[0].state for x in (0, 1, 4)] == [0, 1, 1]
    assert resolve_target(network, "mean(Width)").numerator == (0.5, 2.5)
    assert resolve_target(network, "mean(Soil)").numerator == (7, 9)


@pytest.mark.parametrize(
    ("target", "values", "threshold", "words"),
    [
        ("mean(Depth)", None, None, "open interval.*--values"),
        ("mean(Rain)", None, None, "not a number.*--values"),
        ("mean(Rain)", "Rain=1,2", None, "one for each"),
        ("mean(Rain)", "Rain=1,2,nan", None, "must be numbers"),
        ("Rain", None, 0.1, "needs a state"),
        ("Rain=low", None, 5, "from 0 to 1"),
        ("Soil ~ (0.8, 0.2)", None, None, "no event"),
        ("Rain=low & Rain=mid", None, None, "rules out every"),
    ],
)
def test_a_target_that_cannot_be_asked_says_why(target, values, threshold, words):
    with pytest.raises(QueryError, match=words):
        resolve_target(FARM, target, values, threshold)


NAMES = st.lists(
    st.sampled_from([*"ab,&{}~=()", ", ", " in ", " & ", "!=", "do("]), min_size=1, max_size=4
).map(lambda pieces: "".join(pieces).strip() or "c")


@settings(max_examples=400)
@given(
    st.dictionaries(
        NAMES, st.lists(NAMES, min_size=2, max_size=3, unique=True), min_size=1, max_size=3
    ),
    st.data(),
)
def test_whatever_is_written_reads_back(states, data):
    network, evidence = network_of(**states), []
    for position, node in enumerate(network.nodes):
        likelihoods = st.lists(
            st.sampled_from([0.0, 1.0, 1.0, 0.25]),
            min_size=len(node.states),
            max_size=len(node.states),
        )
        finding = Finding(position, tuple(data.draw(likelihoods.filter(any))))
        evidence.append(replace(finding, forced=finding.is_plain and data.draw(st.booleans())))
    assert resolve_evidence(network, describe(network, evidence)) == tuple(evidence)
    event = event_target(
        network, [Finding(f.node, tuple(float(w > 0) for w in f.weights)) for f in evidence]
    )
    assert resolve_target(network, event.text) == event


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dose=1.000", "may be the state 1 or 1000"),
        ("Dose in {1 10}", "the set {1, 10} or a likelihood"),
        ("Dose ~ (1; 0,5)", "'0,5' in the likelihood"),
    ],
)
def test_numbers_that_can_be_read_in_two_ways_are_refused(text, message):
    network = network_of(Dose=["1", "10", "1000"])
    with pytest.raises(QueryError) as error:
        resolve_evidence(network, text)
    assert message in str(error.value)
    clear = ("Dose=1.0", "Dose=10.000", "Dose={1 0.5}", "Dose ~ (1; 0; 0)")
    assert [resolve_evidence(network, typed)[0].state for typed in clear] == [0, 1, 0, 0]


def test_a_number_finds_the_state_that_has_it_as_its_level():
    [node] = network_of(A=["few", "some", "many", "lots", "all"]).nodes
    network = Network((replace(node, values=(1, 7, 1000, 5, 5)),))
    for text, meaning in (("A=7", "A=some"), ("A in {1, 7.0}", "A in {few, some}")):
        assert describe(network, resolve_evidence(network, text)) == meaning
    assert resolve_target(network, "A=1000").text == "A=many"
    for text, message in (("A=1.000", "few or many"), ("A=5", "lots or all"), ("A=2", "no state")):
        with pytest.raises(QueryError, match=message):
            resolve_evidence(network, text)


def test_a_state_that_is_named_by_a_number_beats_a_level():
    [node] = network_of(A=["1", "2"]).nodes
    network = Network((replace(node, values=(0, 1)),))
    assert describe(network, resolve_evidence(network, "A=1.0")) == "A=1"


@pytest.mark.parametrize(
    "text", ["P(Rain=low | Soil=sand)", "Rain|Soil=sand", "mean(Loss | Soil=sand)"]
)
def test_a_target_with_a_condition_is_shown_the_forms(text):
    with pytest.raises(QueryError, match=r"--given\. Write NODE, NODE=STATE"):
        resolve_target(FARM, text)
    assert resolve_target(network_of(**{"a|b": "xy"}), "P(a|b=x)").text == "a|b=x"


def test_the_first_slice_keeps_its_name_when_every_slice_is_asked_about():
    network = load(ROOT / "sample_networks" / "bearing_wear.xdsl", slices=3)
    targets = resolve_targets(network, "Wear=severe & Vibration@0=high")
    assert [t.text for t in targets] == [f"Wear@{n}=severe & Vibration@0=high" for n in range(3)]
    with pytest.raises(QueryError, match="from Wear@0 to Wear@2"):
        resolve_targets(network, "Wear@3=severe")
