"""Nearest-neighbour linking with gap closing."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackbench.arrays import Array
from trackbench.association import NONE
from trackbench.association.linking import Linker
from trackbench.association.links import first_of_track, join_detections
from trackbench.association.points import points_of
from trackbench.data import Detections, Observations, Tracks


@dataclass(frozen=True)
class Nearest(Linker):
    """Links the nearest points of adjacent frames, then closes gaps. It has no motion model."""

    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    def track(self, observations: Observations, seed: int) -> Tracks:
        detections = points_of(observations)[0]
        rows, max_speed, max_gap, min_length = self.limits(observations)
        previous = _link(detections.take(rows), max_speed, max_gap)
        return join_detections(detections, rows, first_of_track(previous), min_length)


def _link(points: Detections, max_speed: float, max_gap: int) -> Array:
    """Shorter gaps first, and for each gap the matching with the least squared distance."""
    from trackbench.assignment import best_matching
    from trackbench.association.neighbours import pairs_within

    previous = np.full(len(points), NONE)
    continued = np.zeros(len(points), bool)
    for gap in range(1, max_gap + 1):
        reach = max_speed * math.sqrt(gap)
        loose = np.flatnonzero((previous == NONE) | ~continued)
        earlier, later, distance = pairs_within(
            points.frame[loose], points.position[loose], gap, reach
        )
        earlier, later = loose[earlier], loose[later]
        is_open = ~continued[earlier] & (previous[later] == NONE)
        chosen = best_matching(earlier, later, is_open * (1 - (distance / reach) ** 2))
        previous[later[chosen]], continued[earlier[chosen]] = earlier[chosen], True
    return previous
