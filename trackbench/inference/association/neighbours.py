"""Which detections may follow which: the neighbourhood tree of Oh et al., on a k-d tree."""

import numpy as np
from scipy.spatial import KDTree

from trackbench.errors import InputError
from trackbench.inference.neighbours import frame_trees
from trackbench.support.arrays import Array

_MOST_PAIRS = 50_000_000
# One detection in so many tells whether there may be too many pairs.
_STRIDE = 31


def pairs_within(
    frame: Array, position: Array, gap: int, reach: Array | float, carried: Array | None = None
) -> tuple[Array, ...]:
    """Rows (earlier, later, distance) of all detections `gap` frames and at most `reach` apart.

    `reach` may be (2, detections): that of the links out of each, and of the links into it, which
    must be the same for the two frames. The earlier one is taken to be at its `carried` position.
    """
    out, into = np.broadcast_to(reach, (2, len(frame)))
    start = (position if carried is None else carried) / out[:, None]
    end = position / into[:, None]
    (earlier, later), diameter = frame_trees((frame + gap, start), (frame, end))
    radius = min(1.0, diameter)
    if _too_many(earlier, later, frame, radius):
        raise InputError(
            f"over {_MOST_PAIRS:,} pairs of detections lie within {out.max():.3g} of each "
            "other: lower algo.max_speed"
        )
    pairs = earlier.sparse_distance_matrix(later, radius, output_type="ndarray")
    pairs = pairs[pairs["i"] != pairs["j"]]
    return pairs["i"], pairs["j"], pairs["v"] * out[pairs["i"]]


def _too_many(earlier: KDTree, later: KDTree, frame: Array, radius: float) -> bool:
    """Counting all pairs takes as long as listing them, so a sample is asked first."""
    if np.sum(np.unique(frame, return_counts=True)[1] ** 2) <= _MOST_PAIRS:
        return False
    some = later.query_ball_point(earlier.data[::_STRIDE], radius, return_length=True)
    return bool(
        _STRIDE * some.sum() > _MOST_PAIRS / 4
        and earlier.count_neighbors(later, radius) > _MOST_PAIRS
    )
