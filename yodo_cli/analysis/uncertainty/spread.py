"""Summarise the sampled answers, without a second array of their size."""

import math
from dataclasses import dataclass

import numpy as np

from yodo_cli.model.arrays import Floats

BINS = 40
_PIECE = 2**16


@dataclass(frozen=True, eq=False)
class Spread:
    mean: float
    mean_error: float
    sd: float
    low: float
    high: float
    edges: Floats
    """Of a histogram's bins, from the lowest answer to the highest."""
    fractions: Floats
    """Of the answers, in each bin."""


def spread(answers: Floats, level: float) -> Spread:
    """Summarise at least two answers, with their central interval. They are sorted in place."""
    answers.sort()
    count = len(answers)
    lowest = float(answers[0])
    width = float(answers[-1] - answers[0])
    if not width:
        return Spread(lowest, 0.0, 0.0, lowest, lowest, answers[:2].copy(), np.ones(1))
    mean = float(answers.mean())
    # In units of the width, since the square of a rare event's probability can underflow.
    pieces = ((answers[start : start + _PIECE] - mean) / width for start in range(0, count, _PIECE))
    sd = width * math.sqrt(sum(float(np.square(piece).sum()) for piece in pieces) / (count - 1))

    def quantile(probability: float) -> float:
        rank = probability * (count - 1)
        below = min(int(rank), count - 2)
        return float(answers[below] + (rank - below) * (answers[below + 1] - answers[below]))

    edges = np.linspace(lowest, answers[-1], BINS + 1)
    fractions = np.diff(np.searchsorted(answers, edges[:-1]), append=count) / count
    low = quantile((1 - level) / 2)
    high = quantile((1 + level) / 2)
    return Spread(mean, sd / math.sqrt(count), sd, low, high, edges, fractions)
