"""Dynamic XDSL, against the forward recursion and GeNIe's own unrolling."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.dialects import contents, edited, read, refusal
from tests.support.places import ROOT
from yodo_cli import analyze, load
from yodo_cli.errors import QueryError, ResourceError

WEAR = (ROOT / "sample_networks/bearing_wear.xdsl").read_text(encoding="utf-8")
STATES = '<state id="a"/><state id="b"/>'


def numbers_in_the_file():
    texts = re.findall("<probabilities>(.*)<", WEAR)
    return [np.array(text.split(), float) for text in texts]


@pytest.mark.parametrize("slices", [1, 2, 7])
def test_the_unrolled_network_agrees_with_the_forward_recursion(slices):
    oil, fitting, load_0, wear_0, vibration, replace, load_t, wear_t = numbers_in_the_file()
    high = vibration.reshape(3, 2, 2)[..., 0]
    joint = np.einsum("o,f,l,folw,wl->olw", oil, fitting, load_0, wear_0.reshape(2, 2, 2, 3), high)
    for _ in range(slices - 1):
        joint = np.einsum(
            "okv,kl,olvw->olw", joint, load_t.reshape(2, 2), wear_t.reshape(2, 2, 3, 3)
        )
    expected = joint.sum(axis=(0, 1)) @ replace[::2] / joint.sum()
    result = analyze(read(WEAR, slices=slices), "Replace=yes", ["Vibration@0=high"])
    assert result.probability == pytest.approx(expected, rel=1e-12)


def test_slices_share_one_table_and_are_named_after_it():
    network = read(WEAR, slices=3)
    nodes = network.nodes
    shared_cpts = {
        s.name: ([nodes[position].name for position in s.nodes], s.parents) for s in network.shared
    }
    assert shared_cpts == {
        "Load@t": (["Load@1", "Load@2"], ("Load@t-1",)),
        "Wear@t": (["Wear@1", "Wear@2"], ("Lubricant", "Load@t", "Wear@t-1")),
        "Vibration@t": (["Vibration@0", "Vibration@1", "Vibration@2"], ("Wear@t", "Load@t")),
    }
    assert all(
        nodes[position].table is nodes[s.nodes[0]].table
        for s in network.shared
        for position in s.nodes
    )
    assert [(node.base, node.slice, node.label) for node in nodes[-2:]] == [
        ("Vibration", 2, "Vibration reading@2"),
        (None, None, "Replaced at the overhaul"),
    ]
    assert (network.slices, network.read_options) == (3, {"normalize": False, "slices": 3})
    assert read(WEAR, slices=1).shared == ()


@given(st.data())
def test_any_plate_gets_the_parents_that_the_file_describes(data):
    names = data.draw(st.permutations("ABCD"))
    slices, first, later, expected = data.draw(st.integers(1, 4)), "", "", {"Out": []}

    def table(parents):
        return f"<probabilities>{'.5 ' * 2 ** (len(parents) + 1)}</probabilities></cpt>"

    for name in names:
        same = data.draw(st.lists(st.sampled_from(["Out", *"ABCD"[: ord(name) - 65]]), unique=True))
        before = data.draw(st.lists(st.sampled_from(names), unique=True))
        first += f'<cpt id="{name}" dynamic="plate">{STATES}<parents>{" ".join(same)}</parents>'
        first += table(same)
        if before:
            later += f'<cpt id="{name}" order="1"><parents>{" ".join(before)}</parents>'
            later += table(same + before)
        for t in range(slices):
            expected[f"{name}@{t}"] = [
                parent if parent == "Out" else f"{parent}@{t}" for parent in same
            ]
            expected[f"{name}@{t}"] += [f"{parent}@{t - 1}" for parent in before if t]
    network = read(
        f'<smile><nodes>{first}<cpt id="Out">{STATES}{table([])}</nodes>'
        f'<dynamic numslices="{slices}">{later}</dynamic></smile>'
    )
    assert {name: parents for name, (_, parents, _) in contents(network).items()} == expected


def test_decisions_and_running_sums_are_unrolled():
    network = read(
        f'<smile><nodes><decision id="D" dynamic="plate">{STATES}</decision>'
        '<utility id="U" dynamic="plate"><parents>D</parents><utilities>3 4</utilities></utility>'
        '<mau id="S" dynamic="plate"><parents>U</parents><weights>1</weights></mau>'
        '<mau id="End" dynamic="terminal"><parents>S</parents><weights>2</weights></mau></nodes>'
        '<dynamic numslices="2"><decision id="D" order="1"><parents>D</parents></decision>'
        '<mau id="S" order="1"><parents>S</parents><weights>1 .9</weights></mau></dynamic></smile>'
    )
    assert [(node.name, node.parents) for node in network.nodes] == [("D@0", ()), ("D@1", (0,))]
    assert [(u.name, u.parents, u.terms, u.values.tolist()) for u in network.utilities] == [
        ("U@0", (0,), (), [3, 4]),
        ("S@0", (), (0,), [[1]]),
        ("U@1", (1,), (), [3, 4]),
        ("S@1", (), (2, 1), [[1, 0.9]]),
        ("End", (), (3,), [[2]]),
    ]
    assert [(s.name, s.nodes, s.parents) for s in network.shared_utilities] == [
        ("U@t", (0, 2), ("D@t",)),
        ("S@t", (3,), ("U@t", "S@t-1")),
    ]
    assert (network.shared, network.notices) == ((), ())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"Wear" order="1"', '"Wear" order="2"', "Wear has a table of temporal order 2"),
        ('"Wear" order="1"', '"Replace" order="1"', "Replace, which is not a node of the"),
        ('"Load" order="1"', '"Wear" order="1"', "Wear@t is declared twice"),
        ("<parents>Wear Load", "<parents>Wear Fitting", "no table for the later slices"),
        ("<parents>Wear Load", "<parents>Wear Replace", "comes before it in time"),
        ('"Replace" dynamic="terminal"', '"Replace"', "comes before it in time"),
        ('dynamic="terminal"', 'dynamic="last"', "unknown temporal type 'last'"),
        ("Lubricant", "Wear@1", "has an @ in its name"),
        ("0.6 0.4 0.15", "0.6 0.3 0.15", "the row (heavy) of Load@t sums to 0.9"),
        ('numslices="12"', 'numslices="10001"', "from 1 to 10,000"),
        ('numslices="12"', "", "or pass --slices"),
    ],
)
def test_what_cannot_be_unrolled_is_refused_by_name(old, new, words):
    assert words in str(refusal(WEAR.replace(old, new)))


@pytest.mark.parametrize("slices", [0, -1, 10_001, 2.5, True])
def test_the_number_of_slices_has_limits(slices):
    with pytest.raises(QueryError, match="from 1 to 10,000"):
        read(WEAR, slices=slices)


def test_size_is_judged_for_all_slices_together():
    with pytest.raises(ResourceError, match="Wear@t"):
        read(WEAR, slices=10_000, free_bytes=100 * 2**20)


def test_slices_do_not_apply_to_a_static_network():
    text = edited("genie.xdsl", "</nodes>", '</nodes><dynamic numslices="4"/>', "Rain", "Rain@3")
    assert read(text).slices is None
    with pytest.raises(QueryError, match="not a dynamic network"):
        read(text, slices=3)


def everything(network, rename):
    def names(items, positions):
        return [rename(items[position].name) for position in positions]

    nodes, utilities = network.nodes, network.utilities
    return {
        rename(n.name): (n.kind, n.states, names(nodes, n.parents), n.strengths, str(n.table))
        for n in nodes
    } | {
        rename(u.name): (names(nodes, u.parents), names(utilities, u.terms), u.values.tolist())
        for u in utilities
    }


@pytest.mark.parametrize("name", ["files/problema_2", "networks/Veicolo"])
def test_public_files_unroll_as_genie_does(shared, name):
    with np.printoptions(precision=17):
        ours = everything(
            load(shared / f"{name}.xdsl"), lambda n: n.removesuffix("@0").replace("@", "_")
        )
        assert ours == everything(load(shared / f"{name}_unrolled.xdsl"), str)


def test_the_reference_probabilities_and_names_match(shared):
    for query in json.loads((shared / "expected/dynamic.json").read_text()):
        network = load(shared / query["network"])
        result = analyze(network, {query["target"]: query["state"]}, query["given"])
        assert result.probability == pytest.approx(query["probability"], rel=1e-9)
        copies = {position for table in network.shared for position in table.nodes}
        unshared = {
            node.name for position, node in enumerate(network.nodes) if position not in copies
        }
        names = unshared | {table.name for table in network.shared}
        assert names == {parameter["node"] for parameter in query["parameters"]}
