"""Tables in a narrow terminal, and the names of their lines."""

import io

import pytest
from rich.console import Console

from yodo_cli.views.blocks import show
from yodo_cli.views.document import InlineBar, Table
from yodo_cli.views.subjects import subject


def printed(name, width):
    columns = [("Parameter", "text"), ("Slope", "number"), ("", "bar"), ("Range", "fixed")]
    screen = Console(file=io.StringIO(), width=width)
    show(screen, [Table("", columns, [[name, "+0.9998", InlineBar(1, 1), "0 to 7.86e-4"]])])
    return screen.file.getvalue()


@pytest.mark.parametrize(
    ("width", "words", "bars"),
    [
        (54, ["COMMON_CAUSE=present"], True),
        (53, ["COMMON_CAUSE=present"], False),
        (42, ["COMMON_CAUSE=", "present"], False),
    ],
)
def test_a_name_breaks_only_after_the_bars_have_gone(width, words, bars):
    text = printed("COMMON_CAUSE=present | A=a", width)
    assert {*words, "+0.9998", "7.86e-4"} <= {*text.split()}
    assert ("█" in text, max(map(len, text.splitlines())) <= width) == (bars, True)


def test_numbers_stay_whole_where_nothing_fits():
    assert {"+0.9998", "7.86e-4"} <= {*printed("COMMON_CAUSE=present", 20).split()}


def test_a_line_is_named_as_its_command_names_it():
    row = {"node": "RISK", "row": 3, "parents": "DAMAGE=severe"}
    assert subject("sobol", row) == "RISK | DAMAGE=severe"
    assert subject("sobol", row | {"row": None, "parents": None}) == "RISK (whole table)"
    assert subject("what_if", {"node": "RISK", "state": "high"}) == "RISK=high"
    assert subject("uncertainty", {"query": "q"}) == ""
