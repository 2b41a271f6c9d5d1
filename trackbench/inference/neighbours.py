"""The search for neighbours among the points of one frame, for all frames at once.

The frame is one more axis of a k-d tree, on which frames lie further apart than any two points. To
search the next frame, ask with `frame + 1`.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from trackbench.support.arrays import Array

# Frame numbers (N,) and positions (N, axes).
Located = tuple[Array, Array]


def frame_trees(*sets: Located) -> tuple[list[KDTree], float]:
    """A tree for each set of points, and a distance that is exceeded only between frames."""
    places, diameter = _with_frame_axis(*sets)
    return [_tree(one) for one in places], diameter


def nearest_in_frame(
    queries: Located, points: Located, count: int = 1, reach: float = math.inf
) -> tuple[Array, Array]:
    """The `count` nearest `points` to each query, in its frame and nearer than `reach`.

    Returns their distances and rows, both (queries, count) and nearest first. Where there are too
    few, the distance is infinite and the row is the number of points.
    """
    (asked, places), diameter = _with_frame_axis(queries, points)
    ranks = np.arange(1, count + 1)
    distances, rows = _tree(places).query(asked, ranks, distance_upper_bound=min(reach, diameter))
    return distances, rows


def pairs_across(one: Located, other: Located, reach: float) -> tuple[Array, Array, Array]:
    """Every pair from two sets in one frame and within `reach`: its two rows and its distance."""
    (first, second), diameter = frame_trees(one, other)
    pairs = first.sparse_distance_matrix(second, min(reach, diameter), output_type="ndarray")
    return pairs["i"], pairs["j"], pairs["v"]


def pairs_among(points: Located, reach: float) -> Array:
    """The rows (pairs, 2), lower first, of every two `points` in one frame and within `reach`."""
    (tree,), diameter = frame_trees(points)
    return np.asarray(tree.query_pairs(min(reach, diameter), output_type="ndarray"))


def _with_frame_axis(*sets: Located) -> tuple[list[Array], float]:
    positions = np.vstack([position for _, position in sets])
    extent = math.hypot(*np.ptp(positions, axis=0)) if len(positions) else 0.0
    # With room to spare, since a query's upper bound is exclusive.
    diameter = 2 * extent or 1.0
    return [np.column_stack([position, 2 * diameter * frame]) for frame, position in sets], diameter


def _tree(places: Array) -> KDTree:
    # Splitting at midpoints builds faster, and parts the frames first.
    return KDTree(places, balanced_tree=False, compact_nodes=False)
