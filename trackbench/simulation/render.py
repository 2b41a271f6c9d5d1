"""Drawing spots that the trackers' models lack: of any profile, stretched, smeared by motion."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from trackbench.models.appearance import Psf
from trackbench.models.state import Z_AXIS
from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel
from trackbench.support.rows import ranges

# Samples of a profile in a pixel, on each axis.
OVERSAMPLING = 16
# The Airy pattern (2 J1(v) / v)² falls to a half at this v.
AIRY_HALF_MAXIMUM = 1.61634
# In pixels. The rings beyond are under a thousandth of the peak.
AIRY_RADIUS = 12
GAUSSIAN_RADIUS_SD = 4
# Copies of a spot this many pixels apart merge into an even streak.
STREAK_SPACING = 0.75


@kernel
def _add_spots(
    stack: Array, table: Array, centres: Array, light: Array, inverse: Array, reach: Array
) -> None:
    """Bilinear look-ups, within `reach` (N, 2) of the pixel nearest each spot.

    `light` (N, slices) is what a spot gives each slice of the `stack`.
    """
    middle, last = (len(table) - 1) / 2, len(table) - 1
    for spot in range(len(centres)):
        x, y = centres[spot, 0], centres[spot, 1]
        left, top = math.floor(x + 0.5) - reach[spot, 0], math.floor(y + 0.5) - reach[spot, 1]
        right = min(left + 2 * reach[spot, 0] + 1, stack.shape[2])
        for row in range(max(top, 0), min(top + 2 * reach[spot, 1] + 1, stack.shape[1])):
            for column in range(max(left, 0), right):
                u = middle + inverse[spot, 0, 0] * (column - x) + inverse[spot, 0, 1] * (row - y)
                v = middle + inverse[spot, 1, 0] * (column - x) + inverse[spot, 1, 1] * (row - y)
                if 0 <= u < last and 0 <= v < last:
                    i, j = int(v), int(u)
                    upper = table[i, j] + (u - j) * (table[i, j + 1] - table[i, j])
                    lower = table[i + 1, j] + (u - j) * (table[i + 1, j + 1] - table[i + 1, j])
                    share = upper + (v - i) * (lower - upper)
                    for z in range(len(stack)):
                        stack[z, row, column] += light[spot, z] * share


def _offsets(radius: int) -> Array:
    return np.arange(-(radius + 1) * OVERSAMPLING, (radius + 1) * OVERSAMPLING + 1) / OVERSAMPLING


@dataclass(frozen=True, eq=False)
class SpotProfile:
    """The light in a pixel, as a square `table` over its offset from a spot, out to `radius`.

    In a volume that is the slice through the spot, and the light falls off along z as a Gaussian
    of `axial_sigma` slices.
    """

    table: Array
    radius: int
    axial_sigma: float = 1.0

    @classmethod
    def of_psf(cls, psf: Psf, n_axes: int = 2) -> Self:
        """A tracker's point spread function with its tails, holding a total light of 1."""
        widest = max(psf.sigma, psf.halo_sigma if psf.halo_share else 0.0)
        radius = math.ceil(max(GAUSSIAN_RADIUS_SD * widest, psf.reach))
        squares = _offsets(radius) ** 2
        slices = math.sqrt(2 * math.pi) * psf.axial_sigma if n_axes > Z_AXIS else 1.0
        return cls(psf.profile(squares[:, None] + squares) / slices, radius, psf.axial_sigma)

    def render(
        self,
        positions: Array,
        light: Array,
        shape: tuple[int, ...],
        stretch: Array | None = None,
        travel: Array | None = None,
    ) -> Array:
        """The noiseless frame of `shape` that spots at `positions` (N, axes) make.

        `light` (N,) multiplies the profile. `stretch` (N, axes, axes) maps the profile's offsets to
        the frame's, and keeps the peak; it cannot tilt a spot out of the plane. `travel`
        (N, 2, axes) holds each spot's displacements in the first and second half of the exposure;
        its position is then the mean over the exposure.
        """
        if stretch is None:
            stretch = np.tile(np.eye(len(shape)), (len(positions), 1, 1))
        in_plane = stretch[:, :Z_AXIS, :Z_AXIS]
        inverse = OVERSAMPLING * np.linalg.inv(in_plane)
        reach = np.round(self.radius * np.linalg.norm(in_plane, axis=2)).astype(np.int64)
        spot = np.arange(len(positions))
        if travel is not None:
            spot, offsets = _streaks(travel)
            positions, light = positions[spot] + offsets, light[spot] / np.bincount(spot)[spot]
        centres, light = np.array(positions, float, order="C"), np.array(light, float)[:, None]
        if len(shape) > Z_AXIS:
            widths = self.axial_sigma * stretch[spot, Z_AXIS, Z_AXIS:]
            light = light * np.exp(
                -(((np.arange(shape[0]) - centres[:, Z_AXIS:]) / widths) ** 2) / 2
            )
        stack = np.zeros((light.shape[1], *shape[-2:]))
        _add_spots(stack, self.table, centres, light, inverse[spot], reach[spot])
        return stack.reshape(shape)


def _streaks(travel: Array) -> tuple[Array, Array]:
    """Copies of each spot at even times of the exposure: their spots (M,), offsets (M, axes)."""
    length = 2 * np.linalg.norm(travel, axis=2).max(axis=1)
    counts = 1 + (length / STREAK_SPACING).astype(int)
    spot, copy = ranges(0, counts)
    time, starts = 2 * (copy + 0.5) / counts[spot] - 1, np.flatnonzero(copy == 0)
    offsets = time[:, None] * travel[spot, (time > 0).astype(int)]
    return spot, offsets - (np.add.reduceat(offsets, starts) / counts[:, None])[spot]


@cache
def airy_profile(fwhm: float) -> SpotProfile:
    """An Airy pattern of this full width at half maximum, summed over a pixel, with a peak of 1."""
    from scipy.ndimage import uniform_filter
    from scipy.special import j1

    # An even window over half-step samples is the midpoint rule across a pixel.
    offsets = _offsets(AIRY_RADIUS) + 0.5 / OVERSAMPLING
    v = np.hypot(offsets[:, None], offsets) * AIRY_HALF_MAXIMUM / (fwhm / 2)
    table = uniform_filter((2 * j1(v) / v) ** 2, OVERSAMPLING)
    return SpotProfile(table / table.max(), AIRY_RADIUS)
