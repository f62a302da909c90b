"""Backward induction over decisions of which each remembers the one before (Raiffa, 1968).

A `weighted_utility` has the axes [part, entry, case], where an entry is a situation s and an
option o. With G and L for the expected gains and losses there, its two parts are

    net = P(s) · (G - L)        size = P(s) · (G + L)

The size bounds the rounding error of the net, and so decides which options tie. From the last
decision backwards, net(s, o) = Σ max over o' of net(s', o'), over the situations s' that follow.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from yodo_cli.model.arrays import NOISE, Bools, Floats, Ints
from yodo_cli.model.decisions import Policy

_SHORT_AXIS = 8


def net_and_size(parts: Floats) -> Floats:
    """Turn gains and losses, on the first axis, into their net and their size, in place."""
    gains, losses = parts
    parts[0], parts[1] = gains - losses, gains + losses
    return parts


def best_options(net: Floats, size: Floats) -> Bools:
    """Mark the options that are best up to rounding, which their `size` decides.

    All three have the axes [situation, option, case].
    """
    slack = NOISE * size
    return net + slack >= _reduce_axis(np.maximum, net - slack, 1)[:, None]


def induct(
    weighted_utility: Floats, chain: Sequence[Policy], preferred: Sequence[Ints]
) -> list[Ints]:
    """Choose for each policy of a chain, last decision first, on [situation, case].

    `weighted_utility` is that of the last decision. A tie goes to the preferred option, or else to
    the first.
    """
    net, size = weighted_utility
    chosen = []
    for policy, tie_break in zip(chain, preferred, strict=True):
        # Sum out what is learned between this decision and the next.
        shape = policy.situations, policy.options, -1, weighted_utility.shape[2]
        option_net = _reduce_axis(np.add, net.reshape(shape), 2)
        option_size = _reduce_axis(np.add, size.reshape(shape), 2)
        best = best_options(option_net, option_size)
        net, size = option_net[:, 0], option_size[:, 0]
        choice = np.zeros(net.shape, np.int64)
        choice_is_best = best[:, 0]
        for option in range(1, policy.options):
            taken = best[:, option] & (~choice_is_best | (tie_break == option))
            np.putmask(choice, taken, option)
            choice_is_best = choice_is_best | taken
            net = np.where(taken, option_net[:, option], net)
            size = np.where(taken, option_size[:, option], size)
        chosen.append(choice)
    return chosen


def _reduce_axis(operation: np.ufunc, values: Floats, axis: int) -> Floats:
    """Reduce along an axis. For a short one, NumPy's own loop is several times slower."""
    if values.shape[axis] > _SHORT_AXIS:
        return operation.reduce(values, axis)
    return reduce(operation, np.moveaxis(values, axis, 0))


def followed(chain: Sequence[Policy], choices: Sequence[Ints]) -> Bools:
    """Mark the last decision's entries that agree with all the choices, on [entry, case]."""
    agrees = np.ones((1, choices[0].shape[1]), bool)
    for policy, choice in zip(reversed(chain), reversed(choices), strict=True):
        chosen = choice[:, None] == np.arange(policy.options)[:, None]
        agrees = agrees[:, None] & chosen.reshape(len(agrees), -1, choice.shape[1])
        agrees = agrees.reshape(policy.size, -1)
    return agrees
