"""What one spot looks like: its point spread function (PSF), its light and its own shape.

A spot is a row: its position on 2 or 3 axes, its brightness, then 0, 1 or 3 shape marks. With the
marks (w, e₁, e₂), its core is a Gaussian whose covariance in the image plane is

    (σ exp w)² · [[c + e₁, e₂], [e₂, c − e₁]],   c = √(1 + e₁² + e₂²)

so w is the logarithm of its width over the PSF's, and (e₁, e₂) elongates it at the same area. With
q the squared distance from its centre under that covariance, its light falls off as

    exp(−q / 2) + d(q)

where d is the PSF's departure from a Gaussian: wings, rings or a flat top.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trackbench.models.imaging import Mark
from trackbench.support.arrays import Array

# A shape mark beyond this changes the spot no further: 3.3 times as wide, or 3.7 times as long.
GREATEST_MARK = 1.2
# A spot's window grows with its length, as far as this many deviations of the marks take it.
WINDOW_SDS = 2.5
SMALLEST_RADIUS = 2
# The distances, in sigmas, at which a profile is given. Edges are near the core, and wings smooth.
PROFILE_RADII = np.r_[np.arange(0, 2.5, 0.25), np.arange(2.5, 6.5, 0.5)]
# Compiled code looks d(q) up in a table with this step, which has an entry at each of those radii.
_TABLE_STEP = 1 / 16


@dataclass(frozen=True)
class Psf:
    """A typical spot: a Gaussian of width `sigma`, and what departs from it.

    `departure` is added at the first `PROFILE_RADII`, as shares of the Gaussian's peak, and is 0
    from the next one on. `halo_share` of the light may lie in a wider Gaussian, of `halo_sigma`.

    It is sampled at pixel centres, out to `radius` pixels from the pixel nearest the spot.
    `window` sets that radius, which otherwise follows from the widths. In a volume, the spot
    has the width `axial_sigma` along z, in slices, and `axial_window` sets the radius there.
    """

    sigma: float = 1.0
    halo_share: float = 0.0
    halo_sigma: float = 3.0
    window: int | None = None
    axial_sigma: float = 1.0
    axial_window: int | None = None
    departure: tuple[float, ...] = ()

    @property
    def reach(self) -> float:
        """The distance in pixels out to which it departs from a Gaussian."""
        in_halo = 1.5 * self.halo_sigma if self.halo_share else 0.0
        return max(self.sigma * float(PROFILE_RADII[len(self.departure)]), in_halo)

    @property
    def radius(self) -> int:
        return self.window or max(SMALLEST_RADIUS, math.ceil(max(2 * self.sigma, self.reach)))

    @property
    def table_step(self) -> float:
        """The step in q between the entries of `table`."""
        widening = max(self.halo_sigma / self.sigma, 1.0) if self.halo_share else 1.0
        return _TABLE_STEP * widening**2

    @cached_property
    def table(self) -> Array:
        """d(q) with any halo, at even steps of q. It ends with two zeros, or is empty."""
        if not (self.departure or self.halo_share):
            return np.empty(0)
        squares = self.table_step * np.arange(PROFILE_RADII[-1] ** 2 / _TABLE_STEP)
        knots = PROFILE_RADII[: len(self.departure) + 1] ** 2
        table = np.interp(squares, knots, [*self.departure, 0.0])
        if np.all(np.exp(-knots[:-1] / 2) + self.departure > -1e-9):
            # A profile with no ring must not dip below 0 between its knots.
            table = np.maximum(table, -np.exp(-(squares + self.table_step**2) / 2))
        if self.halo_share:
            narrowing = (self.sigma / self.halo_sigma) ** 2
            table += self.halo_share * narrowing * np.exp(-narrowing * squares / 2)
        return np.r_[table, 0.0, 0.0]

    @property
    def filter_gain(self) -> float:
        """The light that a filter for the Gaussian alone reads from a spot of unit brightness."""
        squares = self.table_step * np.arange(len(self.table))
        overlap = np.trapezoid(self.table * np.exp(-squares / 2), squares)
        return 1 - self.halo_share + float(overlap)

    @property
    def axial_radius(self) -> int:
        return self.axial_window or math.ceil(2 * self.axial_sigma)

    def sigmas(self, n_axes: int) -> Array:
        """The core's width along each axis of a position."""
        return np.array([self.sigma, self.sigma, self.axial_sigma][:n_axes])

    def volume(self, sigmas: float, n_axes: int) -> float:
        """The pixels that lie within this many of the core's widths from a spot."""
        return math.pi * (4 / 3 if n_axes > 2 else 1) * float(np.prod(sigmas * self.sigmas(n_axes)))

    def profile(self, squared_distance: Array) -> Array:
        """The share of a round spot's light in a pixel at this squared distance."""
        return np.asarray(light_share(self, (np.sqrt(squared_distance), 0.0)))

    def kernel(self, n_axes: int = 2) -> Array:
        """The window of a round spot that is centred on a pixel."""
        return np.asarray(light_share(self, window_offsets(self.radius, self.axial_radius, n_axes)))

    def render(
        self,
        positions: Array,
        brightness: Array,
        shape: tuple[int, ...],
        marks: Array | None = None,
        widest: int | None = None,
    ) -> Array:
        """The summed light of spots at `positions` (N, axes), in an image of `shape`.

        They have these shape `marks` (N, 1 or 3), and windows of a radius up to `widest`.
        """
        each = (slice(None), *[None] * len(shape))
        own = [] if marks is None else [mark[each] for mark in marks.T]
        widest = widest or self.radius * (3 if own else 1)
        offsets = window_offsets(widest, self.axial_radius, len(shape))
        centres = np.floor(positions + 0.5).astype(int).T
        pixels = [centre[each] + offset for centre, offset in zip(centres, offsets, strict=True)]
        apart = [pixel - axis[each] for pixel, axis in zip(pixels, positions.T, strict=True)]
        light = brightness[each] * light_share(self, apart, own)
        inside = np.broadcast_to(in_window(self.radius, offsets, own), light.shape).copy()
        for pixel, size in zip(pixels, shape[::-1], strict=True):
            inside &= (pixel >= 0) & (pixel < size)
        image = np.zeros(shape)
        index = tuple(np.broadcast_to(pixel, light.shape)[inside] for pixel in pixels[::-1])
        np.add.at(image, index, light[inside])
        return image


def window_offsets(radius: int, axial_radius: int, n_axes: int) -> list[Array]:
    """Whole offsets along x, y and z, shaped to broadcast to a window."""
    radii = (axial_radius, radius, radius)[-n_axes:]
    return list(np.ix_(*(np.arange(-reach, reach + 1) for reach in radii)))[::-1]


def _held(marks: Sequence[Any], xp: Any) -> list[Any]:
    return [xp.clip(mark, -GREATEST_MARK, GREATEST_MARK) for mark in (*marks, 0.0, 0.0, 0.0)[:3]]


def in_window(radius: int, offsets: Sequence[Any], marks: Sequence[Any], xp: Any = np) -> Any:
    """Which of these `window_offsets` count for a spot with these shape marks."""
    log_width, plus, cross = _held(marks, xp)
    stretch = xp.exp(log_width + xp.arcsinh(xp.hypot(plus, cross)) / 2)
    reach = xp.maximum(xp.floor(radius * stretch + 0.5), min(SMALLEST_RADIUS, radius))
    return (abs(offsets[0]) <= reach) & (abs(offsets[1]) <= reach)


def light_share(psf: Any, apart: Sequence[Any], marks: Sequence[Any] = (), xp: Any = np) -> Any:
    """The share of a spot's light in the pixels that lie `apart` from it along x, y and z.

    `xp` is NumPy or JAX's. `psf` has the widths and the table of a `Psf`.
    """

    def gaussian(offset: Any, sigma: Any) -> Any:
        return xp.exp(-0.5 * (offset / sigma) ** 2) / (math.sqrt(2 * math.pi) * sigma)

    x, y = apart[:2]
    log_width, plus, cross = _held(marks, xp)
    sigma = psf.sigma * xp.exp(log_width) if len(marks) else psf.sigma
    if len(marks) > 1:
        norm = xp.sqrt(1 + plus**2 + cross**2)
        squares = ((norm - plus) * x**2 + (norm + plus) * y**2 - 2 * cross * x * y) / sigma**2
        share = xp.exp(-squares / 2) / (2 * math.pi * sigma**2)
    else:
        squares = (x**2 + y**2) / sigma**2 if len(psf.table) else 0.0
        share = gaussian(x, sigma) * gaussian(y, sigma)
    if len(psf.table):
        table = xp.asarray(psf.table)
        place = xp.minimum(squares / psf.table_step, len(table) - 2)
        entry = xp.floor(place).astype(int)
        departure = table[entry] + (place - entry) * (table[entry + 1] - table[entry])
        share = (1 - psf.halo_share) * share + departure / (2 * math.pi * sigma**2)
    return share * gaussian(apart[2], psf.axial_sigma) if apart[2:] else share


@dataclass(frozen=True)
class Brightness(Mark):
    """A spot's total light. In each frame the spot is dark with probability `blink`."""

    blink: float = 0.0


@dataclass(frozen=True)
class ShapeSpread:
    """How spots' shapes differ from the PSF's. All zeros make them alike, at no cost.

    w has the spread `width_sd`, and each of e₁ and e₂ `elongation_sd`. A persistence is a mark's
    correlation from frame to frame: 1 for a spot's own size, less for defocus, 0 for a random
    smear. A step s adds `blur` · s sᵀ to the covariance, where `blur` is 1/12 if the
    way is straight and the shutter never closes.
    """

    width_sd: float = 0.0
    width_persistence: float = 1.0
    elongation_sd: float = 0.0
    elongation_persistence: float = 1.0
    blur: float = 0.0

    @property
    def marks(self) -> Mapping[str, Mark]:
        def stationary(sd: float, persistence: float) -> Mark:
            return Mark(0.0, sd, sd * math.sqrt(1 - persistence**2), persistence, -math.inf)

        width = {"log_width": stationary(self.width_sd, self.width_persistence)}
        if not (self.elongation_sd or self.blur):
            return width if self.width_sd else {}
        elongation = stationary(self.elongation_sd, self.elongation_persistence)
        return width | {"elongation_plus": elongation, "elongation_cross": elongation}

    def widest(self, psf: Psf) -> int:
        """The radius of the largest window."""
        log_stretch = WINDOW_SDS * math.hypot(self.width_sd, self.elongation_sd / 2)
        return round(psf.radius * math.exp(min(log_stretch + bool(self.blur) / 2, GREATEST_MARK)))

    def smear(self, steps: Array, sigma: float) -> Array:
        """What `steps` (N, axes) add to the marks (N, 3) of spots of width `sigma`."""
        x, y = steps[:, :2].T * math.sqrt(self.blur) / sigma
        area = np.sqrt(1 + x**2 + y**2)
        return np.column_stack([np.log(area) / 2, (x**2 - y**2) / (2 * area), x * y / area])


def shape_columns(psf: Psf, marks: Array) -> dict[str, Array]:
    """Shape marks (N, 0, 1 or 3) as columns of tracks.

    `sigma` is the geometric mean of a spot's widths in pixels, `elongation` its length over its
    breadth, and `angle` the way that it points, in radians from the x axis towards the y axis.
    """
    log_width, plus, cross = _held(list(marks.T), np)
    columns = {
        "sigma": psf.sigma * np.exp(log_width),
        "elongation": np.exp(np.arcsinh(np.hypot(plus, cross))),
        "angle": np.arctan2(cross, plus) / 2,
    }
    return dict(list(columns.items())[: marks.shape[1]])
