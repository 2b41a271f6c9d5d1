"""Drawing links from what the filter has left, from the last frame backwards."""

import numpy as np

from trackbench.calibration.tables.filtering import ORIGINS, Origins
from trackbench.inference.association import NONE
from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel

# Probabilities are approximate, so those of a point's successors may add up to more than one.
_LEAST_LEFT = 1e-3


def draw_links(origins: Origins, frame: Array, end: Array, rng: np.random.Generator) -> Array:
    """Each point's previous one, or NONE. `end` is each one's probability of being a last one."""
    count = len(frame)
    order = np.argsort(rng.random(count) - frame)
    odds = origins.probability * end[:, None]
    previous = np.full(count, NONE)
    _draw(origins, order, rng.random(count), odds, np.zeros(count, bool), np.ones(count), previous)
    return previous


@kernel
def _draw(
    origins: Origins,
    order: Array,
    uniforms: Array,
    odds: Array,
    taken: Array,
    left: Array,
    previous: Array,
) -> None:
    """`odds` are those of each point's origins, and change once a later point has `taken` it.

    A point that one successor passes over is the likelier to go to the others, whose probabilities
    then add up to what is `left`.
    """
    for point in order:
        total = 0.0
        clutter = 1.0
        for origin in range(ORIGINS):
            parent = origins.parent[point, origin]
            probability = origins.probability[point, origin]
            if parent != NONE:
                left[parent] -= probability
                likelier = max((1 - probability) / max(left[parent], _LEAST_LEFT), 1.0)
                odds[point, origin] *= 0.0 if taken[parent] else likelier
            total += odds[point, origin]
            clutter -= probability
        rest = uniforms[point] * (total if taken[point] else total + max(clutter, 0.0))
        for origin in range(ORIGINS):
            rest -= odds[point, origin]
            if rest < 0:
                parent = previous[point] = origins.parent[point, origin]
                if parent != NONE:
                    taken[parent] = True
                    for earlier in range(ORIGINS):
                        odds[parent, earlier] = origins.lineage[point, origin, earlier]
                break
