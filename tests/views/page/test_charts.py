"""The charts, measured against their own axes and compared with independent answers."""

import csv
import math
from itertools import combinations

import pytest
from pytest import approx

from tests.support import enumeration
from tests.support.networks import build, random_network, write_bif
from tests.support.places import ROOT
from tests.views.page.reading import (
    BLUE,
    DEEP,
    GREEN,
    INK,
    ORANGE,
    PALE,
    Drawing,
    labels_of,
    prose,
)
from yodo_cli import load

GIVEN = {"N4": "s1"}


@pytest.fixture
def drawn(yodo, tmp_path):
    def charts_of(network, *options):
        path = write_bif(network, tmp_path / "net.bif") if hasattr(network, "nodes") else network
        assert yodo("analyze", path, *options).code == 0
        assert yodo("report", "--charts", "svg").code == 0
        return {file.stem: Drawing(file) for file in (tmp_path / "yodo-report").glob("*.svg")}

    return charts_of


def test_bars_tornado_and_regions_agree_with_enumeration(drawn):
    network = random_network(7, certain=0)
    charts = drawn(network, "--target", "N2=s0", "--given", "N4=s1", "--spread", "0.25")
    keys = {label: key for key, label in labels_of(network).items()}

    def value_of(row):
        name, line, state = keys[row.name]
        node = network.nodes[network.index[name]]
        return node.table[line, node.states.index(state)]

    def posterior(row, value):
        parts = enumeration.with_findings(
            enumeration.edited(network, keys[row.name], value), "N2", GIVEN
        )
        return parts / parts.sum()

    bars = charts["top-parameters"].rows()
    for row in bars:
        value = value_of(row)
        slope = (posterior(row, value + 1e-6)[0] - posterior(row, value - 1e-6)[0]) / 2e-6
        assert row.marks == {ORANGE if slope > 0 else BLUE: approx([0, abs(slope)], abs=4e-3)}
        assert list(map(float, row.cells)) == approx([value, slope], rel=6e-3)
    assert {colour for row in bars for colour in row.marks} == {ORANGE, BLUE}

    for row in charts["tornado"].rows():
        values = [0.75 * value_of(row), min(1.25 * value_of(row), 1)]
        answers = [posterior(row, value)[0] for value in values]
        now = posterior(row, value_of(row))[0]
        shown = [list(map(float, cell.split(" to "))) for cell in row.cells]
        assert shown == [approx(values, rel=6e-3), approx(answers, rel=6e-3)]
        for colour, answer in zip((PALE, DEEP), answers, strict=True):
            assert row.marks[colour] == approx(sorted([0, answer - now]), abs=2e-3)

    distances = []
    for row in charts["admissible-regions"].rows():
        (low, high), value = row.marks[GREEN], value_of(row)
        assert sum(row.marks[INK]) / 2 == approx(value, abs=1e-4)
        leader = posterior(row, value).argmax()
        assert [posterior(row, x).argmax() for x in (low + 1e-4, high - 1e-4)] == [leader] * 2
        outside = [x for x in (low - 1e-4, high + 1e-4) if 0 < x < 1]
        assert all(posterior(row, x).argmax() != leader for x in outside)
        distances.append(round(min(abs(x - value) for x in outside), 3))
    assert len(distances) > 2 and distances == sorted(distances)


def reference(shared, name, network):
    labels = labels_of(load(shared / "networks" / network))
    with (shared / "expected" / name).open() as file:
        lines = list(csv.DictReader(file))
    return {labels[line["node"], int(line["row"]), line["state"]]: line for line in lines}


def test_the_earthquake_study_shows_the_top_20_by_sign_and_the_top_15_pairs(drawn, shared):
    query = "--target", "RISK=high", "--given", "EARTHQUAKE=high"
    charts = drawn(shared / "networks" / "inform.bif", *query)
    expected = reference(shared, "inform_earthquake.csv", "inform.bif")
    slopes = {label: float(line["derivative"]) for label, line in expected.items()}
    rows = charts["top-parameters"].rows()
    assert [row.name for row in rows] == sorted(slopes, key=lambda name: -abs(slopes[name]))[:20]
    for row in rows:
        colour = ORANGE if slopes[row.name] > 0 else BLUE
        assert row.marks == {colour: approx([0, abs(slopes[row.name])], abs=1e-5)}

    pairs = [
        (math.hypot(slopes[a], slopes[b]), {a, b})
        for a, b in combinations(slopes, 2)
        if any(expected[a][key] != expected[b][key] for key in ("node", "row"))
    ]
    best = sorted(pairs, key=lambda pair: -pair[0])[:15]
    assert [(row.marks[DEEP][1], set(row.names)) for row in charts["top-pairs"].rows()] == [
        (approx(size, abs=1e-5), names) for size, names in best
    ]


def test_the_covid_study_shows_its_admissible_regions(drawn, shared):
    query = "--target", "AGE=moreOrEqualTo25", "--given", "LONELINESS=High"
    rows = drawn(shared / "networks" / "covid.bif", *query)["admissible-regions"].rows()
    expected = reference(shared, "covid_age.csv", "covid.bif")
    assert rows[0].name == "AGE=moreOrEqualTo25" and len(rows) > 10
    for row in rows:
        line = expected[row.name]
        ends = [float(line["admissible_low"]), float(line["admissible_high"])]
        assert row.marks[GREEN] == approx(ends, abs=1e-5)
        assert sum(row.marks[INK]) / 2 == approx(float(line["value"]), abs=1e-5)


CHAIN = {
    "A": [0.45, 0.55],
    "B": ("A", [[0.6, 0.4], [0.3, 0.7]]),
    "C": ("B", [[0.9, 0.1], [0.5, 0.5]]),
    "D": ("C", [[0.5, 0.5], [0.1, 0.9]]),
}


def darkness(chart, name):
    return -sum(bytes.fromhex(chart.box_around(name).fill[1:]))


def test_the_graph_marks_target_and_findings_and_is_darker_where_it_matters(drawn):
    graph = drawn(build(**CHAIN), "--target", "C=s0", "--given", "A=s0")["graph"]
    # P(C=s0 | A=s0) = 0.6 * 0.9 + 0.4 * 0.5, so C's slopes are 0.6 and 0.4, and B's is 0.4.
    assert " ".join(graph.texts).endswith(
        "A observed: s0 no effect B 0.400 C target, 0.600 D no effect"
    )
    assert darkness(graph, "C") > darkness(graph, "B") > darkness(graph, "D") == -3 * 255


def test_the_ranking_and_the_graph_follow_the_sort_of_the_analysis(drawn):
    charts = drawn(build(**CHAIN), "--target", "B=s0", "--sort", "flip")
    # P(B=s0) = 0.45 * 0.6 + 0.55 * 0.3 = 0.435, which is 0.065 short of a flip.
    distances = [row.marks[ORANGE][1] for row in charts["top-parameters"].rows()]
    assert distances == approx([0.065 / 0.55, 0.065 / 0.45, 0.065 / 0.3], abs=1e-5)
    assert "smallest flip distance" in charts["graph"].texts[0]
    assert darkness(charts["graph"], "B") > darkness(charts["graph"], "A")


def test_a_rare_event_gets_an_axis_of_its_own_size(drawn):
    network = build(A=[1e-30, 1], B=("A", [[0.5, 0.5], [0, 1]]))
    rows = drawn(network, "--target", "B=s0", "--skip-certain")["tornado"].rows()
    assert rows[0].marks[DEEP] == approx([0, 5e-32], abs=1e-35)


def test_where_nothing_has_an_effect_the_page_says_so(drawn, tmp_path):
    assert list(drawn(build(**CHAIN), "--target", "A=s0", "--only", "D")) == ["graph"]
    words = prose(tmp_path / "yodo-report")
    assert "None of the 4 selected parameters affects the result." in words
    assert "Only these nodes D" in words


def test_the_chart_in_the_docs_is_what_yodo_draws_today(flood):
    kept = Drawing(ROOT / "docs" / "images" / "top-parameters.svg")
    assert kept.texts == Drawing(flood / "top-parameters.svg").texts
    assert kept.box_around("Parameter").fill == "#ffffff"
