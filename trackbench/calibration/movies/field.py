"""Where and when a movie shows nothing: blank regions, and frames with the shutter closed."""

import math
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from trackbench.calibration.maximum import TINY, spread_rows
from trackbench.calibration.movies.sample import (
    FEWEST_RUNS,
    PLANE,
    blob_filter,
    robust_sd,
    without_gaps,
)
from trackbench.data import Movie
from trackbench.inference.peaks import local_maxima
from trackbench.support.arrays import Array

# A patch of live pixels with less than this side is an object on a flat background, not a field.
SMALLEST_FIELD = 20
# A value that under this share of the live pixels have marks a blank wherever it stands.
RARE = 1e-3
# The level jumps where it changes by this many of its usual steps.
JUMP = 6
# Blobs of these sigmas count as targets.
SCALES = (1.5, 3.0)
# They need this z-score, and this distance from an edge, where the filters see more noise.
CLEAR_BLOB = 5.0
EDGE = 3
# A blind frame has under this share of its neighbours' targets.
LEFT_OVER = 0.1
# This many targets cannot vanish together by chance, or this few if the background falls too.
MANY = 8
FEW = 2


def _areas(mask: Array) -> Array:
    """`mask` without its specks and lines."""
    return np.asarray(ndimage.grey_opening(mask, 3, axes=PLANE))


def find_blank(images: Array) -> tuple[Array, float]:
    """The pixels outside the field, and the value that marks a blank in any frame, or NaN.

    A region that was cleared has one value, and ends abruptly at a field that stays in its place.
    A black background has one value too, but fades into what moves on it.
    """
    missing = np.isnan(images)
    some = np.nan_to_num(images[spread_rows(len(images), FEWEST_RUNS)], nan=np.inf)
    flat = ndimage.maximum_filter(some, 3, axes=PLANE) == ndimage.minimum_filter(
        some, 3, axes=PLANE
    )
    flat &= np.isfinite(some)
    outside = _areas(np.asarray(missing.all(axis=0)))
    if not flat.any():
        return outside, math.nan
    values, counts = np.unique(some[flat], return_counts=True)
    value = float(values[counts.argmax()])
    blank = (images == value) | missing
    always = blank.all(axis=0)
    patches = np.bincount(ndimage.label(~always)[0][~always])
    in_fields = patches[patches >= SMALLEST_FIELD**2 * math.prod(always.shape[:-2])].sum()
    if 2 * in_fields <= patches.sum() or 2 * blank[:, ~always].mean() > 1:
        return outside, math.nan
    # A field has noise. Areas of another single value are drawn objects.
    if 2 * flat[:, ~always].mean() > 1:
        return outside, math.nan
    regions = np.stack([ndimage.binary_dilation(_areas(frame), axes=PLANE) for frame in blank])
    rim = regions & ~blank
    live = ~regions
    if not (rim.any() and live.any()):
        return outside, math.nan
    if 4 * np.median(abs(images[rim] - value)) < np.nanmedian(abs(images[live] - value)):
        return outside, math.nan
    stray = np.median([share.mean() for share in blank & live]) / live.mean()
    return outside | _areas(always), value if stray < RARE else math.nan


def find_blind_frames(movie: Movie) -> frozenset[int]:
    """Frames of one value, and runs of frames in which the light drops and all targets are gone."""
    levels = np.array([_level(image) for image in movie])
    lit = np.flatnonzero(np.isfinite(levels))
    blind = set(np.flatnonzero(np.isnan(levels)).tolist()) if len(lit) > 1 else set()
    if len(lit) < 4:
        return frozenset(blind)
    levels = levels[lit]
    # The lower quartile, at the better of two lags, holds even if every other frame is dark.
    usual = min(np.quantile(abs(levels[lag:] - levels[:-lag]), 1 / 4) for lag in (1, 2))
    jumps = np.flatnonzero(abs(np.diff(levels)) > JUMP * usual / ndtri(5 / 8)) + 1
    for start, stop in pairwise([0, *jumps.tolist(), len(lit)]):
        sides = [(k, own) for k, own in ((start - 1, start), (stop, stop - 1)) if 0 <= k < len(lit)]
        drop = min((levels[k] - levels[own] for k, own in sides), default=0.0)
        if drop <= 0:
            continue
        left, noise = _targets_and_noise(movie[int(lit[(start + stop) // 2])])
        before = min(_targets_and_noise(movie[int(lit[k])])[0] for k, _ in sides)
        if before >= (FEW if drop > noise else MANY) and left <= LEFT_OVER * before:
            blind.update(lit[start:stop].tolist())
    return frozenset(blind)


def _level(image: Array) -> float:
    """The mean, or NaN for a frame that has no two values."""
    values = image[np.isfinite(image)] if image.dtype.kind == "f" else image
    varies = values.size and values.min() < values.max()
    return float(values.mean(dtype=float)) if varies else math.nan


def _targets_and_noise(image: Array) -> tuple[int, float]:
    images = np.where(np.isfinite(image), image, np.nan).astype(np.float32)[None]
    seen = ~(np.isnan(images) | find_blank(images)[0])
    # Hot pixels show with the shutter closed.
    filled = ndimage.median_filter(without_gaps(images, ~seen), 3, axes=PLANE)
    inner = ndimage.minimum_filter(seen[0], 2 * EDGE + 1, mode="constant", axes=PLANE)
    count = 0
    for scale in SCALES if inner.any() else ():
        blobs = blob_filter(filled, scale)[0]
        # Without noise, a share of the blobs' own spread stands in for it.
        noise = max(robust_sd(blobs[inner]), blobs[inner].std() / 20, TINY)
        scores = abs(blobs - blobs[inner].mean()) * inner / noise
        count = max(count, len(local_maxima(scores, CLEAR_BLOB, radius=5)))
    return count, robust_sd(np.diff(images[seen])) / math.sqrt(2) + TINY
