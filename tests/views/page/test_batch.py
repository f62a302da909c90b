"""The page of a batch, compared with enumeration of each case."""

import json

import pytest
from pytest import approx

from tests.support import enumeration
from tests.support.networks import build, write_bif
from tests.support.places import FLOOD
from tests.views.page.reading import COLLISIONS, GREEN, INK, PALE, Drawing, labels_of, prose

NETWORK = build(
    A=[0.3, 0.7],
    B=("A", [[0.8, 0.15, 0.05], [0.1, 0.3, 0.6]]),
    C=("B", [[0.9, 0.1], [0.4, 0.6], [0, 1]]),
    D=("A", [[0.6, 0.4], [0.25, 0.75]]),
)
KEYS = {label: key for key, label in labels_of(NETWORK).items()}
CASES = {"north": {"C": "s0"}, "<south>": {"C": "s1", "D": "s0"}, "west": {"B": "s1"}}
FILE = "id,B,C,D\nnorth,,s0,\n<south>,,s1,s0\nwest,s1,,\nnever,s2,s0,\n"


@pytest.fixture
def batch(yodo, tmp_path):
    def report_of(*options, cases=FILE, code=2):
        (tmp_path / "cases.csv").write_text(cases or "")
        path = write_bif(NETWORK, tmp_path / "net.bif")
        ran = yodo("analyze", path, *options, *(["--cases", "cases.csv"] if cases else []))
        assert ran.code == code, ran.err
        return tmp_path / "yodo-report"

    return report_of


def value_of(name):
    node, row, state = KEYS[name]
    return NETWORK.nodes[NETWORK.index[node]].table[row, int(state[1])]


def answer(name, value, case):
    edited = enumeration.edited(NETWORK, KEYS[name], value)
    return enumeration.probability(edited, "A", "s0", CASES[case])


def slope(name, case):
    value = value_of(name)
    step = 1e-7 if value < 0.5 else -1e-7
    return (answer(name, value + step, case) - answer(name, value, case)) / step


def test_the_summary_and_the_regions_cover_every_answered_case(batch):
    report = batch("--target", "A=s0", "--keep", "2", "--charts", "svg")
    for row in Drawing(report / "summary.svg").rows():
        sizes = {case: abs(slope(row.name, case)) for case in CASES}
        assert row.marks[PALE][1] == approx(max(sizes.values()), abs=0.01)
        assert sum(row.marks[INK]) / 2 == approx(sum(sizes.values()) / 3, abs=1e-4)
        assert sizes[row.cells[-1]] == approx(max(sizes.values()))
    rows = Drawing(report / "admissible-regions.svg").rows()
    assert len(rows) > 3
    for row in rows:
        (low, high), value = row.marks[GREEN], value_of(row.name)
        for place in (low - 1e-4, low + 1e-4, high - 1e-4, high + 1e-4):
            if 0 < place < 1:
                same = [
                    (answer(row.name, place, case) > 0.5) == (answer(row.name, value, case) > 0.5)
                    for case in CASES
                ]
                assert all(same) == (low < place < high)
    words, answers = prose(report), [answer("A=s0", 0.3, case) for case in CASES]
    assert f"P(A=s0 | case) = {min(answers):.3f} to {max(answers):.3f}" in words
    assert "The most likely state of A is s1 in 2 cases, s0 in 1 case." in words
    assert "1 of 4 queries got no answer" in words
    assert "What went wrong never The evidence is impossible" in words


@pytest.mark.parametrize("keep", ["3", "all"])
def test_the_heat_map_has_true_slopes_and_never_guesses_one_that_was_not_kept(batch, keep):
    report = batch("--target", "A=s0", "--keep", keep, "--charts", "svg")
    words = Drawing(report / "heat-map.svg").words
    columns = {word.x: word.text for word in words if word.text in CASES}
    cells = [
        (name.text, columns[cell.x], cell.text)
        for name in words
        for cell in words
        if name.text in KEYS and cell.x in columns and abs(cell.y - name.y) < 2
    ]
    known = [cell for cell in cells if cell[2] != "·"]
    assert len(cells) > 20 and (len(known) == len(cells)) == (keep == "all")
    assert any(text == "0" for *_, text in known)
    for name, case, text in known:
        assert float(text) == approx(slope(name, case), rel=6e-3, abs=1e-6)
    assert ("--keep all" in prose(report)) == (keep != "all")


def test_each_target_gets_its_own_part_and_numbered_charts(batch):
    targets = "--target", "A=s0", "--target", "B=s2"
    report = batch(
        *targets, "--given", "C=s1", "--keep", "3", "--charts", "svg", cases=None, code=0
    )
    words = prose(report)
    for number, (node, state) in enumerate([("A", "s0"), ("B", "s2")], 1):
        expected = enumeration.probability(NETWORK, node, state, {"C": "s1"})
        headline = f"P({node}={state} | C=s1) = {expected:.3f}"
        assert headline in words
        assert headline in Drawing(report / f"top-parameters-{number}.svg").texts
    assert "observed: s1" in Drawing(report / "graph-2.svg").texts
    assert "another parameter may swing further" in words and "stays between" not in words


def test_a_target_asked_with_and_without_a_state_is_two_targets(batch, words_alone):
    words = prose(batch("--target", "A", "--target", "A=s0", "--html"))
    assert "probability of the most likely state of A over 3 cases" in words
    assert "probability of A=s0 over 3 cases" in words


def test_a_batch_in_which_every_case_fails_lists_them(batch, yodo):
    report = batch("--target", "A=s0", "--html", cases="id,B,C\nx,s2,s0\ny,s2,s0\n")
    assert "No query was answered" in prose(report) and "2 of 2 queries" in prose(report)


def test_a_folder_of_reports_names_them(yodo, tmp_path):
    path = json.dumps(str(write_bif(NETWORK, tmp_path / "net.bif")))
    (tmp_path / "spec.toml").write_text(f'target = "A"\n[networks]\nold = {path}\nnew = {path}\n')
    assert yodo("analyze", "--spec", "spec.toml").code == 0
    ran = yodo("report")
    assert ran.code == 2 and "yodo-report/new" in ran.err and "yodo-report/old" in ran.err


def test_many_cases_with_long_ids_work_in_the_browser(yodo, tmp_path, visit):
    stem, storms = "embankment_survey_of_the_lower_river_section_", ["severe", "moderate", "none"]
    lines = [f"{stem}{n},{storms[n % 3]},{'alarm' if n % 2 else ''}" for n in range(300)]
    (tmp_path / "cases.csv").write_text("\n".join(["id,STORM,GAUGE", *lines]))
    assert yodo("analyze", FLOOD, "--target=RISK=high", "--cases=cases.csv", "--html").code == 0
    page = visit(tmp_path / "yodo-report")
    assert page.evaluate(COLLISIONS) == []
    assert "in 20 of the 300 cases" in page.inner_text("main")
    assert " of the 6,000 rows" in page.inner_text("#explorer")
    page.click("#more")
    assert page.locator("#lines tbody tr").count() == 400
    page.fill("#search", "section_299")
    page.locator("#lines tbody tr").first.click()
    assert page.inner_text("#chosen-name").endswith(f", in case {stem}299")
    assert "left out are in parameters.parquet" in page.inner_text("#count")
