"""Detections that all lie on one line along an axis, as in a channel or on a kymograph.

The model moves alike on every axis, so steps of exactly 0 across the line would pass for a mixture
of slow and fast modes. Instead every axis is given the coordinate along the line. For one mode, the
likelihood is then a power of that along the line, and has its maximum at the same values. That does
not hold for a mixture, so none is offered.
"""

import math
from dataclasses import replace

import numpy as np

from trackbench.data import Detections
from trackbench.models.model import Model
from trackbench.models.region import Region

# What is not to be learned. A shared motion would be found along the diagonal, and not the line.
ONE_MODE_ALONE = {"most_modes": 1, "shared_motion": "none"}


def on_diagonal(points: Detections) -> Detections:
    """Points with one varying axis, which is copied to the others."""
    assert points.only_axis is not None
    along = points.position[:, [points.only_axis]]
    return replace(points, position=np.repeat(along, points.position.shape[1], axis=1))


def back_on_line(model: Model, points: Detections, step_sd: float) -> Model:
    """The `model` of `on_diagonal(points)`, with a region around the line of the `points`.

    Across the line, a target's density is a Gaussian's peak, 1 / (step_sd √(2π)). Births and
    clutter have the same in a region of that width, so the odds between them are as along a line.
    """
    half_width = step_sd * math.sqrt(2 * math.pi) / 2
    low = points.position[0] - half_width
    high = points.position[0] + half_width
    low[points.only_axis] = model.region.low[0]
    high[points.only_axis] = model.region.high[0]
    return replace(model, region=Region(tuple(low.tolist()), tuple(high.tolist())))
