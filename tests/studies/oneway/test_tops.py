"""The top parameters and pairs of many cases, and of a stored batch, against brute force."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import yodo_cli
from tests.support.batches import by_query, random_cases, write_cases
from tests.support.places import FLOOD
from yodo_cli.analysis import pairs
from yodo_cli.analysis.ranking import top_positions_by_case
from yodo_cli.report import files
from yodo_cli.report.stored import open_report
from yodo_cli.studies.pairs.kept import stored_groups


@given(st.integers(0, 2**32), st.integers(0, 30) | st.integers(400, 500), st.integers(0, 12))
def test_the_lowest_scores_come_as_a_stable_sort_gives_them(seed, size, count):
    generator = np.random.default_rng(seed)
    scores = generator.normal(size=(5, size)).round(1)
    scores[generator.random((5, size)) < np.array([[0], [0.5], [0.9], [0.98], [1]])] = np.inf
    expected = np.argsort(scores, axis=1, kind="stable")[:, :count]
    np.testing.assert_array_equal(top_positions_by_case(scores, count, np.inf), expected)


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.lists(st.sampled_from([2, 2, 3, 30]), min_size=1, max_size=12))
def test_pairs_are_the_best_of_all_pairs(seed, lengths):
    generator, k = np.random.default_rng(seed), 5
    row = np.arange(len(lengths)).repeat(lengths)
    two_state = np.array(lengths)[row] == 2
    scale = generator.choice([0, 1e-3, 1, 50], (len(lengths), 4))[row]
    derivative = generator.normal(size=(len(row), 4)).round(1) * scale
    second = np.flatnonzero(two_state)[1::2]
    derivative[second] = -derivative[second - 1]
    steepest = top_positions_by_case(
        -np.abs(derivative.T), pairs.candidates_for(k, max(lengths)), 0.0
    )
    members, sv_max = pairs.top_pairs(derivative, steepest, row, two_state, k)
    for case, slopes in enumerate(derivative.T):
        able = np.flatnonzero(np.where(two_state, slopes > 0, slopes != 0))
        every = [math.hypot(*slopes[[a, b]]) for a, b in combinations(able, 2) if row[a] != row[b]]
        best = sorted(every, reverse=True)[:k]
        np.testing.assert_allclose(sv_max[case], best + [0] * (k - len(best)))
        np.testing.assert_allclose(np.hypot(*slopes[members[case, : len(best)]].T), best)


@pytest.mark.parametrize(
    ("flags", "k", "size", "settled"),
    [
        ((), 20, 2, True),
        ((), 60, 2, False),
        ((), 3, 3, True),
        (("--keep=3",), 30, 3, False),
        (("--keep=0",), 30, 2, False),
        (("--sort=flip",), 3, 3, False),
        (("--keep=125",), 900, 2, True),
        (("--keep=all", "--format=csv"), 300, 2, True),
    ],
)
def test_a_stored_batch_gives_only_groups_that_are_certain(
    yodo, monkeypatch, flags, k, size, settled
):
    monkeypatch.setattr(files, "_PIECE_ROWS", 50)
    monkeypatch.setattr(files, "_PIECE_BYTES", 9000)
    network, names = yodo_cli.load(FLOOD), ["GAUGE", "STORM", "FLOOD", "WARNING"]
    cases = random_cases(network, names, 8)
    write_cases("cases.csv", names, cases)
    yodo("analyze", FLOOD, "--target=RISK=high", "--cases=cases.csv", "--quiet", *flags)
    with open_report("yodo-report") as report:
        groups, caveat = stored_groups(report, k, size)
    assert (caveat is None) == settled and (settled or "--keep" in caveat)
    found, complete = by_query(groups.to_pylist()), True
    for at, case in enumerate(cases):
        own = [group["sv_max"] for group in found[f"c{at}"]]
        best = yodo_cli.analyze(network, "RISK=high", case).top_pairs(k, size=size)["sv_max"]
        assert own == pytest.approx(best.to_pylist()[: len(own)], rel=1e-9)
        assert size > 2 or len(own) >= 20
        complete &= len(own) == len(best)
    assert complete == settled
