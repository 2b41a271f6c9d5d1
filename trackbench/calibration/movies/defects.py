"""Pixels that lie: hot and dead ones, blank margins, and those at which the camera saturates."""

import math

import numpy as np
from scipy import ndimage

from trackbench.calibration.movies.sample import PLANE, Sample, few_of, robust_sd, without_gaps
from trackbench.models.camera import Defects, lone_pixels
from trackbench.support.arrays import Array

# The sigma of the sharpest spot that may stand still without being called a hot pixel.
SHARPEST = 0.6
# Such a pixel is judged in a square of this side.
SURROUNDINGS = 5
# Its neighbours may be this many standard deviations from flat.
FLAT_SDS = 1.5
# Saturation needs this many pixels at the top value.
FEWEST_CLIPPED = 10
# They must be most of the pixels within this share of the range from the top.
NEAR_TOP = 0.03


def find_defects(images: Array) -> Defects:
    """Those of `images` (N, *shape), which are NaN where they show nothing."""
    filled = without_gaps(images, np.isnan(images))
    seen = np.asarray(~np.isnan(images).all(axis=0))
    least_noise = Sample.of(np.arange(len(images)), images, Defects(~seen)).least_noise
    stuck = _hot_or_dead(filled, seen, least_noise) | _blank_lines(filled)
    return Defects(stuck, _ceiling(filled, seen & ~stuck))


def _hot_or_dead(images: Array, seen: Array, least_noise: float) -> Array:
    mean = images.mean(axis=0, dtype=float)
    rise = mean - ndimage.median_filter(mean, SURROUNDINGS, axes=PLANE)
    variance = sum((image - mean) ** 2 for image in images) / max(len(images) - 1, 1)
    variance = ndimage.uniform_filter(variance, SURROUNDINGS, axes=PLANE) / len(images)
    variance = np.maximum(variance, max(robust_sd(rise[seen]), least_noise) ** 2)
    hot, dead = (lone_pixels(side, variance, SHARPEST, FLAT_SDS) for side in (rise, -rise))
    return np.asarray(hot | dead)


def _blank_lines(images: Array) -> Array:
    """Rows and columns of one value in all frames, unless that value is the background's."""
    low = images.min(axis=0)
    high = images.max(axis=0)
    rows, columns = (low.min(a, keepdims=True) == high.max(a, keepdims=True) for a in PLANE)
    blank = rows | columns
    if blank.all() or (blank.any() and np.mean(images[0][~blank] == low[blank][0]) > 1 / 4):
        return np.zeros_like(blank)
    return np.asarray(blank)


def _ceiling(images: Array, alive: Array) -> float:
    """The value at which the camera saturates, or infinity."""
    live = images.reshape(len(images), -1).compress(alive.ravel(), 1) if alive.any() else images
    top = live.max()
    at_top = np.sum(live == top)
    near_top = np.sum(live > top - NEAR_TOP * (top - live.min()))
    # Clipping piles pixels up at one value. Flat shapes do too, but have no flanks below it.
    flanks = np.sum(live > (top + np.median(few_of(live))) / 2) - at_top
    saturates = at_top >= FEWEST_CLIPPED and near_top / 2 < at_top < 2 * flanks
    return float(top) if saturates else math.inf
