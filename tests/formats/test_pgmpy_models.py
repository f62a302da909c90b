"""A pgmpy model is held to the same rules as a file."""

import pytest
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from tests.support.dialects import contents
from yodo_cli.errors import NetworkError
from yodo_cli.formats.pgmpy_models import from_pgmpy


def model(parent_states=("a", "b"), prior=(0.3, 0.7)):
    made = DiscreteBayesianNetwork([("A", 7)])
    made.add_cpds(
        TabularCPD("A", 2, [[probability] for probability in prior], state_names={"A": ["a", "b"]}),
        TabularCPD(
            7,
            3,
            [[0.1, 0.5], [0.2, 0.4], [0.7, 0.1]],
            ["A"],
            [2],
            state_names={7: [0, 1, 2], "A": list(parent_states)},
        ),
    )
    return made


def test_names_become_text_and_rows_follow_the_parents_own_order():
    rows = [[0.1, 0.2, 0.7], [0.5, 0.4, 0.1]]
    assert contents(from_pgmpy(model()))["7"] == (("0", "1", "2"), ["A"], rows)
    assert contents(from_pgmpy(model(("b", "a"))))["7"][2] == rows[::-1]


def test_rows_are_checked_and_can_be_normalized():
    with pytest.raises(NetworkError, match="the row of A sums to 4"):
        from_pgmpy(model(prior=(1, 3)))
    assert contents(from_pgmpy(model(prior=(1, 3)), normalize=True))["A"][2] == [[0.25, 0.75]]


def test_a_model_that_disagrees_with_itself_is_refused():
    with pytest.raises(NetworkError, match="gives A the states a, c"):
        from_pgmpy(model(("a", "c")))
    unfitted = model()
    unfitted.add_edge("B", 7)
    with pytest.raises(NetworkError, match=r"B has no CPD(.|\n)*parents A, B in the graph"):
        from_pgmpy(unfitted)


def test_another_object_is_refused():
    with pytest.raises(NetworkError, match="A dict is not a network"):
        from_pgmpy({})
