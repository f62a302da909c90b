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
    sampling = sampler.sampling
    network = sampling.design.network
    target = sampler.target
    low, high = target.range
    block = sampler.block(0)
    # The likeliest evidence is the safest from underflow in pgmpy.
    sample = int(np.argmax(block.log10_evidence))

    def claims(
        what: str, answer_pair: Floats, sampled: Floats, log10_evidence: float, oracle: Oracle
    ) -> list[Claim]:
        values = tables_of(network).parameters.value.copy()
        values[sampling.dirichlet.parameters] = sampled
        posterior = oracle(with_values(network, values), sampling.inference.query, log10_evidence)
        reported = low + (high - low) * float(answer_pair[0] / answer_pair.sum())
        slack = 1e-9 * abs(low) + 1e-100
        return [Claim(what, reported, float(target.answer(posterior)), slack, tolerance=1e-9)]

    answer_pair = target.fractions @ block.posterior[:, sample]
    log10_evidence = float(block.log10_evidence[sample])
    sampled = block.sampled[:, sample]
    yield Check(
        query,
        partial(claims, "a sampled network", answer_pair, sampled, log10_evidence),
        counts=False,
    )
    for group, name in groups.items():
        if not block.valid[group, sample]:
            continue
        what = f"a sampled network with {name} from another"
        answer_pair = block.swapped[:, group, sample]
        swapped = sampling.groups.swap(group, block.sampled)[:, sample]
        log10_swapped = log10_evidence + np.log10(answer_pair.sum())
        yield Check(query, partial(claims, what, answer_pair, swapped, log10_swapped))
