"""What a user types is matched against the network, and never guessed at."""

import numpy as np
import pytest

from yodo_cli import QueryError
from yodo_cli.model.network import Network, Node
from yodo_cli.parsing.evidence import describe
from yodo_cli.parsing.query import resolve_query


def root(name, *states, label=None):
    return Node(name, states, (), np.full((1, len(states)), 1 / len(states)), label=label)


NETWORK = Network(
    (
        root("Target", "yes", "no"),
        root("CO2Report", "<7.5", ">=7.5"),
        root("Count", "1", "0", "2"),
        root("a=b", "c", "d"),
        root("Café", "Open", "OPEN", "shut", label="Corner shop"),
    )
)


def read(given):
    return describe(NETWORK, resolve_query(NETWORK, "Target", given).evidence)


@pytest.mark.parametrize(
    ("given", "meaning"),
    [
        ("CO2Report=>=7.5", "CO2Report=>=7.5"),
        ("Count=0", "Count=0"),
        ({"Count": 0}, "Count=0"),
        ("a=b=d", "a=b=d"),
        (" count = 2 ", "Count=2"),
        ("Cafe\u0301=SHUT", "Café=shut"),
        ("Corner shop=OPEN", "Café=OPEN"),
        (["Count=1", "count=1"], "Count=1"),
        ({"Count": {"0", "2"}}, "Count in {0, 2}"),
        ({"Count": [0.5, 0.25, 1]}, "Count ~ (0.5, 0.25, 1.0)"),
        ({"a=b": {"d": 0.5, "c": 2}}, "a=b ~ (2.0, 0.5)"),
    ],
)
def test_evidence_is_read_by_name(given, meaning):
    assert read(given) == meaning


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Cuont=1", "Did you mean Count"),
        ("Count=3", "Its states are 1, 0, 2"),
        ("Café=open", "could be any of Café's states Open, OPEN"),
        ("Count", "Write Count=STATE"),
        (["Count=1", "Count=2"], "Count=1 and Count=2 contradict"),
        ({"Count": [1, 2]}, "one number for each of its states"),
        ({"Count": [1, -1, 1]}, "numbers of 0 or more"),
        ({"Count": [1, float("nan"), 1]}, "numbers of 0 or more"),
        ({"Count": [0, 0, 0]}, "rules out every one"),
    ],
)
def test_a_finding_that_cannot_be_read_says_why(given, message):
    with pytest.raises(QueryError, match=message):
        read(given)
