"""Each item's worst case over many queries, gathered as they stream by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from yodo_cli.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The lowest score of each of some items, such as parameters or nodes.

    A score of infinity says that an item has none in a query, and so does leaving the item out.
    NaN says that its score is unknown, which makes its worst case unknown too.
    """

    items: Ints
    """In rising order."""
    score: Floats
    query: Ints
    """The number of the first query that has this score."""
    sums: Floats
    """[sum, item]: whatever adds up over the queries, such as the numerator of a mean."""

    @classmethod
    def of(
        cls, items: Ints, scores: Floats, queries: Ints, sums: Sequence[Floats] = ()
    ) -> "WorstCase":
        """Reduce scores on [item, query], for one query or more in rising order."""
        totals = np.array(sums, np.float64).reshape(len(sums), len(items))
        if len(queries) == 1:
            return cls(items, scores[:, 0].copy(), np.full(len(items), queries[0]), totals)
        worst = scores.argmin(axis=1)
        return cls(items, scores[np.arange(len(items)), worst], queries[worst], totals)

    def over(self, items: Ints) -> "WorstCase":
        """Extend this to a superset of its items. The added ones have no score."""
        if len(items) == len(self.items):
            return self
        positions = np.searchsorted(items, self.items)
        score = np.full(len(items), np.inf)
        score[positions] = self.score
        query = np.full(len(items), -1)
        query[positions] = self.query
        sums = np.zeros((len(self.sums), len(items)))
        sums[:, positions] = self.sums
        return WorstCase(items, score, query, sums)

    def __add__(self, other: "WorstCase") -> "WorstCase":
        if not np.array_equal(self.items, other.items):
            # A mask gives the union in linear time, where `np.union1d` would sort.
            listed = np.zeros(max(self.items.max(initial=0), other.items.max(initial=0)) + 1, bool)
            listed[self.items] = listed[other.items] = True
            items = np.flatnonzero(listed)
            return self.over(items) + other.over(items)
        earlier = (other.score == self.score) & (other.query < self.query)
        query = np.where((other.score < self.score) | earlier, other.query, self.query)
        return WorstCase(
            self.items, np.minimum(self.score, other.score), query, self.sums + other.sums
        )

    @property
    def worst_query(self) -> Ints:
        """The `query` of each item, or -1 where it has no known score."""
        return np.where(self.score < np.inf, self.query, -1)


def add_worst_cases(total: dict[str, WorstCase], more: Mapping[str, WorstCase]) -> None:
    """Add some worst cases to those of the same names."""
    for name, worst in more.items():
        total[name] = total[name] + worst if name in total else worst
