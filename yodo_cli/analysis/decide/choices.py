"""Backward induction over decisions of which each remembers the one before (Raiffa, 1968).

A `weighted_utility` has the axes [part, entry, case]. An entry is a situation and an option. The
two parts are its expected utility times its probability, and the size of that sum's terms.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints
from yodo_cli.model.decisions import Policy

_SHORT = 8


def net_and_size(parts: Floats) -> Floats:
    """Turn gains and losses, on the first axis, into a worth. It is done in place."""
    gains, losses = parts
    parts[0], parts[1] = gains - losses, gains + losses
    return parts


def best_options(net: Floats, size: Floats) -> Bools:
    """Mark the options that are best up to rounding, which their `size` decides.

    All three have the axes [situation, option, case].
    """
    slack = NOISE * size
    return net + slack >= _folded(np.maximum, net - slack, 1)[:, None]


def induct(
    weighted_utility: Floats, chain: Sequence[Policy], preferred: Sequence[Ints]
) -> list[Ints]:
    """Choose for each policy of a chain, last decision first, on [situation, case].

    `weighted_utility` is that of the last decision. A tie goes to the preferred option, or else to
    the first.
    """
    (net, size), chosen = weighted_utility, []
    for policy, tie_break in zip(chain, preferred, strict=True):
        shape = policy.situations, policy.options, -1, weighted_utility.shape[2]
        net, size = (_folded(np.add, part.reshape(shape), 2) for part in (net, size))
        best = best_options(net, size)
        choice, picked = np.zeros(net[:, 0].shape, np.int64), (net[:, 0], size[:, 0])
        for option in range(1, policy.options):
            kept = np.take_along_axis(best, choice[:, None], 1)[:, 0] if option > 1 else best[:, 0]
            taken = best[:, option] & (~kept | (tie_break == option))
            np.putmask(choice, taken, option)
            picked = (
                np.where(taken, net[:, option], picked[0]),
                np.where(taken, size[:, option], picked[1]),
            )
        net, size = picked
        chosen.append(choice)
    return chosen


def _folded(how: np.ufunc, values: Floats, axis: int) -> Floats:
    """Reduce along an axis. For a short one, NumPy's own loop is several times slower."""
    if values.shape[axis] > _SHORT:
        return how.reduce(values, axis)
    return reduce(how, np.moveaxis(values, axis, 0))


def followed(chain: Sequence[Policy], choices: Sequence[Ints]) -> Bools:
    """Mark the last decision's entries that agree with all the choices, on [entry, case]."""
    agrees = np.ones((1, choices[0].shape[1]), bool)
    for policy, choice in zip(reversed(chain), reversed(choices), strict=True):
        chosen = choice[:, None] == np.arange(policy.options)[:, None]
        agrees = agrees[:, None] & chosen.reshape(len(agrees), -1, choice.shape[1])
        agrees = agrees.reshape(policy.size, -1)
    return agrees
