"""The three knots from which the page draws a sensitivity function."""

from fractions import Fraction

from hypothesis import assume, given, settings
from pytest import approx

from tests.support import enumeration
from tests.support.networks import questions
from yodo_cli import analyze
from yodo_cli.views.studies.lookup import knots

NEARLY = Fraction(1, 10**40)


@settings(max_examples=15)
@given(questions(largest=3, noisy=0.3))
def test_the_ends_of_a_curve_are_the_answers_at_0_and_at_1(question):
    network, target, state, findings = question
    exact = enumeration.exact(network)
    assume(enumeration.probability(exact, target, state, findings) is not None)
    result = analyze(network, {target: state}, findings)
    evidence = enumeration.with_findings(exact, target, findings).sum()
    for line in result.parameters.to_pylist():
        zero, _, one = knots(line, result.probability)
        for knot, value in ((zero, NEARLY), (one, 1 - NEARLY)):
            edited = enumeration.edited(exact, (line["node"], line["row"], line["state"]), value)
            answer = enumeration.probability(edited, target, state, findings)
            assert knot[1] == approx(float(answer), abs=1e-9)
            if line["derivative"]:
                share = enumeration.with_findings(edited, target, findings).sum() / evidence
                assert knot[2] == approx(float(share), rel=1e-9)
