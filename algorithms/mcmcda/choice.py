"""Choosing a neighbour by how well it continues a track."""

from __future__ import annotations

import numpy as np

from trackbench.arrays import Array
from trackbench.compiled import inner
from trackbench.models.kalman import copy_belief, predict, rough_density

from .chain import PREDICTED, SPARE, Chain, is_lone


@inner
def weigh_neighbours(chain: Chain, belief: Array, tip: int, side: int, only_lone: bool) -> int:
    """Put each neighbour's odds of following `tip` into the chain's weights. Returns their number.

    `belief` is the one at `tip`, of a filter that runs towards `side`.
    """
    problem, predicted, spare = chain.problem, chain.beliefs[PREDICTED], chain.beliefs[SPARE]
    first, count = problem.start[side, tip], problem.start[side, tip + 1] - problem.start[side, tip]
    predicted_gap = 0
    for rank in range(count):
        # Neighbours are in rising order, and the filter needs the nearest frame first.
        index = rank if problem.neighbour[first] > tip else count - 1 - rank
        other = problem.neighbour[first + index]
        chain.weights[index] = 0.0
        if only_lone and not is_lone(chain.nodes, other):
            continue
        point = problem.points[other]
        gap = abs(point.frame - problem.points[tip].frame)
        while predicted_gap < gap:
            if predicted_gap:
                copy_belief(predicted, spare)
            predict(problem.modes, spare if predicted_gap else belief, predicted)
            predicted_gap += 1
        chain.weights[index] = problem.gaps[gap].seen * rough_density(predicted, point) / point.lone
    return count


@inner
def draw(weights: Array, count: int, total: float, rng: np.random.Generator) -> int:
    """An index in proportion to its weight. What `total` holds beyond the weights gives `count`."""
    left = rng.random() * total
    for index in range(count):
        left -= weights[index]
        if left < 0:
            return index
    return count
