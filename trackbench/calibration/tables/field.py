"""The region in which a table's targets and clutter lie, which the table does not state."""

import math

import numpy as np

from trackbench.calibration.tables.table import nearest_step
from trackbench.data import Detections
from trackbench.models.region import Region
from trackbench.support.arrays import Array

# A row is far off if it is this many times as far from the middle as the next nearer one.
_FAR = 2.0
# At most this share of the rows is far off. More are a part of the scene.
_MOST_FAR_SHARE = 0.05
# One target, however it moves, lies in a field this many steps wide. A crowd shows its own field.
_NARROWEST_FIELD = 20


def in_field(position: Array) -> Array:
    """Which rows of `position` (N, axes) are not far off, as a failed fix or a placeholder is.

    One such row would stretch the region, so that births and clutter seemed rare everywhere and
    any link better than none.
    """
    n_outer = int(_MOST_FAR_SHARE * len(position))
    if not n_outer:
        return np.ones(len(position), bool)
    distance = np.abs(position - np.median(position, axis=0)).max(axis=1)
    outer = np.sort(distance)[-n_outer - 1 :]
    before_gap = outer[:-1][(outer[1:] > _FAR * outer[:-1]) & (outer[:-1] > 0)]
    return np.asarray(distance <= before_gap.min(initial=math.inf))


def region_around(detections: Detections) -> Region:
    """The box around the `detections`, with a margin that leaves a few of them room to move."""
    position = detections.position
    if not len(position):
        position = np.zeros((1, position.shape[1]))
    low = position.min(axis=0)
    high = position.max(axis=0)
    per_frame = len(position) / max(len(np.unique(detections.frame)), 1)
    step = nearest_step(detections, detections) or 1.0
    least = step * max(_NARROWEST_FIELD / math.sqrt(per_frame), 1)
    margin = np.maximum((least - (high - low)) / 2, (high - low) / len(position))
    return Region(tuple((low - margin).tolist()), tuple((high + margin).tolist()))
