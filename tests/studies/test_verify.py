"""`--verify` passes true numbers, and fails each kind of false one."""

from functools import partial

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import yodo_cli
from tests.support.networks import build, questions
from tests.support.places import FLOOD, PUMP
from yodo_cli.analysis import sensitivity
from yodo_cli.errors import VerificationError
from yodo_cli.parsing.query import resolve_query
from yodo_cli.studies.parameter_claims import probability_claims
from yodo_cli.studies.verify import reference
from yodo_cli.studies.verify.claims import Check, answer_check
from yodo_cli.studies.verify.verifier import verify


def checked(network, target, findings, spoil=lambda line: line, most=8):
    result = yodo_cli.analyze(network, target, findings)
    lines = sorted(result.parameters.to_pylist(), key=lambda line: -line["sensitivity_value"])
    answer, *lines = map(spoil, [*result.queries.to_pylist(), *lines[:most]])
    query = resolve_query(network, target, findings)
    claims = (partial(probability_claims, network, query, answer, line) for line in lines)
    checks = [answer_check(network, query, answer), *(Check("", each) for each in claims)]
    try:
        verify(checks, False, None, lambda fraction: None)
    except VerificationError as error:
        return [line.strip() for line in str(error).splitlines()[1:]]
    return []


@settings(max_examples=25)
@given(questions(noisy=0.3), st.booleans())
def test_pgmpy_agrees_by_its_own_query_and_by_its_factors(question, factors):
    network, target, state, findings = question
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reference, "_MOST_VARIABLES", 0 if factors else 100)
        try:
            assert checked(network, {target: state}, findings) == []
        except yodo_cli.ImpossibleEvidenceError:
            reject()


@pytest.mark.parametrize("most", [0, 100])
def test_likelihoods_are_checked_too(monkeypatch, most):
    monkeypatch.setattr(reference, "_MOST_VARIABLES", most)
    assert checked(yodo_cli.load(FLOOD), "RISK", {"FLOOD": [0.1, 0.5, 2]}) == []


def test_findings_too_rare_for_float64_are_checked():
    rare = [[1e-40, 1 - 1e-40], [2e-40, 1 - 2e-40]]
    network = build(A=[0.99, 0.01], **{f"B{at}": ("A", rare) for at in range(10)})
    assert checked(network, "A", {f"B{at}": "s0" for at in range(10)}) == []


@pytest.mark.parametrize("column", ["probability", "derivative", "c0", "c1", "d0", "d1"])
def test_a_number_that_is_off_in_its_fifth_digit_is_caught(column):
    def spoil(line):
        return {name: value * 1.0001 if name == column else value for name, value in line.items()}

    assert checked(yodo_cli.load(PUMP), "Bearing=worn", "Vibration=severe", spoil)


def test_a_region_that_ends_too_soon_is_caught():
    def spoil(line):
        if line.get("flip_distance") is None:
            return line
        half, value = line["flip_distance"] / 2, line["value"]
        ends = {"admissible_low": value - half, "admissible_high": value + half}
        return line | ends | {"flip_distance": half}

    found = checked(yodo_cli.load(FLOOD), "RISK=high", "FLOOD=high", spoil)
    assert found and all("does not flip" in sentence for sentence in found)


def test_the_command_says_what_it_verified(yodo):
    ran = yodo("analyze", PUMP, "--target=Bearing=worn", "--given=Vibration=severe", "--verify=5")
    assert ran.code == 0
    assert "pgmpy's inference agrees on the answer and on 5 parameters" in ran.text


def test_a_mismatch_exits_1_and_writes_no_report(yodo, monkeypatch, tmp_path):
    true = sensitivity.derivative
    monkeypatch.setattr(sensitivity, "derivative", lambda *lines: 1.01 * true(*lines))
    ran = yodo("analyze", FLOOD, "--target", "RISK=high", "--verify", "2")
    assert (ran.code, ran.out) == (1, "")
    assert "For the slope of" in ran.err
    assert not (tmp_path / "yodo-report").exists()
