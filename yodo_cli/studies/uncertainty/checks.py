"""What pgmpy can confirm: the answers of one Monte Carlo sample, and of its swaps."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from yodo_cli.model.arrays import Floats
from yodo_cli.model.tables import tables_of, with_values
from yodo_cli.studies.uncertainty.sampling import Sampler
from yodo_cli.studies.verify.claims import Check, Claim, Oracle


def sample_checks(sampler: Sampler, query: str, groups: Mapping[int, str]) -> Iterator[Check]:
    """Check one sample, and that sample with each of these named groups from its partner.

    A Sobol index is a mean over such answers.
    """
    sampling, block, target = sampler.sampling, sampler.block(0), sampler.target
    network, (low, high) = sampling.design.network, target.range
    # The likeliest evidence is the safest from underflow in pgmpy.
    sample = int(np.argmax(block.log10_evidence))

    def claims(
        what: str, ends: Floats, sampled: Floats, log10_evidence: float, oracle: Oracle
    ) -> list[Claim]:
        values = tables_of(network).parameters.value.copy()
        values[sampling.dirichlet.parameters] = sampled
        posterior = oracle(with_values(network, values), sampling.inference.query, log10_evidence)
        reported = low + (high - low) * float(ends[0] / ends.sum())
        slack = 1e-9 * abs(low) + 1e-100
        return [Claim(what, reported, float(target.answer(posterior)), slack, tolerance=1e-9)]

    ends, log10 = target.fractions @ block.posterior[:, sample], float(block.log10_evidence[sample])
    yield Check(
        query, partial(claims, "a sampled network", ends, block.draws[:, sample], log10), False
    )
    for group, name in groups.items():
        if not block.sound[group, sample]:
            continue
        ends, swapped = block.swapped[:, group, sample], sampling.groups.swap(group, block.draws)
        what = f"a sampled network with {name} from another"
        yield Check(
            query, partial(claims, what, ends, swapped[:, sample], log10 + np.log10(ends.sum()))
        )
