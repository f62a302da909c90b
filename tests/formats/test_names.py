"""Names as real files have them, and what the files say that states and rows stand for."""

import numpy as np
import pytest

from tests.support.dialects import COMMUTE, DIALECTS, contents, edited, read, refusal
from yodo_cli.parsing.names import state_matches

BARE = ["1.0", ">=7.5", "<5", "Asy/Patch", "_35_45]", "table", "default", "variable", "a-b.c"]
BARE += ["0", "é", "<http://example.org/a#b>", "[x]", "it's", "50%", "a=b", "a:b", "probability"]
# pgmpy and bnlearn leave these without quotes, against the grammar.
UNQUOTED = [
    "very wet",
    "(0,10]",
    "[1,5)",
    "wet (a lot)",
    "a|b",
    "a;b",
    "[0;1.5[",
    "[0;10)",
    "(1);2",
]


@pytest.mark.parametrize("name", [*BARE, *UNQUOTED, '"a, b; {c}"', '"// /* x"'])
def test_a_bif_state_may_be_called_almost_anything(name):
    loaded = contents(read(edited("rows.bif", "wet", name)))
    assert loaded == COMMUTE | {"Rain": (("dry", name.strip('"')), *COMMUTE["Rain"][1:])}


@pytest.mark.parametrize("name", [*BARE, "heavy rain", "rain(mm)", '"a | b, c"'])
def test_a_bif_node_may_be_called_almost_anything(name):
    loaded = contents(read(edited("rows.bif", "Rain", name)))
    assert loaded[name.strip('"')] == COMMUTE["Rain"]
    assert loaded["Road"][1:] == ([name.strip('"'), "Season"], COMMUTE["Road"][2])


@pytest.mark.parametrize("other", ["wet", "very wet"])
@pytest.mark.parametrize("dialect", sorted(set(DIALECTS) - {"netica.dne", "typed.dne"}))
def test_an_empty_level_of_r_is_a_state_with_a_notice(dialect, other):
    network = read(edited(dialect, "dry", "", "wet", other))
    assert contents(network) == COMMUTE | {"Rain": (("#0", other), *COMMUTE["Rain"][1:])}
    assert "Rain has no name, so it is called #0" in network.notices[0]


def test_two_states_without_a_name_are_refused():
    assert "a state of Road has no name" in str(
        refusal(edited("genie.xdsl", "slow", "", "jam", ""))
    )


def test_a_bif_label_is_a_name_and_a_dsc_label_is_a_position():
    swapped = ("dry", "1", "wet", "0")
    for dialect in ("rows.bif", "numbered.dsc"):
        assert contents(read(edited(dialect, *swapped)))["Road"] == COMMUTE["Road"]


@pytest.mark.parametrize(
    ("dialect", "typed", "name"),
    [
        ("hugin.net", "<12% (wet); {x}", "<12% (wet); {x}"),
        ("hugin.net", r"6\" deep", '6" deep'),
        ("flat.net", "[0;1.5[", "[0;1.5["),
        ("version_0_3.xml", "<=50K", "<=50K"),
        ("genie.xdsl", "< 5", "< 5"),
        ("version_0_3.xml", "very &lt;slow&gt; &#233;", "very <slow> é"),
        ("version_0_3.xml", "<![CDATA[<!-- x -->]]>", "<!-- x -->"),
    ],
)
def test_other_formats_keep_their_marks(dialect, typed, name):
    assert contents(read(edited(dialect, "slow", typed)))["Road"][0][1] == name


@pytest.mark.parametrize("dialect", ["genie.xdsl", "hugin.net", "numbered.dsc", "netica.dne"])
def test_display_names_are_kept(dialect):
    assert read(edited(dialect)).nodes[0].label == "Time of year"


def test_xdsl_has_targets_and_names_inside_submodels():
    nodes = read(edited("genie.xdsl")).nodes
    assert [(node.label, node.marked_target) for node in nodes[1:]] == [
        (None, False),
        ("State of the road", True),
    ]


@pytest.mark.parametrize(
    ("attributes", "states"),
    [
        ("subtype = boolean;", ("false", "true")),
        ("subtype = number; state_values = (0 2.5);", ("0", "2.5")),
        ("subtype = interval; state_values = (0 1 infinity);", ("0 to 1", "1 to infinity")),
        ("", ("#0", "#1")),
    ],
)
def test_hugin_states_without_labels_are_named_after_their_values(attributes, states):
    text = edited("hugin.net", '("dry" "wet");', f'("" ""); {attributes}')
    assert contents(read(text))["Rain"][0] == states


@pytest.mark.parametrize(
    ("attributes", "states"),
    [
        ("discrete = TRUE; levels = (0, 2.5);", ("0", "2.5")),
        ("discrete = FALSE; levels = (0, 1, INFINITY);", ("0 to 1", "1 to INFINITY")),
        ('discrete = TRUE; levels = (0, 1); statetitles = (, "Very wet");', ("0", "Very wet")),
        ("discrete = TRUE; numstates = 2;", ("#0", "#1")),
        ("discrete = TRUE; levels = (5, 5);", ("#0", "#1")),
    ],
)
def test_netica_states_without_names_are_named_after_titles_or_levels(attributes, states):
    assert (
        contents(read(edited("typed.dne", "states = (dry, wet);", attributes)))["Rain"][0] == states
    )


@pytest.mark.parametrize("dialect", ["hugin.net", "genie.xdsl"])
@pytest.mark.parametrize("name", ["Rain today", "Season of rain", "Rain (mm a day)", "Rain, heavy"])
def test_an_unquoted_name_with_spaces_is_found_among_the_declared_ones(dialect, name):
    loaded = contents(read(edited(dialect, "Rain", name)))
    assert loaded[name] == COMMUTE["Rain"]
    assert loaded["Road"][1:] == ([name, "Season"], COMMUTE["Road"][2])


@pytest.mark.parametrize("format", ["BIF", "NET"])
@pytest.mark.parametrize("name", ["Humidity (%)", "Fat %", "% wet", "kind=wet", "Road Season"])
def test_a_heading_of_a_spreadsheet_names_a_node_as_pgmpy_writes_it(format, name, tmp_path):
    from pgmpy import readwrite

    model = readwrite.BIFReader(string=edited("rows.bif")).get_model()
    getattr(readwrite, f"{format}Writer")(model).write(str(tmp_path / "net"))
    loaded = contents(read((tmp_path / "net").read_text().replace("Rain", name)))
    assert loaded[name] == COMMUTE["Rain"]
    assert loaded["Road"][1:] == ([name, "Season"], COMMUTE["Road"][2])


def test_a_comment_in_the_head_of_a_potential_stays_one():
    text = (
        edited("flat.net")
        + 'node X { states = ("a"); }\npotential (X) % (X | Rain)\n{ data = (1); }'
    )
    assert contents(read(text))["X"] == (("a",), [], [[1]])


@pytest.mark.parametrize("suffix", [".net", ".bifxml", ".xdsl"])
@pytest.mark.parametrize(
    "states", [("(0, 10]", "(10, inf)"), ("[0,5)", "[5,9]"), ("<=50K", ">50K")]
)
def test_agrums_bare_states_keep_their_signs(states, suffix, tmp_path):
    agrum = pytest.importorskip("pyagrum")
    model = agrum.BayesNet()
    model.add(agrum.LabelizedVariable("A", "A", list(states)))
    model.cpt("A").fillWith([0.25, 0.75])
    agrum.saveBN(model, str(path := tmp_path / f"net{suffix}"))
    assert contents(read(path.read_bytes())) == {"A": (states, [], [[0.25, 0.75]])}


def test_parents_that_can_be_read_two_ways_are_settled_by_the_table_or_refused():
    def with_both_in_one(count):
        states = " ".join(f'"s{position}"' for position in range(count))
        return edited("hugin.net") + f"node Rain Season {{ states = ({states}); }}"

    assert contents(read(with_both_in_one(5)))["Road"] == COMMUTE["Road"]
    assert "could be (Rain Season) or (Rain, Season)" in str(refusal(with_both_in_one(6)))


@pytest.mark.parametrize(
    "text",
    [
        edited("netica.dne", "(dry, wet);", '(dry, wet); statetitles = (, "Pouring down");'),
        edited("genie.xdsl", 'id="wet"', 'id="wet" label="Pouring down"'),
    ],
)
def test_a_states_title_serves_as_its_name(text):
    rain = read(text).nodes[1]
    assert rain.titles == (None, "Pouring down")
    assert [state_matches(rain, typed) for typed in ("pouring down", "wet", "x")] == [[1], [1], []]


def test_a_state_is_found_by_the_label_that_bnlearn_changed():
    rain = read(edited("rows.bif", "dry", "_0_10]", "wet", "_10_20]")).nodes[-1]
    assert [state_matches(rain, typed) for typed in ("(10,20]", "(10,30]")] == [[1], []]


def rain_with(dialect, addition):
    mark = {"hugin.net": '("dry" "wet");', "netica.dne": "(dry, wet);"}.get(dialect)
    text = edited(dialect, mark, mark + addition) if mark else edited(dialect)
    text = text if mark else text.replace("<parents>Season<", f"{addition}<parents>Season<")
    network = read(text.replace("discrete = TRUE;", ""))
    return network.nodes[network.index["Rain"]], network.notices


@pytest.mark.parametrize(
    ("dialect", "addition", "intervals", "closed"),
    [
        (
            "hugin.net",
            "subtype = interval; state_values = (0 2 infinity);",
            (0, 2, 2, np.inf),
            "low",
        ),
        ("netica.dne", "levels = (9, 2, -INFINITY);", (2, 9, -np.inf, 2), "low"),
        ("netica.dne", "discrete = FALSE; levels = (0, 0, 5);", (0, 0, 0, 5), "low"),
        ("genie.xdsl", "<intervals>0 2 7.5</intervals>", (0, 2, 2, 7.5), None),
    ],
)
def test_states_have_the_intervals_of_the_file(dialect, addition, intervals, closed):
    rain, notices = rain_with(dialect, addition)
    assert rain.intervals == (intervals[:2], intervals[2:])
    assert (rain.closed, rain.values, notices) == (closed, (), ())


@pytest.mark.parametrize(
    ("dialect", "addition"),
    [
        ("hugin.net", "subtype = number; state_values = (3 -2.5);"),
        ("netica.dne", "levels = (3, -2.5);"),
        ("genie.xdsl", "<pointvalues>3 -2.5</pointvalues>"),
    ],
)
def test_states_have_the_values_of_the_file(dialect, addition):
    rain, _ = rain_with(dialect, addition)
    assert (rain.values, rain.intervals, rain.closed) == ((3, -2.5), (), None)


@pytest.mark.parametrize("levels", ["0, 5, 2", "0, 1, 2, 3", "0, x, 2"])
def test_bounds_that_do_not_fit_are_ignored_with_a_notice(levels):
    rain, [notice] = rain_with("netica.dne", f"levels = ({levels});")
    assert (rain.intervals, rain.values) == ((), ())
    assert "Ignored the bounds of the states of Rain" in notice


@pytest.mark.parametrize(
    ("dialect", "addition", "cases"),
    [
        ("hugin.net", "", [10, 20, 30]),
        ("netica.dne", "numcases = 7;", [7, 7, 7]),
        ("netica.dne", "numcases = (4.5, @undef, 0);", [4.5, np.nan, np.nan]),
    ],
)
def test_rows_have_the_experience_of_the_file(dialect, addition, cases):
    np.testing.assert_array_equal(rain_with(dialect, addition)[0].experience, cases, strict=False)


def test_experience_that_does_not_fit_is_ignored_with_a_notice():
    rain, [notice] = rain_with("netica.dne", "numcases = (4, 5);")
    assert rain.experience is None
    assert "experience of Rain, which has 2 numbers for 3 rows" in notice
