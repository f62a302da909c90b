"""Wrapping, the choice of a graph's part, and colours."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb

from yodo_cli.views import scales
from yodo_cli.views.page import canvas
from yodo_cli.views.page.lettering import Lettering
from yodo_cli.views.scales import Axis, largest
from yodo_cli.views.studies.graph import part_that_matters


@given(st.text("aW_=|, -é洪", max_size=200), st.floats(30, 300), st.sampled_from([0, 9]))
def test_wrapped_lines_fit_and_lose_nothing_but_spaces(text, room, indent):
    lettering = Lettering(embedded=False)
    lines = lettering.wrap(text, room, 8.5, indent=indent)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    for place, line in enumerate(lines):
        assert lettering.width(line, 8.5) <= room - indent * bool(place) + 1e-5


def test_a_character_that_no_font_has_is_spelled_out_where_shapes_are_embedded():
    lettering = Lettering(embedded=True)
    assert lettering.spelled("é\U0010fffd") == "é\\U0010fffd"
    assert lettering.missing == {"\U0010fffd"}


@given(st.floats(0, allow_infinity=True), st.booleans())
def test_an_axis_of_any_size_has_ticks_that_say_where_they_are(value, signed):
    size = largest([value])
    ticks = Axis("", -size * signed, size).ticks(6)
    assert len(ticks) >= 2
    for place, text in ticks:
        assert abs(place) <= size * (1 + 1e-6) and abs(float(text) - place) <= 1e-9 * size


def test_the_part_of_a_graph_links_what_matters_to_the_target():
    parents = {f"n{n}": [f"n{n - 1}"] * bool(n) for n in range(50)}
    assert part_that_matters(parents, "n9", ["n6", "n11"], 10) == [f"n{n}" for n in range(6, 12)]
    assert part_that_matters(parents, "n9", ["n40", "n8"], 10) == ["n8", "n9", "n40"]


def luminance(colour):
    channels = np.array(to_rgb(colour))
    linear = np.where(channels <= 0.04045, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


def contrast(*pair):
    darker, lighter = sorted(map(luminance, pair))
    return (lighter + 0.05) / (darker + 0.05)


@given(st.floats(0, 1))
def test_text_can_be_read_on_every_shade(strength):
    for pair in (scales.shade(strength), *(scales.signed_shade(s, strength) for s in (1, -1))):
        assert contrast(*pair) >= 4.5


def test_colours_that_stand_for_opposites_differ_even_in_grey():
    assert contrast(scales.RAISES, scales.LOWERS) > 2
    assert contrast(scales.PALE, scales.DEEP) > 2
    assert contrast(scales.HOLDS, canvas.RULE) > 2


def test_no_link_runs_through_a_child_that_carries_no_influence():
    parents = {"a": [], "b": ["a"], "c": ["b"], "target": ["c"], "child": ["a", "target"], "x": []}
    assert part_that_matters(parents, "target", ["a"], 5) == ["a", "b", "c", "target"]
