"""Contraction paths from variable elimination in weighted min-fill order."""

import heapq
import math
from collections.abc import Mapping, Sequence

from yodo_cli.engine.tree import ContractionPath, Tree, rooted_at_last_input
from yodo_cli.model.arrays import Scope

HOPELESS = 2**50
"""A step of this many multiply-adds takes weeks, so the search stops when it meets one."""
_MOST_NEIGHBOURS = 50
_WORTH_ORDERING = 60_000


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
    closed = [*inputs, () if target is None else (target,)]
    order = _elimination_order(closed, cards, weights or cards, noise)
    return Tree(inputs, target, cards, rooted_at_last_input(_buckets(closed, cards, order)))


class _Graph:
    """Which variables share a tensor, and each one's fill: the weight of its neighbours' gaps.

    A fill is worked out once and then kept up to date, which is far cheaper among large cliques.
    """

    def __init__(self, near: dict[int, set[int]], weights: Sequence[int]) -> None:
        self.neighbours = near
        for variable, around in near.items():
            around.remove(variable)
        self._weight = weights.__getitem__
        self._fills: dict[int, int] = {}

    def fill(self, variable: int) -> int:
        if variable not in self._fills:
            weight, around, twice = self._weight, self.neighbours[variable], 0
            for other in around:
                missing = around - self.neighbours[other]
                if len(missing) > 1:
                    twice += weight(other) * (sum(map(weight, missing)) - weight(other))
            self._fills[variable] = twice // 2
        return self._fills[variable]

    def eliminate(self, variable: int) -> set[int]:
        """Join its neighbours to each other and remove it. Gives the variables that this alters."""
        neighbours, weight, fills = self.neighbours, self._weight, self._fills
        around = neighbours[variable]
        changed = set(around)
        for a in around if fills[variable] else ():
            for b in around - neighbours[a] - {a}:
                common, edge = neighbours[a] & neighbours[b], weight(a) * weight(b)
                changed |= common
                for other in common:
                    if other in fills:
                        fills[other] -= edge
                for one, new in ((a, b), (b, a)):
                    if one in fills:
                        fills[one] += weight(new) * sum(map(weight, neighbours[one] - common))
                    neighbours[one].add(new)
        for other in around:
            neighbours[other].remove(variable)
            if fills.get(other):
                fills[other] -= weight(variable) * sum(map(weight, neighbours[other] - around))
        del neighbours[variable]
        return changed - {variable}


def _simplicial(near: dict[int, set[int]], cards: Sequence[int]) -> list[int]:
    """Remove the variables whose neighbours are all joined, until none is left, and list them.

    They add no edge, so min-fill would take them first too, but only after scoring them. In most
    networks they are the majority. Here each variable is among its own neighbours.
    """
    order, pending = [], dict.fromkeys(sorted(near, key=lambda variable: len(near[variable])))
    while pending:
        waiting, pending = pending, {}
        for variable in waiting:
            around = near.get(variable)
            if not around or len(around) > _MOST_NEIGHBOURS:
                continue
            for other in around:
                if not around <= near[other]:
                    break
            else:
                if math.prod([cards[other] for other in around]) > HOPELESS:
                    raise TooWideError
                order.append(variable)
                near.pop(variable).remove(variable)
                for other in around:
                    near[other].remove(variable)
                    pending[other] = None
    return order


def _elimination_order(
    scopes: Sequence[Scope],
    cards: Sequence[int],
    weights: Sequence[int],
    noise: Mapping[int, float] | None,
) -> list[int]:
    near: dict[int, set[int]] = {}
    for scope in scopes:
        for variable in scope:
            if variable in near:
                near[variable].update(scope)
            else:
                near[variable] = set(scope)
    order = _simplicial(near, cards)
    graph, card = _Graph(near, weights), cards.__getitem__

    def score(variable: int) -> tuple[float, float, int]:
        around = graph.neighbours[variable]
        # Scoring a hub with thousands of neighbours each time one goes would be quadratic.
        if len(around) > _MOST_NEIGHBOURS:
            return math.inf, math.inf, variable
        size = math.prod(map(card, around), start=cards[variable])
        if size > HOPELESS:
            return math.inf, math.inf, variable
        fill = graph.fill(variable)
        return fill * noise[variable] if noise else fill, size, variable

    scores = {variable: score(variable) for variable in graph.neighbours}
    heap = sorted(scores.values())
    while scores:
        best = heapq.heappop(heap)
        variable = best[2]
        if scores.get(variable) is not best:
            continue
        if best[0] == math.inf:
            raise TooWideError
        order.append(variable)
        del scores[variable]
        for other in graph.eliminate(variable):
            scores[other] = score(other)
            heapq.heappush(heap, scores[other])
    return order


def _buckets(scopes: Sequence[Scope], cards: Sequence[int], order: list[int]) -> ContractionPath:
    """Join each variable's tensors in turn, then the scalars (Dechter's bucket elimination)."""
    position = {variable: at for at, variable in enumerate(order)}
    # Variables go by their positions here, so a tensor waits in the bucket of its smallest.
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
            (left, of_left), (right, of_right) = bucket[a], bucket[b]
            bucket.append((len(scopes) + len(path), of_left | of_right))
            path.append((left, right))
        if variable < len(order):
            axes = bucket[-1][1]
            axes.remove(variable)
            buckets[min(axes) if axes else -1].append(bucket[-1])
            bucket.clear()
    return path


def _order_joins(tensors: list[set[int]], variable: int, cards: Sequence[int]) -> ContractionPath:
    """Order the joins of one bucket, which sums out this variable."""
    card = cards.__getitem__
    if len(tensors) <= 8:
        axes = set().union(*tensors)
        if math.prod(map(card, axes)) > _WORTH_ORDERING:
            return _best_joins(tensors, axes - {variable}, cards)
    # Smallest first, which also keeps the tree shallow under thousands of findings.
    heap = sorted([(math.prod(map(card, axes)), at) for at, axes in enumerate(tensors)])
    joins = []
    while len(heap) > 2:
        a, b = heapq.heappop(heap)[1], heapq.heappop(heap)[1]
        joins.append((a, b))
        tensors.append(tensors[a] | tensors[b])
        heapq.heappush(heap, (math.prod(map(card, tensors[-1])), len(tensors) - 1))
    return [*joins, (heap[0][1], heap[1][1])]


def _best_joins(tensors: list[set[int]], kept: set[int], cards: Sequence[int]) -> ContractionPath:
    """Ask opt_einsum for the order of the few tensors of one large bucket."""
    from opt_einsum import paths

    sizes = {variable: cards[variable] for tensor in tensors for variable in tensor}
    search = paths.optimal if len(tensors) <= 5 else paths.greedy
    joins = paths.linear_to_ssa(search([frozenset(t) for t in tensors], frozenset(kept), sizes))
    return [(a, b) for a, b in joins]
