"""What a real frame holds besides spots: an uneven background, and pixels that lie."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from trackbench.support.arrays import Array

# A lone pixel this many standard deviations over the background is tested for being a spike.
SPIKE_SD = 5.0
# Spikes are rare. In more than this share of a frame, lone pixels are single photons.
MOST_SPIKES = 0.01
# A saturated pixel is left out if it is this many standard deviations over the background.
CLIPPED_SD = 3.5
# However dim the lamp or the place, this share of the usual light is taken to be left.
LEAST_LIGHT = 0.1
# The finest detail of a structure is what a blur of this sigma takes from it.
FINE_SIGMA = 1.5


def interpolation_weights(frames: Array | int, knots: Array) -> Array:
    """Each knot's weight, on the last axis, in a linear interpolation at `frames`."""
    place = np.interp(frames, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(np.asarray(place)[..., None] - np.arange(len(knots))), 0)


@dataclass(frozen=True, eq=False)
class Structure:
    """Fine detail of a background: `images` at the frames `knots`, and linear in between.

    `error` is the variance of that estimate in each pixel, as a share of the pixel's own.
    """

    knots: Array
    images: Array
    error: Array

    def cut(self, start: int, rows: slice, columns: slice) -> Structure:
        """That of a part of the field, with frames counted from `start`."""
        part = (..., rows, columns)
        return Structure(self.knots - start, self.images[part], self.error[part])

    def at(self, frame: int) -> Array:
        return np.tensordot(np.float32(interpolation_weights(frame, self.knots)), self.images, 1)


@dataclass(frozen=True, eq=False)
class Background:
    """A smooth surface that changes with time, as its departure from the mean background.

    At the frames `knots` it is `down @ coefficients[k] @ across.T`, and at the frames `sampled` it
    is raised by `levels`; both are linear in between. Each unit of it adds `gain` to the variance.
    Where it `flickers`, every frame's level has to be read from that frame. Any `structure`
    lies on top. A lamp multiplies it all, so each unit of level deepens the surface by the share
    `contrast`. A volume's `coefficients[k]` have a matrix for each slice.

    Where the surface bends sharply, as at the edge of a cell, it is not to be trusted. `roughness`
    has the coefficients of its squared curvature, which times `edge_error` adds to the variance.
    """

    knots: Array
    coefficients: Array
    down: Array
    across: Array
    sampled: Array
    levels: Array
    gain: float = 0.0
    flickers: bool = False
    structure: Structure | None = None
    contrast: float = 0.0
    roughness: Array | None = None
    edge_error: float = 0.0

    def cut(self, start: int, rows: slice, columns: slice) -> Background:
        """That of a part of the field, with frames counted from `start`."""
        fine = self.structure and self.structure.cut(start, rows, columns)
        moved = replace(self, knots=self.knots - start, sampled=self.sampled - start)
        return replace(moved, down=self.down[rows], across=self.across[columns], structure=fine)

    def _spline(self, coefficients: Array, frame: int) -> Array:
        now = np.tensordot(interpolation_weights(frame, self.knots), coefficients, 1)
        return np.asarray(self.down @ now.astype(np.float32) @ self.across.T)

    def roughness_at(self, frame: int) -> Array:
        """The square of the finest detail around each pixel of a frame."""
        from trackbench.support.filters import gaussian_blur

        roughness = np.zeros((len(self.down), len(self.across)), np.float32)
        if self.roughness is not None:
            roughness = np.maximum(self._spline(self.roughness, frame), 0)
        if self.structure is not None:
            fine = self.structure.at(frame)
            squares = (fine - gaussian_blur(fine, FINE_SIGMA, FINE_SIGMA)) ** 2
            roughness = roughness + gaussian_blur(squares, FINE_SIGMA, FINE_SIGMA)
        return roughness

    def surface(self, frame: int) -> Array:
        """What varies over a frame, under the usual light."""
        surface = self._spline(self.coefficients, frame)
        if self.structure is not None:
            surface += self.structure.at(frame)
        return np.asarray(surface)

    def response(self, frame: int) -> Array:
        """How much each pixel of a frame rises when its level does by 1."""
        return np.maximum(1 + np.float32(self.contrast) * self.surface(frame), LEAST_LIGHT)

    def at(self, frame: int) -> Array:
        level = float(np.interp(frame, self.sampled, self.levels))
        return self.surface(frame) * max(1 + self.contrast * level, LEAST_LIGHT) + level


def common_level(excess: Array, variance: Array) -> float:
    """The level of the pixels between the spots."""
    stride = max(len(excess) // 20_000, 1)
    values, reach = excess[::stride], 2.5 * np.sqrt(variance[::stride])
    level = float(np.median(values)) if len(values) else 0.0
    for _ in range(3):
        near = np.abs(values - level) < reach
        level = float(values[near].mean()) if near.any() else level
    return level


def lone_pixels(rise: Array, variance: Array, sigma: float, slack: float = 0.0) -> Array:
    """A mask of the pixels that rise more sharply than any spot of width `sigma` could.

    Neighbours, which are those of the same slice, count as flat up to `slack` standard deviations.
    """
    *slices, rows, columns = high = np.nonzero((rise > 0) & (rise**2 > SPIKE_SD**2 * variance))
    height, width = rise.shape[-2:]
    steps = np.array([[-1], [1]])
    # Mirrored at the edges, where a spot's second neighbour may lie outside.
    beside_rows = height - 1 - np.abs(height - 1 - np.abs(rows + steps))
    beside_columns = width - 1 - np.abs(width - 1 - np.abs(columns + steps))
    beside = np.vstack([rise[*slices, beside_rows, columns], rise[*slices, rows, beside_columns]])
    # Wherever a spot lies in its pixel, two neighbours hold at least this share of the peak.
    # On the edge a spot may lean outwards, away from the neighbour that is seen.
    on_edge = (rows % (height - 1 or 1) == 0) | (columns % (width - 1 or 1) == 0)
    least_share = np.exp(-np.where(on_edge, 1.0, 0.5) / sigma**2)
    flat = slack * np.sqrt(variance[high])
    lone = np.sort(beside, axis=0)[-2] < np.maximum(0.35 * least_share * rise[high], flat)
    mask = np.zeros(rise.shape, bool)
    mask[high] = lone
    return mask


@dataclass(frozen=True, eq=False)
class Defects:
    """Pixels that say nothing of the scene: `stuck` ones, those at the `ceiling`, and spikes.

    Nor do those that have the value `blank`, or any pixel of the `blind_frames`.
    """

    stuck: Array
    ceiling: float = math.inf
    blank: float = math.nan
    blind_frames: frozenset[int] = frozenset()

    def mask(self, image: Array, rise: Array, variance: Array, sigma: float) -> Array:
        """Those of one frame, in which pixels are `rise` over the background."""
        # Where the noise alone reaches the ceiling, leaving those pixels out would darken the rest.
        clipped = (image >= self.ceiling) & (rise**2 > CLIPPED_SD**2 * variance)
        known = self.stuck | clipped | (image == self.blank)
        lone = lone_pixels(rise, variance, sigma)
        return known | (lone & (np.mean(lone & ~known) < MOST_SPIKES))
