"""Noisy-MAX and deterministic nodes, influence diagrams, and nodes that have no table."""

import numpy as np
import pytest

import yodo_cli as yodo
from tests.support.dialects import COMMUTE, contents, edited, read, refusal
from yodo_cli.errors import QueryError

NOISY = """<smile><nodes>
<cpt id="A"><state id="a0"/><state id="a1"/><state id="a2"/>
<probabilities>.2 .3 .5</probabilities></cpt>
<cpt id="B"><state id="b0"/><state id="b1"/><probabilities>.6 .4</probabilities></cpt>
<noisymax id="Y"><state id="hi"/><state id="mid"/><state id="no"/><parents>A B</parents>
<strengths>2 0 1 1 0</strengths>
<parameters>.5 .3 .2 .1 .3 .6 0 0 1
.2 .3 .5 0 0 1 .05 .05 .9</parameters></noisymax>
</nodes></smile>"""
STATES = '<state id="go"/><state id="stay"/>'
LATE = '<cpt id="Late"><state id="yes"/><state id="no"/><parents>X</parents>'
LATE += "<probabilities>.3 .7 .1 .9</probabilities></cpt>"
LATE_NET = 'node Late { states = ("yes" "no"); } potential (Late | X) { data = (.3 .7 .1 .9); }'
LATE_DNE = "node Late { states = (yes, no); parents = (X); probs = (.3, .7, .1, .9); };"
UNNAMED = '<deterministic id="X"><state/><state/>{}<parents>Rain</parents>'
UNNAMED += "<resultingstates>0 1</resultingstates></deterministic>"
NORMALS = "data = ( normal ( 5, 1 ) normal ( 0, 1 ) );"
BELOW_RAIN = "node X { states = (a, b); parents = (Rain);"
BELOW_RAIN_NET = 'node X { states = ("a" "b"); } potential (X | Rain) {'


def xdsl(nodes):
    return edited("genie.xdsl", "</nodes>", f"{nodes}</nodes>")


def net(blocks):
    return edited("hugin.net") + blocks


def dne(nodes):
    return edited("netica.dne", "ElimOrder", f"{nodes} ElimOrder")


def xmlbif(elements):
    return edited("version_0_3.xml", "</NETWORK>", f"{elements}</NETWORK>")


@pytest.mark.parametrize(
    ("given", "high", "middle"),
    [
        ("a0 b0", 0.145, 0.315),
        ("a0 b1", 0.316, 0.414),
        ("a1 b0", 0.05, 0.05),
        ("a1 b1", 0.24, 0.31),
        ("a2 b0", 0.525, 0.295),
        ("a2 b1", 0.62, 0.29),
    ],
)
def test_strengths_say_which_state_each_noisy_max_column_belongs_to(given, high, middle):
    evidence = dict(zip("AB", given.split(), strict=True))
    posteriors = [yodo.analyze(read(NOISY), {"Y": y}, evidence).probability for y in ("hi", "mid")]
    assert posteriors == pytest.approx([high, middle], rel=1e-12)


def test_a_noisy_max_node_without_parents_has_its_leak_as_prior():
    text = xdsl(f'<noisymax id="X">{STATES}<parameters>.2 .8</parameters></noisymax>')
    assert yodo.analyze(read(text), "X=go").probability == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2 0 1 1 0", "2 0 0 1 0", "each number from 0 to 2 once"),
        ("2 0 1 1 0", "2 0 1 1", "has 4 strengths. It needs 5"),
        (".5 0 0 1", ".5 0 .5 .5", "net:8: the row (B=b0) of Y belongs to that parent's last"),
        (".05 .9", ".05 .7", "the row (leak) of Y sums to 0.8"),
    ],
)
def test_a_faulty_noisy_max_node_is_refused(old, new, words):
    assert words in str(refusal(NOISY.replace(old, new)))


def test_a_noisy_or_with_45_parents_has_the_derivatives_of_its_closed_form():
    generator = np.random.default_rng(45)
    priors, links, leak = generator.uniform(0.01, 0.2, 45), generator.uniform(0.1, 0.9, 45), 0.01
    states = '<state id="on"/><state id="off"/>'
    causes = "".join(
        f'<cpt id="C{position}">{states}<probabilities>{p} {1 - p}</probabilities></cpt>'
        for position, p in enumerate(priors)
    )
    columns = " ".join(f"{link} {1 - link} 0 1" for link in links)
    network = read(
        f'<smile><nodes>{causes}<noisymax id="Y">{states}'
        f"<parents>{' '.join(f'C{position}' for position in range(45))}</parents>"
        f"<strengths>{'0 1 ' * 45}</strengths><parameters>{columns} {leak} {1 - leak}</parameters>"
        "</noisymax></nodes></smile>"
    )
    result = yodo.analyze(network, "Y=on")
    silent = (1 - leak) * np.prod(1 - priors * links)
    assert result.probability == pytest.approx(1 - silent, rel=1e-12)
    of_child = [p for p in result.parameters.to_pylist() if (p["node"], p["state"]) == ("Y", "on")]
    assert [(p["kind"], p["row"]) for p in of_child] == [
        *(("link", row) for row in range(0, 90, 2)),
        ("leak", 90),
    ]
    expected = [*(silent * priors / (1 - priors * links)), silent / (1 - leak)]
    assert [p["derivative"] for p in of_child] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        xdsl(
            f'<deterministic id="X">{STATES}<parents>Rain Season</parents>'
            "<resultingstates>go go stay stay go stay</resultingstates></deterministic>"
        ),
        dne(
            "node X { states = (go, stay); parents = (Rain, Season);"
            "functable = ((go, go, stay), (#1, #0, stay)); };"
        ),
        dne(
            "node X { discrete = FALSE; levels = (0, 10, 20); parents = (Rain, Season);"
            "functable = (0, 9.9, 10, 15, 3, 20); };"
        ),
        dne(
            "node X { discrete = TRUE; levels = (2.5, 10); parents = (Rain, Season);"
            "functable = (2.5, 2.5, 10, 10, 2.5, 10); };"
        ),
    ],
)
def test_a_deterministic_node_is_a_fixed_table(text):
    node = read(text).nodes[-1]
    assert node.kind == "deterministic"
    assert node.table.tolist() == np.eye(2)[[0, 0, 1, 1, 0, 1]].tolist()


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ("states = (go, stay); functable = (go, run);", "(wet) of X leads to 'run'"),
        ("states = (go, stay); functable = (go);", "1 resulting state. It needs 2"),
        ("discrete = FALSE; levels = (0, 1, 2); functable = (1, 3);", "leads to '3'"),
        ("discrete = TRUE; levels = (1, 0); functable = (1, 0);", "could be a level or"),
        ("states = (go, stay); probs = (#1, 0, @imposs);", "(wet) of X sums to 0"),
    ],
)
def test_a_netica_table_that_settles_nothing_is_refused(attributes, words):
    assert words in str(refusal(dne(f"node X {{ parents = (Rain); {attributes} }};")))


def test_point_values_that_could_be_positions_get_a_notice():
    assert read(xdsl(UNNAMED.format("<pointvalues>0 1</pointvalues>"))).notices == ()
    network = read(xdsl(UNNAMED.format("<pointvalues>1 0</pointvalues>")))
    assert contents(network)["X"][2] == [[0, 1], [1, 0]]
    assert "could also be the states' positions" in network.notices[0]


def test_neticas_shorthand_is_read_and_a_zero_that_it_implies_gets_a_notice():
    network = read(dne("node X { states = (a, b); parents = (Rain); probs = (#1, 1, @undef); };"))
    assert contents(network)["X"][2] == [[0, 1], [1, 0]]
    assert "entries of X as 0" in network.notices[0]


@pytest.mark.parametrize(
    "text",
    [
        xdsl(
            f'<decision id="X">{STATES}<parents>Road</parents></decision>{LATE}'
            '<utility id="Cost"><parents>Late</parents><utilities>-5 0</utilities></utility>'
            '<mau id="Total"><parents>Cost</parents><weights>1</weights></mau>'
        ),
        net(
            f'decision X {{ states = ("go" "stay"); }} potential (X | Road) {{ }} {LATE_NET}'
            "utility Cost { } potential (Cost | Late) { data = (-5 0); }"
        ),
        dne(
            "node X { kind = DECISION; states = (go, stay); parents = (Road);"
            f"functable = (go, go, stay, stay); }}; {LATE_DNE}"
            "node Cost { kind = UTILITY; parents = (Late); functable = (-5, 0); };"
        ),
        xmlbif(
            '<VARIABLE TYPE="decision"><NAME>X</NAME><OUTCOME>go</OUTCOME><OUTCOME>stay</OUTCOME>'
            "</VARIABLE><DEFINITION><FOR>X</FOR><GIVEN>Road</GIVEN></DEFINITION>"
            "<VARIABLE><NAME>Late</NAME><OUTCOME>yes</OUTCOME><OUTCOME>no</OUTCOME></VARIABLE>"
            "<DEFINITION><FOR>Late</FOR><GIVEN>X</GIVEN><TABLE>.3 .7 .1 .9</TABLE></DEFINITION>"
            '<VARIABLE TYPE="utility"><NAME>Cost</NAME><OUTCOME/></VARIABLE>'
            "<DEFINITION><FOR>Cost</FOR><GIVEN>Late</GIVEN><TABLE>-5 0</TABLE></DEFINITION>"
        ),
    ],
)
def test_a_fixed_decision_is_an_intervention_and_a_utility_is_no_node(text):
    network = read(text)
    cost = network.utilities[0]
    assert (cost.name, cost.parents, cost.values.tolist()) == ("Cost", (4,), [-5, 0])
    assert (network.notices, network.nodes[3].parents) == ((), (network.index["Road"],))
    assert network.recall == ("limited" if "potential" in text else "perfect")
    assert "Cost" not in network.index
    assert yodo.analyze(network, "Late=yes", ["X=stay"]).probability == pytest.approx(0.1)
    assert yodo.analyze(network, "Rain=wet", ["X=stay"]).probability == pytest.approx(0.3025)
    with pytest.raises(QueryError, match="X, a decision"):
        yodo.analyze(network, "Late")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (xdsl(f'<noisyadder id="X">{STATES}</noisyadder>{LATE}'), "noisyadder"),
        (xdsl(f'<equation id="X"><definition>X=1</definition></equation>{LATE}'), "equation"),
        (
            net(
                f'node X {{ states = ("a" "b"); }} potential (X) {{ model_data = (1); }}{LATE_NET}'
            ),
            "equation",
        ),
        (dne(f'node X {{ states = (a, b); equation = "X () = a"; }}; {LATE_DNE}'), "equation"),
        (xdsl(UNNAMED.format("<intervals>0 5 10</intervals>") + LATE), "unnamed-deterministic"),
        (dne(f"node X {{ discrete = FALSE; }}; {LATE_DNE}"), "continuous"),
        (dne(f"node X {{ kind = DECISION; discrete = FALSE; }}; {LATE_DNE}"), "continuous"),
        (dne(f"param X {{ kind = DISCONNECTED; states = (a, b); }}; {LATE_DNE}"), "disconnected"),
        (
            net(f"continuous node X {{ }} potential (X | Rain) {{ {NORMALS} }} {LATE_NET}"),
            "continuous",
        ),
        (net(f'node X {{ states = ("a" "b"); }} potential (X) {{ }} {LATE_NET}'), "no-table"),
        (net(f'node X {{ states = ("a" "b"); }} {LATE_NET}'), "no-table"),
        (dne(f"node X {{ states = (a, b); belief = (.5, .5); }}; {LATE_DNE}"), "no-table"),
        (dne(f"node X {{ discrete = TRUE; }}; {LATE_DNE}"), "no-table"),
        (dne(f"{BELOW_RAIN} probs = (1, 0, @imposs, @imposs); }}; {LATE_DNE}"), "no-table"),
        (dne(f"{BELOW_RAIN} functable = (a, @undef); }}; {LATE_DNE}"), "no-table"),
        (dne(f"{BELOW_RAIN} probs = (); }}; {LATE_DNE}"), "no-table"),
        (
            edited("numbered.dsc") + 'node X { type : discrete [ 2 ] = { "a", "b" }; }'
            'node Late { type : discrete [ 2 ] = { "yes", "no" }; }'
            "probability ( X | Rain ) { function : max; (0) : 1, 0; (1) : .2, .8; }"
            "probability ( Late | X ) { (0) : .3, .7; (1) : .1, .9; }",
            "function",
        ),
        (dne(f"{BELOW_RAIN} functable = ((), ()); }}; {LATE_DNE}"), "no-table"),
        (dne(f'{BELOW_RAIN} probs = (); equation = "X (Rain) = a"; }}; {LATE_DNE}'), "equation"),
        (dne(f"node X {{ kind = DECISION; discrete = TRUE; }}; {LATE_DNE}"), "no-table"),
        (net(f"{BELOW_RAIN_NET} data = ( ); }} {LATE_NET}"), "no-table"),
        (net(f"{BELOW_RAIN_NET} data = (); model_data = (1); }} {LATE_NET}"), "equation"),
    ],
)
def test_a_node_without_a_table_blocks_only_what_depends_on_it(text, kind):
    network = read(text)
    assert yodo.analyze(network, "Rain=wet").probability == pytest.approx(0.3025)
    advice = "normalize=True" if network.nodes[network.index["X"]].states else r"Add it\.$"
    with pytest.raises(QueryError, match=kind.replace("no-table", f"no table.*{advice}")):
        yodo.analyze(network, "Late")


@pytest.mark.parametrize(
    ("text", "late"),
    [
        (net(f'node X {{ states = ("a" "b"); }} potential (X | Rain) {{ }} {LATE_NET}'), 0.2),
        (net(f"{BELOW_RAIN_NET} data = (() ()); }} {LATE_NET}"), 0.2),
        (dne(f"{BELOW_RAIN} }}; {LATE_DNE}"), 0.2),
        (dne(f"{BELOW_RAIN} probs = (); }}; {LATE_DNE}"), 0.2),
        (dne(f"{BELOW_RAIN} probs = @undef; }}; {LATE_DNE}"), 0.2),
        (dne(f"{BELOW_RAIN} probs = (#0, *, *); }}; {LATE_DNE}"), 0.6975 * 0.3 + 0.3025 * 0.2),
    ],
)
def test_normalize_gives_uniform_rows_where_there_are_none(text, late):
    assert "No query can depend on X" in read(text).notices[0]
    network = read(text, normalize=True)
    assert network.notices == ("Used uniform rows where the file has no table for X.",)
    assert yodo.analyze(network, "Late=yes").probability == pytest.approx(late)


def test_an_equation_has_its_intervals_as_states_and_still_blocks():
    bins = (
        '<discretization><interval label="low" upper="4"/><interval upper="10"/></discretization>'
    )
    definition = '<definition lower="0" upper="10">X=Uniform(0,10)</definition>'
    network = read(xdsl(f'<equation id="X">{definition}{bins}</equation>{LATE}'))
    equation = network.nodes[3]
    assert (equation.states, equation.intervals) == (("low", "4 to 10"), ((0, 4), (4, 10)))
    for target, given in (("Late", []), ("Late", ["X=low"]), ("X=low", [])):
        with pytest.raises(QueryError, match=r"depends on X.*equation"):
            yodo.analyze(network, target, given)


def in_a_class(blocks=""):
    body = edited("hugin.net").partition("node Season")[2]
    return f'class Commute {{ inputs = (); HR_Desc = "a; }}"; node Season {body} {blocks} }} % end'


def test_a_hugin_class_without_instances_is_a_network():
    assert contents(read(in_a_class())) == COMMUTE


def test_a_delay_of_zero_is_no_delay():
    assert read(dne(f"{BELOW_RAIN} delays = ((0.0)); probs = (#0, #1); }};")).notices == ()


def test_a_netica_constant_is_left_out_with_a_notice():
    network = read(dne('node Title { kind = CONSTANT; discrete = FALSE; value = 3; title = ""; };'))
    assert contents(network) == COMMUTE
    assert network.notices == ("Left out 1 constant node, on which no probability depends: Title.",)


@pytest.mark.parametrize(
    "text",
    [
        edited("netica.dne", "belief =", "evidence = wet; belief ="),
        edited("flat.bif", '"wet" };', '"wet" }; property "observed wet" ;'),
        edited("of_1998.xml", "wet</VALUE>", "wet</VALUE><PROPERTY>observed wet</PROPERTY>"),
        edited("version_0_3.xml", "wet</OUTCOME>", "wet</OUTCOME><OBS>wet</OBS>"),
    ],
)
def test_a_saved_finding_gets_a_notice_and_is_not_applied(text):
    network = read(text)
    assert contents(network) == COMMUTE
    assert "not applied: Rain" in network.notices[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (in_a_class("instance Trip : Other (In = Rain) { }"), "instance of a class"),
        (in_a_class("temporal node Before { }"), "dynamic network"),
        (in_a_class() + "\nclass Other { }", "more than one class"),
        (in_a_class().removesuffix("} % end"), "cut short"),
        (dne(f"{BELOW_RAIN} delays = ((lag)); probs = (#0, #1); }};"), "dynamic"),
        (dne("node X { states = (a, b); parents = (X); delays = ((1)); };"), "dynamic"),
    ],
)
def test_what_is_out_of_reach_is_refused_by_name(text, words):
    assert words in str(refusal(text))
