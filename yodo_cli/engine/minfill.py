"""Contraction paths from variable elimination in weighted min-fill order."""

import heapq
import math
from collections.abc import Mapping, Sequence

from yodo_cli.engine.tree import ContractionPath, Tree, rooted_at_last_input
from yodo_cli.model.arrays import Scope

HOPELESS = 2**50
"""A step of this many multiply-adds takes weeks, so the search stops when it meets one."""
_MAX_NEIGHBOURS = 50
"""A variable with more neighbours than this is not scored until it has lost some."""
_MIN_OPTIMISED_WORK = 60_000
"""In a bucket with more products than this, the order of the joins is worth a search."""


class TooWideError(Exception):
    """Every variable that is left would cost more than `HOPELESS`."""


def min_fill_tree(
    inputs: Sequence[Scope],
    target: int | None,
    cards: Sequence[int],
    weights: Sequence[int] | None = None,
    noise: Mapping[int, float] | None = None,
) -> Tree:
    """Build a tree by always eliminating the variable whose new edges cost least.

    An edge costs the product of its ends' `weights`, by default their numbers of states.
    `noise` multiplies each variable's score, for randomised restarts.
    See Koller and Friedman, Probabilistic Graphical Models (2009), section 9.4.3.
    """
    # A placeholder on the target lets it be eliminated like any other variable.
    scopes = [*inputs, () if target is None else (target,)]
    order = _elimination_order(scopes, cards, weights or cards, noise)
    return Tree(
        inputs, target, cards, rooted_at_last_input(_bucket_elimination(scopes, cards, order))
    )


class _InteractionGraph:
    """The graph that joins the variables which share a tensor, with the fill of each variable.

    The fill is Σ weight(a)·weight(b) over the pairs of its neighbours that are not adjacent. It is
    computed once and then updated, which is far cheaper among large cliques.
    """

    def __init__(self, neighbours: dict[int, set[int]], weights: Sequence[int]) -> None:
        """Take over `neighbours`, in which each variable is also listed as its own neighbour."""
        self.neighbours = neighbours
        for variable, adjacent in neighbours.items():
            adjacent.remove(variable)
        self._weight = weights.__getitem__
        self._fills: dict[int, int] = {}

    def fill(self, variable: int) -> int:
        if variable not in self._fills:
            weight, adjacent = self._weight, self.neighbours[variable]
            twice_fill = 0
            for other in adjacent:
                # This difference always contains `other` itself.
                missing = adjacent - self.neighbours[other]
                if len(missing) > 1:
                    twice_fill += weight(other) * (sum(map(weight, missing)) - weight(other))
            self._fills[variable] = twice_fill // 2
        return self._fills[variable]

    def eliminate(self, variable: int) -> set[int]:
        """Make a variable's neighbours a clique, and remove it. Return those to score again."""
        neighbours, weight, fills = self.neighbours, self._weight, self._fills
        adjacent = neighbours[variable]
        changed = set(adjacent)
        if fills[variable]:
            for a in adjacent:
                for b in adjacent - neighbours[a] - {a}:
                    # The edge lowers its common neighbours' fills, and raises those of its ends.
                    common = neighbours[a] & neighbours[b]
                    edge_weight = weight(a) * weight(b)
                    changed |= common
                    for other in common:
                        if other in fills:
                            fills[other] -= edge_weight
                    for end, new in ((a, b), (b, a)):
                        if end in fills:
                            fills[end] += weight(new) * sum(map(weight, neighbours[end] - common))
                        neighbours[end].add(new)
        for other in adjacent:
            neighbours[other].remove(variable)
            if fills.get(other):
                fills[other] -= weight(variable) * sum(map(weight, neighbours[other] - adjacent))
        del neighbours[variable]
        return changed - {variable}


def _eliminate_simplicial(neighbours: dict[int, set[int]], cards: Sequence[int]) -> list[int]:
    """Remove the variables whose neighbours form a clique, until none is left, and list them.

    They add no edge, so min-fill would take them first too, but only after scoring them. In most
    networks they are the majority. Here each variable is among its own neighbours.
    """
    order = []
    pending = dict.fromkeys(sorted(neighbours, key=lambda variable: len(neighbours[variable])))
    while pending:
        waiting, pending = pending, {}
        for variable in waiting:
            adjacent = neighbours.get(variable)
            if not adjacent or len(adjacent) > _MAX_NEIGHBOURS:
                continue
            for other in adjacent:
                if not adjacent <= neighbours[other]:
                    break
            else:
                if math.prod([cards[other] for other in adjacent]) > HOPELESS:
                    raise TooWideError
                order.append(variable)
                neighbours.pop(variable).remove(variable)
                for other in adjacent:
                    neighbours[other].remove(variable)
                    pending[other] = None
    return order


def _elimination_order(
    scopes: Sequence[Scope],
    cards: Sequence[int],
    weights: Sequence[int],
    noise: Mapping[int, float] | None,
) -> list[int]:
    neighbours: dict[int, set[int]] = {}
    for scope in scopes:
        for variable in scope:
            if variable in neighbours:
                neighbours[variable].update(scope)
            else:
                neighbours[variable] = set(scope)
    order = _eliminate_simplicial(neighbours, cards)
    graph = _InteractionGraph(neighbours, weights)
    card = cards.__getitem__

    def score(variable: int) -> tuple[float, float, int]:
        """Return the sort key (fill, clique size, variable)."""
        adjacent = graph.neighbours[variable]
        # Scoring a hub with thousands of neighbours each time it loses one would be quadratic.
        if len(adjacent) > _MAX_NEIGHBOURS:
            return math.inf, math.inf, variable
        size = math.prod(map(card, adjacent), start=cards[variable])
        if size > HOPELESS:
            return math.inf, math.inf, variable
        fill = graph.fill(variable)
        return fill * noise[variable] if noise else fill, size, variable

    scores = {variable: score(variable) for variable in graph.neighbours}
    heap = sorted(scores.values())
    while scores:
        best = heapq.heappop(heap)
        fill, _, variable = best
        # The heap still holds the outdated scores.
        if scores.get(variable) is not best:
            continue
        if fill == math.inf:
            raise TooWideError
        order.append(variable)
        del scores[variable]
        for other in graph.eliminate(variable):
            scores[other] = score(other)
            heapq.heappush(heap, scores[other])
    return order


def _bucket_elimination(
    scopes: Sequence[Scope], cards: Sequence[int], order: list[int]
) -> ContractionPath:
    """Join each variable's tensors in turn, then the scalars (Dechter's bucket elimination)."""
    position = {variable: index for index, variable in enumerate(order)}
    # Variables are renumbered by elimination order, so a tensor goes to the bucket of its lowest.
    # The last bucket is for scalars.
    cards = [cards[variable] for variable in order]
    buckets: list[list[tuple[int, set[int]]]] = [[] for _ in range(len(order) + 1)]
    for tensor, scope in enumerate(scopes):
        axes = set(map(position.__getitem__, scope))
        buckets[min(axes) if axes else -1].append((tensor, axes))
    path: ContractionPath = []
    for variable, bucket in enumerate(buckets):
        count = len(bucket)
        if count > 2:
            joins = _order_joins([axes for _, axes in bucket], variable, cards)
        else:
            joins = [(0, 1)] if count == 2 else []
        for a, b in joins:
            (left, left_axes), (right, right_axes) = bucket[a], bucket[b]
            bucket.append((len(scopes) + len(path), left_axes | right_axes))
            path.append((left, right))
        if variable < len(order):
            _, axes = bucket[-1]
            axes.remove(variable)
            buckets[min(axes) if axes else -1].append(bucket[-1])
            bucket.clear()
    return path


def _order_joins(tensors: list[set[int]], variable: int, cards: Sequence[int]) -> ContractionPath:
    """Order the joins of one bucket, which sums out this variable."""
    card = cards.__getitem__
    if len(tensors) <= 8:
        axes = set().union(*tensors)
        if math.prod(map(card, axes)) > _MIN_OPTIMISED_WORK:
            return _best_joins(tensors, axes - {variable}, cards)
    # Smallest first, which also keeps the tree shallow with thousands of observations.
    heap = sorted([(math.prod(map(card, axes)), index) for index, axes in enumerate(tensors)])
    joins = []
    while len(heap) > 2:
        _, a = heapq.heappop(heap)
        _, b = heapq.heappop(heap)
        joins.append((a, b))
        tensors.append(tensors[a] | tensors[b])
        heapq.heappush(heap, (math.prod(map(card, tensors[-1])), len(tensors) - 1))
    (_, a), (_, b) = heap
    return [*joins, (a, b)]


def _best_joins(tensors: list[set[int]], kept: set[int], cards: Sequence[int]) -> ContractionPath:
    """Ask opt_einsum for the order of the few tensors of one large bucket."""
    from opt_einsum import paths

    sizes = {variable: cards[variable] for tensor in tensors for variable in tensor}
    search = paths.optimal if len(tensors) <= 5 else paths.greedy
    joins = paths.linear_to_ssa(search([frozenset(t) for t in tensors], frozenset(kept), sizes))
    return [(a, b) for a, b in joins]
