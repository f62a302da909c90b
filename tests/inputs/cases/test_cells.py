"""What a cell may hold: numbers as each country writes them, sets and likelihoods."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.cases import outcomes, reader_of
from yodo_cli.inputs.cases.reading import read_cases
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.evidence import resolve_evidence

LEVELS = ((0, 10), (10, 20), (20, math.inf))
NETWORK = Network(
    (
        Node("Dose", ("1", "1000", "2.5", "2500000")),
        Node("Share", ("1%", "50%", "100%")),
        Node("Rate", ("0.25", "0.5", "50")),
        Node("Age", ("1-5", "6-10")),
        Node("Cut", ("_0_10]", "_10_20]")),
        Node("Bin", ("(0,10]", "(10,20]")),
        Node("Depth", ("low", "mid", "deep"), intervals=LEVELS),
        Node("Soil", ("sand", "clay", "peat"), titles=("fine sand", None, None), values=(5, 7, 9)),
    )
)
cases = reader_of(NETWORK)


def read(cases, node, *cells, separator=";"):
    lines = [f'id{separator}"{cell}"' for cell in (node, *cells)]
    outcome = outcomes(NETWORK, cases("\n".join(lines)))[0]
    return outcome if isinstance(outcome, str) else outcome.get(node)


@pytest.mark.parametrize(
    ("node", "cell", "finding"),
    [
        ("Dose", "1e3", "1000"),
        ("Dose", "２．５", "2.5"),
        ("Dose", "2,50", "2.5"),
        ("Dose", "2.500", "2.5"),
        ("Dose", "2.500.000", "2500000"),
        ("Dose", "1,000.00", "1000"),
        ("Dose", "1.000,0", "1000"),
        ("Dose", "1\xa0000", "1000"),
        ("Dose", "1'000", "1000"),
        ("Share", "50,0 %", "50%"),
        ("Share", "0.5", "50%"),
        ("Rate", "25%", "0.25"),
        ("Cut", "(10,20]", "_10_20]"),
        ("Bin", "(10, 20]", "(10,20]"),
        ("Soil", "Fine Sand", "sand"),
        ("Soil", "7.0", "clay"),
        ("Bin", "10", "(0,10]"),
        ("Depth", "14.2", "mid"),
        ("Depth", "14,2", "mid"),
        ("Depth", "1.200,5", "deep"),
        ("Depth", "25.000", "deep"),
        ("Soil", "{sand, clay}", [1, 1, 0]),
        ("Soil", "in {sand,peat}", [1, 0, 1]),
        ("Soil", "{#1, #2}", [0, 1, 1]),
        ("Soil", "{clay}", "clay"),
        ("Soil", "!= sand", [0, 1, 1]),
        ("Soil", "~{clay}", [1, 0, 1]),
        ("Soil", "~{}", None),
        ("Soil", "~ (0.8, 0.2, 0)", [0.8, 0.2, 0]),
        ("Soil", "{sand 0.8, clay .2}", [0.8, 0.2, 0]),
        ("Soil", "{#2 0.5}", [0, 0, 0.5]),
    ],
)
def test_a_cell_is_read(cases, node, cell, finding):
    assert read(cases, node, cell) == finding


@pytest.mark.parametrize(
    ("node", "cell", "message"),
    [
        ("Dose", "1.000", "may be 1 (the state 1) or 1000 (the state 1000)"),
        ("Dose", "1,000", "ambiguous"),
        ("Depth", "1.500", "1.5 (the state low) or 1500 (the state deep)"),
        ("Depth", "10.000", "10 could be in low or mid"),
        ("Depth", "50%", "0.5 (the state low) or 50 (the state deep)"),
        ("Share", "1", "100 (the state 100%) or 1 (the state 1%)"),
        ("Rate", "50%", "ambiguous"),
        ("Depth", "10", "could be in low or mid"),
        ("Depth", "-1", "No state of Depth holds -1"),
        ("Depth", "1e999", "no state '1e999'"),
        ("Dose", "#DIV/0!", "a spreadsheet's error"),
        ("Age", "5-Jan", "looks like a date"),
        ("Age", "01.05.2026", "looks like a date"),
        ("Depth", "5+-2", "a Gaussian likelihood, which yodo does not read"),
        ("Depth", "[low, mid]", "a range, which"),
        ("Depth", "[3, 12]", "a range, which"),
        ("Depth", ">4.5", "an open range"),
        ("Depth", "{[0, 3], deep}", "a set of ranges"),
        ("Soil", "~{sand 0.8}", "a negative likelihood"),
        ("Soil", "{sand, silt}", "silt"),
    ],
)
def test_a_cell_fails_and_says_why(cases, node, cell, message):
    fault = read(cases, node, cell)
    assert fault.startswith("cases:2: ") and message in fault


def test_the_column_or_the_separator_settles_the_decimal_mark(cases):
    assert read(cases, "Dose", "1.000", "2,5") == "1000"
    assert read(cases, "Dose", "1.000", "2.5") == "1"
    assert read(cases, "Depth", "1.500", "0.25") == "low"
    assert read(cases, "Depth", "1.500", separator=",") == "low"
    assert "ambiguous" in read(cases, "Dose", "1.000", separator=",")


@pytest.mark.parametrize("separator", [",", "\t", "  "])
def test_brackets_keep_a_cell_together_without_quotes(cases, separator):
    lines = [("Soil", "Bin"), ("{sand 0.8, clay 0.2}", "(0,10]"), ("~{sand, peat}", "*")]
    assert outcomes(NETWORK, cases("\n".join(map(separator.join, lines)))) == [
        {"Soil": [0.8, 0.2, 0], "Bin": "(0,10]"},
        {"Soil": "clay"},
    ]


def test_a_number_outside_the_intervals_of_a_netica_file_is_no_position(tmp_path):
    (tmp_path / "cases").write_text("// ~->[CASE-1]->~\nTemp\n1\n")
    file = read_cases(Network((Node("Temp", ("10 to 20", "20 to 30")),)), tmp_path / "cases")
    assert "No state of Temp holds 1" in file.faults([0])[0]


@given(st.lists(st.floats(0, 2000).filter(lambda x: x not in (10, 20)), min_size=1))
def test_a_typed_number_falls_in_its_interval(numbers):
    file = read_cases(NETWORK, [{"Depth": number} for number in numbers])
    assert file.states[:, 0].tolist() == [(x > 10) + (x > 20) for x in numbers]


@pytest.mark.parametrize(
    ("node", "text"),
    [
        ("Soil", "fine sand"),
        ("Soil", '"clay"'),
        ("Soil", "7.0"),
        ("Soil", "in {sand, peat}"),
        ("Soil", "not in {sand, 9}"),
        ("Soil", "!= clay"),
        ("Soil", "~ (0.8; 0.2; 0)"),
        ("Soil", "{sand 0.8, clay .2}"),
        ("Bin", "10"),
        ("Bin", "10.01"),
        ("Depth", "0"),
        ("Depth", "{5 1, 2.5e1 0.5}"),
    ],
)
def test_a_cell_means_what_the_same_text_means_as_an_option(node, text):
    file = read_cases(NETWORK, [{node: text}])
    [finding] = resolve_evidence(NETWORK, {node: text})
    assert tuple(file.likelihoods[0][file.states[0, 0]]) == finding.weights
