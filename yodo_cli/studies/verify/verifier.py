"""`--verify`: the loop that compares a study's claims with pgmpy's inference."""

from collections.abc import Iterable

import numpy as np

from yodo_cli.errors import QueryError, VerificationError
from yodo_cli.model.arrays import Floats
from yodo_cli.model.network import Network
from yodo_cli.model.query import Query
from yodo_cli.options import Progress
from yodo_cli.report.numbers import apart
from yodo_cli.spelling import option
from yodo_cli.studies.verify.claims import Check
from yodo_cli.studies.verify.reference import Reference


def verify(
    checks: Iterable[Check], name_queries: bool, memory_limit: int | str | None, progress: Progress
) -> int:
    """Give the number of rows that were confirmed, or raise an error that lists each mismatch."""
    checks = list(checks)
    oracle = _Pgmpy(memory_limit)
    mismatches = []
    for done, check in enumerate(checks, 1):
        prefix = f"{check.query}: " if name_queries else ""
        for claim in check.claims(oracle):
            if not claim.holds:
                ours, theirs = apart(claim.reported, claim.recomputed)
                numbers = f"For {claim.what}, yodo has {ours} and {claim.source} {theirs}."
                mismatches.append(prefix + (claim.complaint or numbers))
        progress(done / len(checks))
    if mismatches:
        heading = "pgmpy disagrees, so no report was written."
        raise VerificationError("\n  ".join([heading, *dict.fromkeys(mismatches)]))
    return sum(check.counts for check in checks)


class _Pgmpy:
    """The `Oracle`. It keeps the model of the latest query, since most claims share one."""

    def __init__(self, memory_limit: int | str | None) -> None:
        self._memory_limit = memory_limit
        self._latest: tuple[Network, Query] | None = None
        self._reference: Reference | None = None
        self._nominal: Floats | None = None

    def __call__(
        self,
        network: Network,
        query: Query,
        log10_evidence: float,
        parameter: int | None = None,
        value: float = 0.0,
    ) -> Floats:
        if self._reference is None or self._latest != (network, query):
            self._reference = Reference(network, query, log10_evidence, self._memory_limit)
            self._latest = network, query
            self._nominal = None
        if parameter is not None:
            return _finite(self._reference.posterior(parameter, value))
        if self._nominal is None:
            self._nominal = _finite(self._reference.posterior())
        return self._nominal


def _finite(posterior: Floats) -> Floats:
    if not np.isfinite(posterior).all():
        raise QueryError(
            "pgmpy's numbers underflow on findings this rare, so it cannot check them. Run the "
            f"query without {option('verify')}."
        )
    return posterior
