"""A plain search for blobs of any size and both polarities, which needs no model.

It proposes the starts of calibration. It decides nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from trackbench.calibration.movies.sample import PLANE, SURROUND, blob_filter, block_summary
from trackbench.inference.peaks import local_maxima, nearest_pixels
from trackbench.support.arrays import Array

# Each filter is this many times as wide as the one before.
SCALE_RATIO = math.sqrt(2)
# The filter that sees a Gaussian best is this many times as wide as it.
FILTER_WIDENING = 1.28
# The widest filter, as a share of a frame's shorter side and in pixels.
WIDEST_SHARE = 1 / 5
WIDEST = 23.0
# A blob counts from this z-score against white noise.
LEAST_Z = 4.0
# Along an edge or a line, the lesser curvature is under this share of the greater.
LEAST_ROUNDNESS = 0.15
# The sigmas to try along z, in slices.
AXIAL_SIGMAS = (0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6)


class RoundBlobs(NamedTuple):
    """For each blob: its `image`, `position` (N, axes), the number of its `scale`, and its `z`."""

    image: Array
    position: Array
    scale: Array
    z: Array

    def take(self, rows: Array) -> "RoundBlobs":
        return RoundBlobs(*(column[rows] for column in self))


def sigma_of(scale: Array | float) -> Array:
    """The sigma of the Gaussian that the filter of this number sees best."""
    return np.asarray(SCALE_RATIO**scale / FILTER_WIDENING)


def find_round_blobs(images: Array, seen: Array, noise_sd: float) -> dict[bool, RoundBlobs]:
    """The blobs of `images` (N, *shape), each at the scale where it is clearest.

    The images have no gaps, and white noise of `noise_sd`. Only the pixels that are `seen` hold
    blobs. The result is keyed by whether they are dark.
    """
    if images.ndim > 3:
        images = _blurred_along_z(images, 1.0)
    widest = max(min(WIDEST_SHARE * min(images.shape[-2:]), WIDEST), 1.0)
    found: dict[bool, list[RoundBlobs]] = {False: [], True: []}
    for scale in range(1 + int(math.log(widest, SCALE_RATIO))):
        z, block = _scores(images, scale, noise_sd)
        for dark, blobs in found.items():
            peaks = _round_peaks(-z if dark else z, scale)
            peaks.position[:, :2] = block * peaks.position[:, :2] + (block - 1) / 2
            blobs.append(peaks.take(seen[peaks.image, *nearest_pixels(peaks.position)]))
    return {
        dark: _at_best_scale(RoundBlobs(*map(np.concatenate, zip(*blobs, strict=True))))
        for dark, blobs in found.items()
    }


def _scores(images: Array, scale: int, noise_sd: float) -> tuple[Array, int]:
    """The filter's z-scores on blocks of pixels, and the side of those blocks."""
    block = 2 ** max((scale - 1) // 2, 0)
    sigma = SCALE_RATIO**scale / block
    wide = 1 + SURROUND**2
    energy = (1 + 1 / wide - 4 / (1 + wide)) / (4 * math.pi * sigma**2)
    filtered = blob_filter(block_summary(images, block), sigma)
    return filtered / np.float32(noise_sd / block * math.sqrt(energy)), block


def _round_peaks(z: Array, scale: int) -> RoundBlobs:
    peaks = [local_maxima(scores, LEAST_Z) for scores in z]
    image = np.repeat(np.arange(len(z)), list(map(len, peaks)))
    position = np.concatenate(peaks)
    inner = np.all((position[:, :2] > 0) & (position[:, :2] < np.array(z.shape[:-3:-1]) - 1), 1)
    image = image[inner]
    position = position[inner]
    *slices, row, column = position.T[::-1]

    def at(down: int, across: int) -> Array:
        return np.asarray(z[image, *slices, row + down, column + across])

    xx = 2 * at(0, 0) - at(0, 1) - at(0, -1)
    yy = 2 * at(0, 0) - at(1, 0) - at(-1, 0)
    xy = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    gap = np.hypot(xx - yy, 2 * xy)
    is_round = xx + yy - gap > LEAST_ROUNDNESS * (xx + yy + gap)
    blobs = RoundBlobs(image, position.astype(float), np.full(len(image), scale), at(0, 0))
    return blobs.take(is_round)


def _at_best_scale(blobs: RoundBlobs) -> RoundBlobs:
    """Without those that a filter of the next scale, up or down, sees better at the same place."""
    kept = np.ones(len(blobs.z), bool)
    for scale in np.unique(blobs.scale):
        rows = np.flatnonzero((blobs.scale == scale) | (blobs.scale == scale + 1))
        reach = 1.0 + SCALE_RATIO**scale
        places = np.column_stack([blobs.position[rows], 2 * reach * blobs.image[rows]])
        first, second = rows[KDTree(places).query_pairs(reach, output_type="ndarray")].T
        kept[np.where(blobs.z[first] < blobs.z[second], first, second)] = False
    return blobs.take(kept)


def _blurred_along_z(volumes: Array, sigma: float) -> Array:
    """Each slice less its mean, blurred so that white noise keeps its variance."""
    slices = np.arange(volumes.shape[1], dtype=np.float32)
    blur = np.exp(-(((slices[:, None] - slices) / sigma) ** 2) / 2)
    blur /= np.linalg.norm(blur, axis=1, keepdims=True)
    relief = volumes - volumes.mean(axis=PLANE, keepdims=True)
    return np.asarray(blur @ relief.reshape(*volumes.shape[:2], -1)).reshape(volumes.shape)


def axial_sigma_of(volumes: Array, blobs: RoundBlobs, sigma: float, dark: bool) -> float:
    """The length along z of the filter that sees best these `blobs`, which have this `sigma`."""
    if not len(blobs.z):
        return 1.0
    filtered = blob_filter(volumes, FILTER_WIDENING * sigma) * (-1 if dark else 1)
    slices, rows, columns = nearest_pixels(blobs.position)
    # Each blob's response in every slice, as volumes of one pixel.
    responses = filtered[blobs.image, :, rows, columns]
    apart = np.arange(volumes.shape[1]) - slices[:, None]

    def mean_score(axial_sigma: float) -> float:
        taps = np.exp(-((apart / axial_sigma) ** 2) / 2)
        return float(np.mean(np.sum(taps * responses, axis=1) / np.linalg.norm(taps, axis=1)))

    return max((one for one in AXIAL_SIGMAS if one <= max(len(apart.T) / 4, 1)), key=mean_score)


def busiest_square(blobs: RoundBlobs, shape: tuple[int, ...], side: int) -> tuple[slice, slice]:
    """The rows and columns of the square of this `side` that holds most `blobs`."""
    counts = np.zeros(shape[-2:], np.float32)
    np.add.at(counts, nearest_pixels(blobs.position[:, :2]), 1)
    inside = ndimage.uniform_filter(counts, side, mode="constant")
    centre = np.unravel_index(inside.argmax(), inside.shape)
    top, left = np.clip(
        np.subtract(centre, side // 2), 0, np.maximum(np.subtract(counts.shape, side), 0)
    )
    return slice(top, top + side), slice(left, left + side)
