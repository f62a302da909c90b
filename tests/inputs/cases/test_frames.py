"""Cases that come from Python: data frames, Arrow tables and lists of dicts."""

import io
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from yodo_cli import QueryError
from yodo_cli.inputs.cases.reading import read_cases
from yodo_cli.model.network import Network, Node

NETWORK = Network((Node("Smoker", ("True", "False")), Node("Grade", ("2", "1", "0.1"))))
COLUMNS = {"Smoker": [True, None, False], "Grade": [1.0, 0.1, float("nan")]}
STATES = [[0, 1], [-1, 2], [1, -1]]


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype({"Smoker": "boolean", "Grade": "Float32"}),
        pd.DataFrame(COLUMNS).astype({"Smoker": "category", "Grade": "float32"}),
        pa.table(COLUMNS),
        pa.record_batch(COLUMNS),
        pa.Table.from_pandas(pd.DataFrame(COLUMNS)),
        [{"Smoker": True, "Grade": 1}, {"Smoker": pd.NA, "Grade": "0.1"}, {"Smoker": np.False_}],
        [{"Smoker": "true", "Grade": 1}, {"Smoker": pd.NaT, "Grade": 0.1}, {"Smoker": {False}}],
    ],
    ids=lambda _: "",
)
def test_every_kind_of_frame_reads_the_same(source):
    file = read_cases(NETWORK, source)
    assert (file.ids, file.states.tolist(), file.notices) == (["1", "2", "3"], STATES, [])


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(101, 104), ["101", "102", "103"]),
        (pd.RangeIndex(3, name="visit"), ["0", "1", "2"]),
        (pd.Index(list("abc"), name="patient"), list("abc")),
        (pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]]), ["a/1", "a/2", "b/1"]),
    ],
)
def test_a_pandas_index_gives_the_ids_also_through_arrow_and_parquet(index, ids, tmp_path):
    frame = pd.DataFrame(COLUMNS, index=index)
    frame.to_parquet(tmp_path / "cases")
    for source in (frame, pa.Table.from_pandas(frame), tmp_path / "cases"):
        file = read_cases(NETWORK, source)
        assert (file.ids, file.states.tolist(), file.notices) == (ids, STATES, [])


def test_an_index_that_is_a_node_gives_evidence():
    file = read_cases(NETWORK, pd.DataFrame(COLUMNS).set_index("Smoker"))
    assert (file.ids, file.states.tolist()) == (["1", "2", "3"], STATES)


def test_sets_and_likelihoods_get_codes_after_the_states():
    values = [{"2", "1"}, [0.5, 0.25, 0], np.array([1, 1, 0]), "1", [1, 2]]
    file = read_cases(NETWORK, [{"Grade": value} for value in values])
    assert file.states[:4, 0].tolist() == [3, 4, 3, 1]
    assert file.likelihoods[0].tolist() == [*np.eye(3).tolist(), [1, 1, 0], [0.5, 0.25, 0]]
    assert "one number for each" in file.faults([0])[4]


@pytest.mark.parametrize("source", [COLUMNS, ["Smoker"], pd.Series([1]), 3])
def test_what_is_no_table_of_cases_is_refused(source):
    with pytest.raises(QueryError, match="cases must be a path"):
        read_cases(NETWORK, source)


def test_a_dash_reads_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"id,Grade\na,1\n")))
    file = read_cases(NETWORK, "-")
    assert (file.name, file.ids, file.states.tolist()) == ("standard input", ["a"], [[1]])
