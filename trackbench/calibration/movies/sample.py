"""The frames that calibration reads, and what shows in them before any model is fitted."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import ndtr, ndtri

from trackbench.calibration.maximum import spread_rows
from trackbench.data import Movie
from trackbench.errors import InputError
from trackbench.models.camera import Defects
from trackbench.support.arrays import Array
from trackbench.support.filters import gaussian_blur

# Calibration reads about this many pixels, in runs of frames.
PIXEL_BUDGET = 2_000_000
# It reads all of a movie that is at most this many times as large.
OVER_BUDGET = 1.7
MOST_FRAMES = 400
# Runs show the motion, and their spread over the movie shows what changes slowly.
FEWEST_RUNS = 3
RUN_LENGTHS = (3, 10)
SMALLEST_SIDE = 8
# The axes of rows and columns, in a frame or a volume.
PLANE = (-2, -1)
# Enough pixels for a quantile.
QUANTILE_PIXELS = 100_000
# A movie is a drawing, without noise, if this share of its pixels equal their neighbours.
DRAWN = 0.95
# The least noise as a share of the range of values: of a drawing, and of any movie.
DRAWN_NOISE = 0.02
LEAST_NOISE = 1e-5
# The noise of a movie of one value, which still needs a likelihood.
NO_NOISE = 1e-12
# The background is given at least this share of the typical pixel's noise, even if it is black.
QUIETEST = 0.25
# No camera resolves this share of its range.
FINEST_STEP = 1e-7
# The further blur of a blob filter's surround, in sigmas of its centre.
SURROUND = 1.5
# A missing pixel is filled from a square of this side.
FILLED_FROM = 15


@dataclass(frozen=True, eq=False)
class Sample:
    """The `images` (N, *shape) at some `frames` (N,) of a movie, NaN where they show nothing.

    `noise_sd` is a first measure of a pixel's noise, and `least_noise` the least to assume. A movie
    that `is_drawn` has no noise at all.
    """

    frames: Array
    images: Array
    defects: Defects
    noise_sd: float
    least_noise: float
    is_drawn: bool

    @classmethod
    def of(cls, frames: Array, images: Array, defects: Defects) -> "Sample":
        steps = few_of(abs(neighbour_steps(images)))
        steps = steps[~np.isnan(steps)]
        span = float(np.nanmax(images) - np.nanmin(images))
        flat = np.mean(steps == 0) if len(steps) else 1.0
        # A camera that shows mostly black counts in steps, and a drawing fades without them.
        fades = np.any((steps > 0) & (steps < FINEST_STEP * span))
        if flat > DRAWN or (flat > 1 / 2 and fades):
            noise_sd = max(DRAWN_NOISE * span, NO_NOISE)
            return cls(frames, images, defects, noise_sd, noise_sd, is_drawn=True)
        # Where much of the field is black, the median of all steps would be 0.
        noise_sd = float(np.median(steps[steps > 0]) / ndtri(3 / 4) * math.sqrt((1 - flat) / 2))
        least = max(LEAST_NOISE * span, QUIETEST * noise_sd)
        return cls(frames, images, defects, max(noise_sd, least), least, is_drawn=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.images.shape[1:]

    @cached_property
    def seen(self) -> Array:
        """Which pixels (N, *shape) have a value of the scene."""
        return np.asarray(~(np.isnan(self.images) | self.defects.stuck))

    @cached_property
    def outside(self) -> Array:
        """Which pixels (*shape) are NaN in every image."""
        return np.asarray(np.isnan(self.images).all(axis=0))

    @cached_property
    def filled(self) -> Array:
        """The images, with the pixels that were not seen filled in."""
        return without_gaps(self.images, ~self.seen)

    def take(
        self, images: Array | slice, rows: slice = slice(None), columns: slice = slice(None)
    ) -> "Sample":
        """Some of the images, or a part of each."""
        return replace(
            self,
            frames=self.frames[images],
            images=self.images[..., rows, columns][images],
            defects=replace(self.defects, stuck=self.defects.stuck[..., rows, columns]),
        )

    def thinned(self) -> "Sample":
        """Itself, or of large frames only a few, which show enough."""
        if self.images.size <= OVER_BUDGET * PIXEL_BUDGET:
            return self
        count = max(PIXEL_BUDGET // self.images[0].size, FEWEST_RUNS)
        return self.take(spread_rows(len(self.frames), count))


def sample_movie(
    movie: Movie, blind: Collection[int] = (), runs: int = FEWEST_RUNS
) -> tuple[Array, Array]:
    """The `frames_to_read` (N,) and their images (N, *shape), NaN where they are not finite."""
    frames = frames_to_read(movie, blind, runs)
    images = np.empty((len(frames), *movie.shape), np.float32)
    for frame, image in zip(frames.tolist(), images, strict=True):
        image[:] = movie[frame]
    images[~np.isfinite(images)] = np.nan
    if np.isnan(images).all():
        raise InputError("every pixel of the movie is NaN or infinite: check how it was exported")
    return frames, images


def frames_to_read(movie: Movie, blind: Collection[int] = (), runs: int = FEWEST_RUNS) -> Array:
    """At least so many `runs` of frames from its start to its end. No frame is `blind`."""
    if len(movie) < 2 or min(movie.shape[-2:]) < SMALLEST_SIDE:
        raise InputError(
            f"a movie of {' x '.join(map(str, (len(movie), *movie.shape)))} is too small to "
            f"calibrate: give at least 2 frames of {SMALLEST_SIDE} x {SMALLEST_SIDE} pixels"
        )
    count = min(max(PIXEL_BUDGET // math.prod(movie.shape), RUN_LENGTHS[0] * runs), MOST_FRAMES)
    frames = np.delete(np.arange(len(movie)), list(blind))
    if len(frames) > OVER_BUDGET * count:
        length = min(count // runs, RUN_LENGTHS[1])
        starts = np.linspace(0, len(frames) - length, count // length).astype(int)
        frames = frames[(starts[:, None] + np.arange(length)).ravel()]
    return frames


def few_of(values: Array) -> Array:
    return values.ravel()[:: max(values.size // QUANTILE_PIXELS, 1) | 1]


def robust_sd(values: Array) -> float:
    """A standard deviation that a few large values do not move. NaN is left out."""
    some = few_of(values)
    some = some[~np.isnan(some)]
    low, high = np.quantile(some, ndtr([-1, 1])) if some.size else (0.0, 0.0)
    return float(high - low) / 2


def neighbour_steps(images: Array) -> Array:
    """The differences of neighbouring pixels, along rows from all over the images."""
    rows = images.reshape(-1, images.shape[-1])
    return np.diff(rows[:: max(images.size // PIXEL_BUDGET, 1) | 1])


def without_gaps(images: Array, missing: Array) -> Array:
    """The images, with each missing pixel taken from the nearest neighbourhood that is not."""
    filled = images.copy() if missing.any() else images
    for image, gaps in zip(filled, missing, strict=True):
        if gaps.all():
            image[:] = np.nanmean(images)
        elif gaps.any():
            seen, sums = (
                ndimage.uniform_filter(np.where(gaps, 0, part), FILLED_FROM)
                for part in (np.float32(1), image)
            )
            source = np.nonzero(gaps)
            if seen[source].min() < 1 / 2:
                nearest = ndimage.distance_transform_edt(gaps, None, False, return_indices=True)
                source = tuple(nearest[:, gaps])
            image[gaps] = sums[source] / seen[source]
    return filled


def blob_filter(images: Array, scale: float) -> Array:
    """The difference of Gaussians in each plane, which shows blobs of about this sigma."""
    core = gaussian_blur(images, scale, scale)
    return np.asarray(core - gaussian_blur(core, SURROUND * scale, SURROUND * scale))


def block_summary(images: Array, side: int, summary: Any = np.mean) -> Array:
    """The `summary` of square blocks of pixels in each plane, but for any remainder."""
    if side == 1:
        return images
    rows, columns = np.floor_divide(images.shape[-2:], side)
    blocks = images[..., : rows * side, : columns * side]
    blocks = blocks.reshape(*images.shape[:-2], rows, side, columns, side)
    return np.asarray(summary(blocks, axis=(-3, -1)))
