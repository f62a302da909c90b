"""The page in a real browser. The `visit` fixture fails on any console message or request."""

import re
from fractions import Fraction

import pyarrow.parquet as pq
from pytest import approx

from tests.support import enumeration
from tests.support.networks import build
from tests.views.page.reading import COLLISIONS, Drawing, labels_of
from yodo_cli import analyze
from yodo_cli.model.network import Network, Node


def column(page, place):
    return page.locator(f"#lines tbody td:nth-child({place})").all_text_contents()


def test_a_heading_sorts_the_table_and_a_second_click_turns_it_round(visit, flood):
    page, stored = visit(flood), pq.read_table(flood / "parameters.parquet").to_pydict()
    steepest = sorted(stored["sensitivity_value"], reverse=True)
    assert [abs(float(text)) for text in column(page, 3)] == approx(steepest, rel=6e-3)

    distances = sorted(each for each in stored["flip_distance"] if each is not None)
    for expected in (distances, distances[::-1]):
        page.get_by_role("button", name="To flip").click()
        shown = column(page, 5)
        assert list(map(float, shown[: len(expected)])) == approx(expected, rel=6e-3)
        assert set(shown[len(expected) :]) == {"none"}

    page.get_by_role("button", name="Parameter").click()
    assert column(page, 1)[0] == "BUDGET=adequate"


def test_a_search_keeps_the_lines_with_all_of_its_words(visit, flood):
    page = visit(flood)
    page.fill("#search", "budget = SHORT levee")
    assert sorted(column(page, 1)) == ["LEVEE=sound | BUDGET=short", "LEVEE=weak | BUDGET=short"]
    page.fill("#search", ".*")
    assert column(page, 1) == [] and "No row matches" in page.inner_text("#count")
    page.fill("#search", "")
    assert len(column(page, 1)) == 130


def curve_on(page):
    """Points of the drawn line, in the units that its axes are labelled in."""
    x, y = (
        page.eval_on_selector_all(
            f"#curve text.{axis}",
            f"all => all.map(e => [+e.getAttribute('{axis}'), +e.textContent])",
        )
        for axis in "xy"
    )

    def read(place, ticks):
        (start, first), (end, last) = ticks[0], ticks[-1]
        return first + (float(place) - start) / (end - start) * (last - first)

    points = [pair.split(",") for pair in page.get_attribute("#curve polyline", "points").split()]
    return [(read(across, x), read(up, y)) for across, up in points], y[-1][1] - y[0][1]


def test_choosing_a_line_draws_the_function_that_enumeration_gives(visit, yodo, tmp_path):
    rare = 1e-13
    network = build(
        A=[rare, 1 - rare],
        B=("A", [[0.7, 0.2, 0.1], [0, 0.6, 0.4]]),
        C=("B", [[0.9, 0.1], [rare, 1 - rare], [0, 1]]),
    )
    analyze(network, {"A": "s0"}, {"C": "s0"}).save(tmp_path / "out")
    yodo("report", "out")
    page, exact = visit(tmp_path / "out"), enumeration.exact(network)
    keys = {label: key for key, label in labels_of(network).items()}

    def answer(name, value):
        # At 0 or 1 the findings may be impossible, and the curve shows the limit.
        inside = min(max(Fraction(value), Fraction(1, 10**60)), 1 - Fraction(1, 10**60))
        edited = enumeration.edited(exact, keys[name], inside)
        return float(enumeration.probability(edited, "A", "s0", {"C": "s0"}))

    def check_curve(name):
        points, height = curve_on(page)
        width = points[-1][0] - points[0][0]
        for value, drawn in points[::20]:
            low, high = sorted(answer(name, value + step * width) for step in (-1e-4, 1e-4))
            assert low - 1e-3 * height <= drawn <= high + 1e-3 * height, (name, value)
        return width

    close_ups = []
    for place, name in enumerate(column(page, 1)):
        page.locator("#lines tbody tr").nth(place).click()
        assert page.inner_text("#chosen-name") == name
        if page.is_visible("#whole"):
            page.uncheck("#whole")
            close_ups.append(check_curve(name))
            page.check("#whole")
        assert check_curve(name) == approx(1, abs=1e-4)
        for value in ("0", "0.25", "1"):
            page.fill("#trial", value)
            said = re.search(r"answer is (\S+),", page.inner_text("#tried"))[1]
            # The stored coefficients give the answer at 1 as a difference, to 13 decimals.
            noise = 1e-13 if value == "1" else 1e-40
            assert float(said) == approx(answer(name, value), rel=6e-3, abs=noise), (name, value)
    assert close_ups and max(close_ups) < 1e-10


def test_the_keyboard_chooses_lines_and_the_slider_tells_of_a_flip(visit, yodo, tmp_path):
    analyze(build(A=[0.3, 0.7]), {"A": "s0"}).save(tmp_path / "out")
    yodo("report", "out")
    page = visit(tmp_path / "out")
    page.locator("#lines tbody tr").first.focus()
    page.keyboard.press("ArrowDown")
    assert page.inner_text("#chosen-name") == "A=s1"
    assert page.inner_text("#tried") == "At 0.700 the answer is 0.300, and the conclusion holds."
    page.fill("#trial", "0.4")
    assert page.inner_text("#tried") == "At 0.400 the answer is 0.600, and the conclusion flips."


def renamed(names, states):
    """The last name is a node that has all the others as parents."""
    roots = [Node(name, states, (), build(A=[0.4, 0.6]).nodes[0].table) for name in names[:-1]]
    rows = [[share, 1 - share] for n in range(2 ** len(roots)) for share in [(n % 7 + 1) / 8]]
    child = Node(names[-1], states, tuple(range(len(roots))), build(A=rows).nodes[0].table)
    return Network((*roots, child))


def test_names_stay_text_everywhere(visit, yodo, tmp_path):
    names = [
        "</script><script>alert(1)</script>",
        "<!--{{ 7*7 }}",
        "$a^$ &amp; 洪水",
        "<img src=x>",
    ]
    states = ("<b>\x07", "]]>'\\")
    analyze(renamed(names, states), {names[-1]: states[0]}, {names[0]: states[1]}).save("out")
    assert yodo("report", "out", "--charts", "svg").code == 0
    page = visit(tmp_path / "out")
    assert page.locator("img, b").count() == 0 and page.locator("script").count() == 2
    assert page.inner_text("h1").startswith(f"P(<img src=x>=<b>\\x07 | {names[0]}=]]>'\\)")
    assert {f"{name}=]]>'\\" for name in names[:-1]} <= set(column(page, 1))
    on_page = "".join(page.locator("[data-chart=graph] .wide text").all_text_contents())
    in_file = "".join(Drawing(tmp_path / "out" / "graph.svg").texts)
    for name in names:
        assert all(name.replace(" ", "") in text.replace(" ", "") for text in (on_page, in_file))


def test_long_names_neither_collide_nor_are_cut_on_screen_or_on_paper(visit, yodo, tmp_path):
    stem = "Probability_that_the_WESTERN_emergency_diesel_generator_fails_to_start_on_demand_"
    names, states = [stem + str(n) for n in range(4)], ("W" * 40, "within its normal tolerance")
    analyze(renamed(names, states), {names[-1]: states[0]}, {names[0]: states[0]}).save("out")
    yodo("report", "out")
    page = visit(tmp_path / "out")
    for width in (360, 1100):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(COLLISIONS) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    drawn = page.locator("[data-chart=top-parameters] .wide text").all_text_contents()
    assert column(page, 1)[0].replace(" ", "") in "".join(drawn).replace(" ", "")

    page.emulate_media(media="print")
    whole = page.get_attribute("[data-chart=top-pairs] .wide svg", "viewBox").split()
    pieces = page.locator("[data-chart=top-pairs] svg:visible").all()
    heights = [float(piece.get_attribute("viewBox").split()[3]) for piece in pieces]
    assert max(heights) <= 720 < sum(heights) == approx(float(whole[3]))


def test_the_page_prints_without_its_controls(visit, flood):
    page = visit(flood)
    assert page.evaluate(COLLISIONS) == []
    page.emulate_media(media="print")
    assert not page.is_visible("#search") and not page.is_visible("nav")
    assert page.locator("figure svg:visible").count() == 5
    assert page.locator("#lines tbody tr:visible").count() == 20
    assert page.inner_text("#printed") == "Showing 20 of 130 rows."
    assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 8


def test_without_javascript_only_the_table_is_missing(visit, flood):
    page = visit(flood, java_script_enabled=False)
    assert page.inner_text("h1") == "P(RISK=high | FLOOD=high) = 0.441"
    assert page.locator("figure svg:visible").count() == 5
    assert not page.is_visible("#search")
