"""Reading cases stays within the memory that it is given."""

import gzip
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.support.cases import reader_of
from yodo_cli import QueryError, ResourceError
from yodo_cli.inputs.cases.reading import read_cases
from yodo_cli.model.network import Network, Node

MB = 2**20
NETWORK = Network(
    (Node("A", ("a", "b")), Node("Wide", tuple(f"s{position}" for position in range(5000))))
)
cases = reader_of(NETWORK)


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"A\n" + b"a\n" * 100_000,
        lambda: b"A\n" + b"a\n" * 8 * MB,
        lambda: b"A\n" + b"".join(b"x%d\n" % at for at in range(25_000)),
        lambda: b"A,x\n" + b"a\n" * 50_000,
        lambda: b"A\n" + b"ab," * 300_000,
        lambda: gzip.compress(b"A\n" + b"a\n" * 16 * MB, 1),
    ],
    ids=["long", "large", "all wrong", "all short", "wide", "gzip"],
)
def test_too_much_is_refused_within_the_limit(cases, tmp_path, make):
    (tmp_path / "cases").write_bytes(make())
    tracemalloc.start()
    try:
        with pytest.raises(ResourceError, match="does not fit the memory limit"):
            cases(free_bytes=12 * MB)
        assert tracemalloc.get_traced_memory()[1] < 12 * MB
    finally:
        tracemalloc.stop()


def test_what_fits_is_read(cases):
    assert cases("A\n" + "a\nb\n" * 20_000, free_bytes=12 * MB).states.sum() == 20_000


def test_parquet_is_judged_by_its_number_of_cases(cases, tmp_path):
    column = pa.DictionaryArray.from_arrays(np.zeros(10**6, np.int8), ["a"])
    parquet.write_table(pa.table({"A": column}), tmp_path / "cases")
    with pytest.raises(ResourceError, match="its 1,000,000 cases"):
        cases(free_bytes=12 * MB)


def test_a_node_of_many_states_costs_its_square_only_with_likelihoods():
    [identity] = read_cases(NETWORK, [{"Wide": "s7"}], free_bytes=12 * MB).likelihoods
    assert identity.shape == (5000, 5000) and identity[7].nonzero()[0].tolist() == [7]
    with pytest.raises(ResourceError, match="the likelihoods of Wide"):
        read_cases(NETWORK, [{"Wide": {"s1", "s2"}}], free_bytes=12 * MB)


def test_an_endless_line_is_refused(cases):
    with pytest.raises(QueryError, match="a line is longer than"):
        cases("A\n" + "," * 5 * MB)
