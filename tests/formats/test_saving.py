"""A saved network reads back the same."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import yodo_cli as yodo
from tests.support import enumeration
from tests.support.dialects import COMMUTE, DIALECTS, contents, edited
from tests.support.networks import build, random_network
from tests.support.places import PUMP
from tests.support.saving import SUFFIXES, opened, tuned
from yodo_cli.errors import ReportError
from yodo_cli.formats.loading import load
from yodo_cli.formats.saving.save import check_save_path, save_network
from yodo_cli.model.network import Network, Node, Utility

WITH_DECISIONS = pytest.mark.parametrize("suffix", [".xdsl", ".net", ".dne"])


@SUFFIXES
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_is_saved_at_full_precision(dialect, suffix, tmp_path):
    original = load(DIALECTS[dialect])
    save_network(tuned(original), original, tmp_path / f"new{suffix}")
    assert contents(load(tmp_path / f"new{suffix}")) == contents(tuned(original)) != COMMUTE


@pytest.mark.parametrize("suffix", [".bif", ".xdsl", ".net"])
@pytest.mark.parametrize("dialect", ["rows.bif", "genie.xdsl"])
def test_pgmpy_reads_the_same_numbers(dialect, suffix, tmp_path):
    from pgmpy import readwrite

    original = opened(tmp_path, edited(dialect, "summer", "high-season"))
    changed = tuned(original, value=1e-12 / 3)
    save_network(changed, original, tmp_path / f"new{suffix}")
    model = getattr(readwrite, f"{suffix[1:].upper()}Reader")(
        str(tmp_path / f"new{suffix}")
    ).get_model()
    assert model.check_model()
    assert contents(load(model)) == contents(changed)


@pytest.mark.parametrize("dialect", ["rows.bif", "flat.net"])
def test_agrum_reads_the_same_numbers_from_net(dialect, tmp_path):
    agrum = pytest.importorskip("pyagrum")
    original = load(DIALECTS[dialect])
    changed = tuned(original, ("Road", 4, "jam"), 1e-7)
    save_network(changed, original, tmp_path / "new.net")
    model = agrum.loadBN(str(tmp_path / "new.net"))
    road = model.cpt("Road")
    rows = [road[{"Rain": rain, "Season": season}] for rain in range(2) for season in range(3)]
    # aGrUM reads single precision.
    np.testing.assert_allclose(rows, contents(changed)["Road"][2], rtol=1e-6)


@SUFFIXES
@given(seed=st.integers(0, 2**32))
def test_a_random_network_keeps_its_distribution(tmp_path_factory, suffix, seed):
    network, path = random_network(seed, noisy=0.4), tmp_path_factory.mktemp("s") / f"new{suffix}"
    save_network(network, network, path)
    again = load(path)
    reloaded_joint = enumeration.joint(again).transpose(
        [again.index[node.name] for node in network.nodes]
    )
    np.testing.assert_allclose(reloaded_joint, enumeration.joint(network), atol=1e-15)


@SUFFIXES
@given(names=st.lists(st.text(min_size=1).filter(str.strip), min_size=3, max_size=3, unique=True))
def test_any_name_is_kept_or_changed_with_a_notice(tmp_path_factory, suffix, names):
    first, second = build(A=[0.25, 0.75], B=("A", [[0.5, 0.5], [0.125, 0.875]])).nodes
    nodes = (replace(first, name=f"A{names[0]}", states=(f"x{names[1]}", names[2] + "y")), second)
    network = replace(build(A=[1.0]), nodes=nodes)
    path = tmp_path_factory.mktemp("s") / f"new{suffix}"
    notices = save_network(network, network, path)
    again = load(path).nodes
    assert again[1].table.tolist() == second.table.tolist()
    kept = (again[0].name, again[0].states) == (nodes[0].name, nodes[0].states)
    assert kept != any("underscore replaces" in notice for notice in notices)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")]
)
def test_from_xdsl_to_xdsl_only_the_changed_numbers_differ(encoding, newline, tmp_path):
    def content(row):
        text = edited("genie.xdsl", "0.55 0.7 0.3 0.85", f".550 <!-- é 1 -->\n{row}  8.5E-1")
        return text.replace("A guess", "€").replace("\n", newline).encode(encoding)

    original = opened(tmp_path, content("0.7\t0.3"))
    assert save_network(tuned(original, value=0.25), original, tmp_path / "new.xdsl") == ()
    assert (tmp_path / "new.xdsl").read_bytes() == content("0.75\t0.25")


@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\r\n"), ("utf-8", "\r")],
)
@pytest.mark.parametrize(
    ("dialect", "row"),
    [
        ("hugin.net", "( 0.7 0.3 )"),
        ("flat.net", " 0.7 0.3 "),
        ("netica.dne", "0.7,         0.3,"),
        ("typed.dne", " 0.7, 0.3,"),
    ],
)
def test_in_net_and_dne_only_the_changed_numbers_differ(dialect, row, encoding, newline, tmp_path):
    def content(new):
        text = edited(dialect, row, new, "0.55", ".550 /* é (0.5,\n 0.5) */")
        return text.replace("\n", newline).encode(encoding)

    original, path = opened(tmp_path, content(row)), tmp_path / dialect
    assert save_network(tuned(original, value=0.25), original, path) == ()
    assert path.read_bytes() == content(row.replace("0.7", "0.75").replace("0.3", "0.25"))


def test_neticas_short_forms_stay_where_nothing_changed(tmp_path):
    text = edited("typed.dne", "0.45, 0.55, 0.7, 0.3, 0.85, 0.15", "#1, #0, @imposs, 1")
    original = opened(tmp_path, text)
    save_network(tuned(original, value=0.25), original, tmp_path / "new.dne")
    assert (tmp_path / "new.dne").read_text() == text.replace("#0", "0.75, 0.25")


def test_an_inherited_table_changes_for_one_node_only(tmp_path):
    text = "bnet N { define node Coin { states = (h, t); probs = (.5, .5); };\n"
    text += 'node A (Coin) {}; node B (Coin) { title = "b"; }; };'
    original = opened(tmp_path, text)
    save_network(tuned(original, ("B", 0, "h"), 0.25), original, tmp_path / "new.dne")
    assert (tmp_path / "new.dne").read_text() == text.replace(
        '"b"; ', '"b"; probs = (0.25, 0.75); '
    )


def test_a_node_without_numbers_gets_those_that_normalize_gave_it(tmp_path):
    text = edited("flat.net", "data = (0.45 0.55 0.7 0.3 0.85 0.15);", "")
    original = opened(tmp_path, text, normalize=True)
    [notice] = save_network(original, original, tmp_path / "new.net")
    assert "3 rows" in notice
    assert contents(load(tmp_path / "new.net"))["Rain"][2] == [[0.5, 0.5]] * 3


@pytest.mark.parametrize("empty", ["()", "(\n() // none\n)"])
@pytest.mark.parametrize(
    ("dialect", "table", "uniform"),
    [
        ("flat.net", "(0.45 0.55 0.7 0.3 0.85 0.15)", "((0.5 0.5) (0.5 0.5) (0.5 0.5))"),
        ("typed.dne", "(0.45, 0.55, 0.7, 0.3, 0.85, 0.15)", "(0.5, 0.5, 0.5, 0.5, 0.5, 0.5)"),
    ],
)
def test_an_empty_table_is_filled_where_it_stands(dialect, table, uniform, empty, tmp_path):
    def content(new):
        return edited(dialect, table, f"{new}\n").replace("\n", "\r\n").encode()

    original = opened(tmp_path, content(empty), normalize=True)
    [notice] = save_network(original, original, tmp_path / dialect)
    assert "3 rows" in notice
    assert (tmp_path / dialect).read_bytes() == content(uniform)


@pytest.mark.parametrize(
    ("dialect", "old", "new"),
    [
        ("hugin.net", "experience", "model_data = (Distribution (1, 1)); experience"),
        ("netica.dne", "belief", 'equation = "P (Rain | Season) = 0.5"; belief'),
    ],
)
def test_an_expression_that_could_undo_the_change_gets_a_notice(dialect, old, new, tmp_path):
    original = opened(tmp_path, edited(dialect, old, new))
    [notice] = save_network(tuned(original), original, tmp_path / dialect)
    assert "expression of Rain" in notice


def test_names_that_netica_would_refuse_become_titles(tmp_path):
    long = "x" * 40
    nodes = build(**{f"1 {long}a": [0.5, 0.5], f"1 {long}b": [0.25, 0.75]}).nodes
    network = Network(tuple(replace(node, states=("<5", 'over "5"')) for node in nodes))
    save_network(network, network, tmp_path / "new.dne")
    text, again = (tmp_path / "new.dne").read_text(), load(tmp_path / "new.dne")
    assert re.findall(r"^node (.*) \{", text, re.M) == [f"N1_{long[:27]}", f"N1_{long[:25]}_2"]
    assert "\tstates" not in text
    assert [(n.label, n.states) for n in again.nodes] == [(n.name, n.states) for n in network.nodes]


@SUFFIXES
@pytest.mark.parametrize(
    "scale", [{"values": (-1.0, 2.5)}, {"intervals": ((-np.inf, 0.5), (0.5, np.inf))}]
)
def test_the_numbers_that_states_stand_for_are_kept_or_missed_aloud(scale, suffix, tmp_path):
    network = Network((replace(build(A=[0.25, 0.75]).nodes[0], **scale),))
    notices = save_network(network, network, tmp_path / f"new{suffix}")
    [(field, numbers)], [node] = scale.items(), load(tmp_path / f"new{suffix}").nodes
    assert getattr(node, field) == (() if suffix == ".bif" else numbers)
    assert ("values and intervals" in "".join(notices)) == (suffix == ".bif")


def test_bytes_of_two_encodings_each_stay_as_they_were(tmp_path):
    content = edited("genie.xdsl", "summer", "été").encode().replace(b"guess", b"\xe9")
    original = opened(tmp_path, content)
    save_network(tuned(original, value=0.25), original, tmp_path / "new.xdsl")
    assert (tmp_path / "new.xdsl").read_bytes() == content.replace(b"0.7 0.3 ", b"0.75 0.25 ")


def test_a_gzipped_xdsl_with_decimal_commas_keeps_its_commas(tmp_path):
    text = edited("genie.xdsl", "0.", "0,")
    original = opened(tmp_path, gzip.compress(text.encode()))
    save_network(tuned(original, value=0.25), original, tmp_path / "new.xdsl")
    assert (tmp_path / "new.xdsl").read_text() == text.replace("0,7 0,3 ", "0,75 0,25 ")


def test_a_noisy_max_node_survives_in_xdsl_and_becomes_a_table_in_bif(tmp_path):
    original = load(PUMP)
    changed = tuned(original, ("Cavitation", 0, "present"))
    save_network(changed, original, tmp_path / "new.xdsl")
    lines = zip(*(p.read_text().splitlines() for p in (PUMP, tmp_path / "new.xdsl")), strict=True)
    assert ["<parameters>" in new for old, new in lines if old != new] == [True]
    assert contents(load(tmp_path / "new.xdsl")) == contents(changed)
    notices = save_network(changed, original, tmp_path / "new.bif")
    assert re.search("full tables.*Cavitation", " ".join(notices))


def test_rows_that_needed_normalize_are_mended_so_that_the_file_loads(tmp_path):
    original = opened(tmp_path, edited("genie.xdsl", "0.45 0.55", "9 11"), normalize=True)
    [notice] = save_network(tuned(original), original, tmp_path / "new.xdsl")
    assert "1 row" in notice
    assert contents(load(tmp_path / "new.xdsl")) == contents(tuned(original))


def payoffs(network):
    """The total utility of every configuration of the nodes, by the definition."""

    def value(utility, states):
        row = 0
        for parent in utility.parents:
            row = row * len(network.nodes[parent].states) + states[network.nodes[parent].name]
        if utility.kind == "utility":
            return utility.values[row]
        return utility.values[row] @ [value(network.utilities[t], states) for t in utility.terms]

    terms = {term for utility in network.utilities for term in utility.terms}
    tops = [utility for position, utility in enumerate(network.utilities) if position not in terms]
    sizes = {node.name: len(node.states) for node in sorted(network.nodes, key=lambda n: n.name)}
    return [
        sum(value(utility, dict(zip(sizes, states, strict=True))) for utility in tops)
        for states in np.ndindex(*sizes.values())
    ]


def diagram():
    """Two decisions, and sums that share a term, of which one has a decision for a parent."""
    chance = build(A=[0.2, 0.3, 0.5]).nodes[0]
    first = Node("D", ("go", "stay"), (0,), kind="decision")
    second = Node("E", ("up", "down"), (1,), kind="decision")
    utilities = (
        Utility("Total", "mau", (2,), np.array([[1.0, 2.0], [0.5, -3.0]]), (1, 2)),
        Utility("Part", "mau", (), np.array([[10.0, 0.25]]), (2, 3)),
        Utility("Gain", "utility", (1, 0), np.array([1.0, -2.0, 3.0, 4e20, 5.0, 0.1])),
        Utility("Fee", "utility", (), np.array([-7.0])),
        Utility("Apart", "utility", (2,), np.array([0.0, 1.0])),
    )
    return Network((chance, first, second), utilities=utilities)


@WITH_DECISIONS
def test_an_influence_diagram_keeps_its_decisions_and_its_total_utility(suffix, tmp_path):
    notices = "".join(save_network(diagram(), diagram(), tmp_path / f"new{suffix}"))
    again = load(tmp_path / f"new{suffix}")
    assert contents(again) == contents(diagram())
    assert [node.kind for node in again.nodes] == ["cpt", "decision", "decision"]
    np.testing.assert_allclose(payoffs(again), payoffs(diagram()), rtol=1e-14)
    assert ("weights of Total, Part" in notices) == (suffix != ".xdsl")
    assert ("--recall perfect" in notices) == (suffix == ".net")


@WITH_DECISIONS
def test_decisions_that_no_arc_orders_keep_their_order(suffix, tmp_path):
    # Guess sees the coin only by remembering Look, which it must therefore follow.
    nodes = (
        Node("Look", ("a", "b"), (2,), kind="decision"),
        Node("Guess", ("heads", "tails"), kind="decision"),
        build(Coin=[0.5, 0.5]).nodes[0],
    )
    network = Network(nodes, utilities=(Utility("Win", parents=(1, 2), values=np.eye(2).ravel()),))
    save_network(network, network, tmp_path / f"new{suffix}")
    for source in (network, tmp_path / f"new{suffix}"):
        result = yodo.decide(source, recall="perfect")
        assert result.expected_value == pytest.approx(1)


def test_bif_refuses_a_decision_and_tells_of_a_lost_utility(tmp_path):
    with pytest.raises(ReportError, match=r"D is of the kind 'decision'.*\.xdsl or \.net or"):
        check_save_path(diagram(), tmp_path / "new.bif")
    network = Network(diagram().nodes[:1], utilities=diagram().utilities[3:4])
    [notice] = save_network(network, network, tmp_path / "new.bif")
    assert re.search("lacks every utility node.*Fee", notice)


DYNAMIC = """<smile version="1.0" id="D"><nodes>
<cpt id="Wear" dynamic="plate"><state id="high"/><state id="low"/>
<probabilities>0.1 0.9</probabilities></cpt>
<cpt id="Noise" dynamic="plate"><state id="high"/><state id="low"/><parents>Wear</parents>
<probabilities>0.8 0.2 0.3 0.7</probabilities></cpt>
</nodes><dynamic numslices="3">
<cpt id="Wear" order="1"><parents>Wear</parents><probabilities>1 0 0.4 0.6</probabilities></cpt>
</dynamic></smile>"""


@pytest.mark.parametrize("slices", [None, 5])
@pytest.mark.parametrize(
    ("name", "copies", "row", "old"),
    [
        ("Wear", [0], 0, "0.1 0.9"),
        ("Wear", range(1, 5), 1, "0.4 0.6"),
        ("Noise", range(5), 1, "0.3 0.7"),
    ],
)
def test_a_dynamic_file_is_saved_as_it_was(name, copies, row, old, slices, tmp_path):
    (tmp_path / "input").write_text(DYNAMIC)
    changed = original = load(tmp_path / "input", slices=slices)
    for time in copies[: (slices or 3) - copies[0]]:
        changed = tuned(changed, (f"{name}@{time}", row, "high"), 0.25)
    assert save_network(changed, original, tmp_path / "new.xdsl") == ()
    assert (tmp_path / "new.xdsl").read_text() == DYNAMIC.replace(old, "0.25 0.75")


@pytest.mark.parametrize("sharing", [{"share": "A,B"}, {"share_equal_rows": True}])
@pytest.mark.parametrize("suffix", [".xdsl", ".net", ".dne"])
def test_shared_parameters_are_saved_in_the_files_own_format(suffix, sharing, tmp_path):
    network = build(A=[0.25, 0.75], B=[0.25, 0.75])
    save_network(network, network, path := tmp_path / f"input{suffix}")
    original = load(path, **sharing)
    table = np.array([[0.125, 0.875]])
    changed = replace(original, nodes=tuple(replace(n, table=table) for n in original.nodes))
    assert save_network(changed, original, new := tmp_path / f"new{suffix}") == ()
    assert new.read_text() == path.read_text().replace("0.25", "0.125").replace("0.75", "0.875")


def test_per_slice_keeps_a_file_dynamic_while_its_slices_agree(tmp_path):
    (tmp_path / "input").write_text(DYNAMIC)
    original = load(tmp_path / "input", per_slice=True)
    save_network(tuned(original, ("Wear@0", 0, "high"), 0.25), original, tmp_path / "new.xdsl")
    assert (tmp_path / "new.xdsl").read_text() == DYNAMIC.replace("0.1 0.9", "0.25 0.75")


@SUFFIXES
def test_slices_that_differ_are_saved_unrolled_with_a_notice(suffix, tmp_path):
    original = opened(tmp_path, DYNAMIC)
    changed = tuned(original, ("Wear@2", 1, "high"), 0.25)
    notices = "".join(save_network(changed, original, tmp_path / f"new{suffix}"))
    assert "unrolled, with 3 slices" in notices
    assert ("slices of Wear no longer" in notices) == (suffix == ".xdsl")
    again = load(tmp_path / f"new{suffix}")
    tables = [{n.label or n.name: n.table.tolist() for n in net.nodes} for net in (again, changed)]
    assert tables[0] == tables[1]


def test_every_public_file_is_saved_in_its_own_format_and_the_others(shared, tmp_path):
    saved = 0
    for file in sorted((shared / "files").glob("*")):
        if file.suffix in (".net", ".dne"):
            original = load(file)
            node = next(n for n in original.nodes if n.kind == "cpt" and len(n.states) > 1)
            changed = tuned(original, (node.name, 0, node.states[0]))
            for suffix in (".net", ".dne", ".xdsl"):
                save_network(changed, original, path := tmp_path / (file.name + suffix))
                again = load(path)
                assert again.nodes[again.index[node.name]].table[0, 0] == pytest.approx(1 / 3)
            saved_lines = (tmp_path / (file.name + file.suffix)).read_bytes().split(b"\n")
            lines = zip(saved_lines, file.read_bytes().split(b"\n"), strict=True)
            saved += sum(new != old for new, old in lines) == 1
    assert saved >= 9
