"""Errors and notices name options as their reader types them, and leave the user's text alone."""

import ast
import re

import pytest

import yodo_cli as yodo
from tests.support.places import FLOOD, ROOT


def test_an_example_in_an_error_is_valid_python():
    with pytest.raises(yodo.QueryError) as raised:
        yodo.uncertainty(FLOOD, "RISK=high")
    assert "sample_size={'NODE': 50}" in str(raised.value) and "--" not in str(raised.value)


def test_a_state_that_looks_like_a_flag_is_quoted_as_it_was_typed():
    with pytest.raises(yodo.QueryError, match="'--top 5'"):
        yodo.analyze(FLOOD, "RISK", {"FLOOD": "--top 5"})


def test_the_command_line_names_flags_again_afterwards(yodo):
    assert "--sample-size NODE=50" in yodo("uncertainty", FLOOD, "--target=RISK=high").err


def test_no_message_that_python_can_raise_holds_a_flag_as_text():
    """Only the command line, its views and the benchmark speak to one kind of reader."""
    for path in (ROOT / "yodo_cli").rglob("*.py"):
        if path.relative_to(ROOT).parts[1] in ("cli", "views", "bench"):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                assert not re.search(r"(?<![!-])--[a-z]{1,}", str(node.value)), (
                    f"{path}:{node.lineno}"
                )
