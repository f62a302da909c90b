"""Contract a plan in the max-sum semiring, in NumPy: products become sums, and sums maxima."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from yodo_cli.engine.plan import Plan
from yodo_cli.model.arrays import Floats, Scope

_BLOCK = 2**22
"""The most sums that one step holds at once, unless its result is larger."""


def contract(plan: Plan, terms: Floats) -> Floats:
    """Return max_x Σ_i terms_i(x_i) on [column], for the entries on [entry, column].

    The entries are those of the factors, and then those of the soft evidence.
    """
    unit_factors = np.zeros((plan.graph.offsets[-1] - len(terms), terms.shape[1]))
    terms = np.concatenate([terms, unit_factors])
    return reduce(
        np.maximum, (_contract_slice(plan, terms, fixed) for fixed in plan.slice_states())
    )


def _contract_slice(plan: Plan, terms: Floats, fixed: Mapping[int, int]) -> Floats:
    """Contract the slice in which some variables have these `fixed` states."""
    tree, graph = plan.tree, plan.graph
    tensors: dict[int, tuple[Floats, Scope]] = {}
    for tensor, index in enumerate(graph.gather(fixed)):
        tensors[tensor] = terms[index], graph.families[tensor]
    for result, (a, b) in enumerate(tree.path, len(tree.inputs)):
        kept = tree.scopes[result]
        dropped = sorted({*tree.scopes[a], *tree.scopes[b]} - {*kept})
        left, right = (_aligned(*tensors.pop(tensor), (*dropped, *kept)) for tensor in (a, b))
        tensors[result] = _max_of_sums(left, right, len(dropped)), kept
    maxima = [array.reshape(-1, terms.shape[1]).max(axis=0) for array, _ in tensors.values()]
    return np.sum(maxima, axis=0)


def _aligned(tensor: Floats, scope: Scope, axes: Scope) -> Floats:
    """View a tensor on `axes`, and then [column]. Any other axis has one state."""
    order = [scope.index(variable) for variable in axes if variable in scope]
    shape = [tensor.shape[scope.index(variable)] if variable in scope else 1 for variable in axes]
    unit_axes = set(range(len(scope))) - set(order)
    return tensor.transpose([*order, *unit_axes, len(scope)]).reshape([*shape, -1])


def _max_of_sums(left: Floats, right: Floats, dropped: int) -> Floats:
    """Maximise `left + right` over the first `dropped` axes."""
    left, right = np.broadcast_arrays(left, right)
    if not dropped or left.size <= _BLOCK:
        return np.asarray((left + right).max(axis=tuple(range(dropped))))
    best = _max_of_sums(left[0], right[0], dropped - 1)
    for left_part, right_part in zip(left[1:], right[1:], strict=True):
        np.maximum(best, _max_of_sums(left_part, right_part, dropped - 1), out=best)
    return best
