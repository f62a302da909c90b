"""What a study asks the verifier to confirm."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.model.targets import Target
from yodo_cli.report.columns import Row

ROUNDING = 1e-11
"""The relative rounding error that a probability may have."""


class Oracle(Protocol):
    """Independent inference."""

    def __call__(
        self,
        network: Network,
        query: Query,
        log10_evidence: float,
        parameter: int | None = None,
        value: float = 0.0,
    ) -> Floats:
        """Give the posterior of a query's outcomes, with one probability set to a value if named.

        `log10_evidence` is roughly that of the query. It only selects the method of inference.
        """


class Claim(NamedTuple):
    """A number of the report, and the same number from the oracle's posteriors."""

    what: str
    """Such as `the slope of RISK=high`."""
    reported: float
    recomputed: float
    slack: float = 0.0
    """How far apart rounding can put them, besides the `tolerance`."""
    tolerance: float = 1e-7
    """The relative difference that is allowed."""
    source: str = "pgmpy"

    complaint: str | None = None
    """What to say if it does not hold, where the two numbers would tell a user nothing."""

    @property
    def holds(self) -> bool:
        allowed = self.tolerance * abs(self.recomputed) + self.slack + 1e-290
        return abs(self.reported - self.recomputed) <= allowed


class Check(NamedTuple):
    """The claims about one row of the report, or about a query's answer."""

    query: str
    claims: Callable[[Oracle], Iterable[Claim]]
    counts: bool = True
    """Whether it is one of the rows that `--verify` counts."""


def answer_check(network: Network, query: Query, row: Row) -> Check:
    """Check the answer in a query's row of the queries table."""

    def claims(oracle: Oracle) -> Iterator[Claim]:
        target = reported_target(query, row)
        answer = float(target.answer(oracle(network, query, row["log10_evidence"])))
        reported = row["probability"] if row["expected_value"] is None else row["expected_value"]
        yield Claim("the answer", reported, answer, ROUNDING * (abs(answer) + abs(target.range[0])))

    return Check(row["query"], claims, counts=False)


def reported_target(query: Query, row: Row) -> Target:
    """Give a query's target, naming the state that its row of the queries table is about."""
    target = query.target
    if row["target_state"] is None:
        return target
    return target.with_state(target.outcomes.index(row["target_state"]))
