"""Contract a plan with a sum for each product and a maximum for each sum, in NumPy."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from yodo_cli.engine.plan import Plan
from yodo_cli.model.arrays import Floats, Scope

_BLOCK = 2**22
"""Sums that one step holds at once, unless its result is larger."""


def contract(plan: Plan, terms: Floats) -> Floats:
    """Give max_x Σ_i terms_i(x_i) on [column], for the entries on [entry, column].

    The entries are those of the factors, and then those of the soft evidence.
    """
    unit_factors = np.zeros((plan.graph.offsets[-1] - len(terms), terms.shape[1]))
    terms = np.concatenate([terms, unit_factors])
    return reduce(np.maximum, (_slice(plan, terms, fixed) for fixed in plan.slice_states()))


def _slice(plan: Plan, terms: Floats, fixed: Mapping[int, int]) -> Floats:
    """Contract the slice in which some variables have these `fixed` states."""
    tree, graph = plan.tree, plan.graph
    tensors: dict[int, tuple[Floats, Scope]] = {
        tensor: (terms[index], family)
        for tensor, (index, family) in enumerate(
            zip(graph.gather(fixed), graph.families, strict=True)
        )
    }
    for result, (a, b) in enumerate(tree.path, len(tree.inputs)):
        kept = tree.scopes[result]
        dropped = sorted({*tree.scopes[a], *tree.scopes[b]} - {*kept})
        left, right = (_aligned(*tensors.pop(tensor), (*dropped, *kept)) for tensor in (a, b))
        tensors[result] = _best_sums(left, right, len(dropped)), kept
    return np.sum([t.reshape(-1, terms.shape[1]).max(axis=0) for t, _ in tensors.values()], axis=0)


def _aligned(tensor: Floats, scope: Scope, axes: Scope) -> Floats:
    """View a tensor on `axes`, and then [column]. Any other axis has one state."""
    order = [scope.index(variable) for variable in axes if variable in scope]
    shape = [tensor.shape[scope.index(variable)] if variable in scope else 1 for variable in axes]
    others = set(range(len(scope))) - set(order)
    return tensor.transpose([*order, *others, len(scope)]).reshape([*shape, -1])


def _best_sums(left: Floats, right: Floats, dropped: int) -> Floats:
    """Maximise `left + right` over the first `dropped` axes."""
    left, right = np.broadcast_arrays(left, right)
    if not dropped or left.size <= _BLOCK:
        return np.asarray((left + right).max(axis=tuple(range(dropped))))
    best = _best_sums(left[0], right[0], dropped - 1)
    for one, other in zip(left[1:], right[1:], strict=True):
        np.maximum(best, _best_sums(one, other, dropped - 1), out=best)
    return best
