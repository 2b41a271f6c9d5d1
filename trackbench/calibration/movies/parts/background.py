"""The background: a spline in space and time, as fine as the data support, and any structure."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.fft import dct
from scipy.special import ndtri

from trackbench.calibration.maximum import TINY, spread_rows
from trackbench.calibration.movies.sample import (
    PIXEL_BUDGET,
    PLANE,
    Sample,
    block_summary,
    few_of,
    without_gaps,
)
from trackbench.calibration.movies.state import FittedBackground, MovieView, SpotSearch, TypicalSpot
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.selection import independent_charge
from trackbench.inference.structure import fit_structure, refine_structure, structure_knots
from trackbench.models.camera import LEAST_LIGHT, Background, Structure, interpolation_weights
from trackbench.support.arrays import Array
from trackbench.support.filters import gaussian_blur

# The numbers of knots to try in time.
KNOT_COUNTS = (1, 2, 3, 5, 9, 17, 33)
# The numbers of spline intervals to try along the longer side.
INTERVALS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# Knots any closer, in a spot's sigmas, would take the light of spots that stand still.
CLOSEST_KNOTS = 5.0
# Beside wide spots they may come as near as this, since the edge of a cell is no wider for them.
CLOSEST_TO_WIDE = 3.0
# Such an edge needs knots this many pixels apart.
EDGE_SPACING = 12.0
# A spline with free ends has finer detail there, by about this factor.
FINER_AT_ENDS = 3
# Flicker matters from this share of a pixel's noise.
LEAST_FLICKER = 0.1
# The first background is the median of this many blocks a side, which span two knots.
MEDIAN_BLOCKS = 5
# A larger block is the median of squares of up to this side.
LARGEST_MEAN = 4
# At least this share of any field lies between its spots.
GAP_SHARE = 0.2
# A spot covers the pixels where it adds this many standard deviations.
UNDER_A_SPOT = 0.5
# Covered pixels are left out only while this share of all stays clear.
LEAST_CLEAR = 0.3
# Until their widths are measured, spots may be this many times as wide as they seem.
WIDEST_AT_FIRST = 1.7
# In a large volume, structure is sought in sums of up to this many slices.
SUMMED_SLICES = 4


class _Surface(NamedTuple):
    """A spline, with the first four fields of its `Background`, and its penalised likelihood."""

    knots: Array
    coefficients: Array
    down: Array
    across: Array
    spacing: float
    n_parameters: int
    score: float


def closest_knots(sigma: float) -> float:
    """The finest spacing of a flexible background under spots of this `sigma`, in pixels."""
    return float(np.clip(EDGE_SPACING, CLOSEST_TO_WIDE * sigma, CLOSEST_KNOTS * sigma))


def first_background(
    sample: Sample, closest: float, structure: Structure | None, given: Calibration
) -> FittedBackground:
    """A start, before any spots are known: a median, which they hardly move.

    It shows no detail finer than the `closest` spacing of its knots.
    """
    detail = _detail(structure, sample.frames)
    block = int(np.clip(round(2 * closest / MEDIAN_BLOCKS), 2, min(sample.shape[-2:]) // 3))
    # A mean is the less noisy, but in a large block the spots would raise it.
    parts = math.ceil(block / LARGEST_MEAN)
    block -= block % parts
    blocks = block_summary(block_summary(sample.filled - detail, block // parts), parts, np.median)
    medians = ndimage.median_filter(blocks, MEDIAN_BLOCKS, mode="mirror", axes=PLANE)
    down, across = (
        np.float32(interpolation_weights(np.arange(size), block * (np.arange(count) + 0.5) - 0.5))
        for size, count in zip(sample.shape[-2:], blocks.shape[-2:], strict=True)
    )
    empty = down @ medians @ across.T + detail
    # A median is noisier than a mean.
    variance = math.pi / 2 * sample.noise_sd**2
    return _fit(sample.frames, empty, variance, closest, structure, given)


def under_the_spots(
    background: FittedBackground, sample: Sample, spot: TypicalSpot, inflation: float
) -> FittedBackground:
    """A first `background`, moved to the gaps between such spots: a crowd raises the median."""
    if background.glow is None:
        return background
    polarity = -1 if spot.dark else 1
    levels = background.level + np.stack([background.glow.at(frame) for frame in sample.frames])
    smooth = gaussian_blur(polarity * (sample.filled - levels), spot.sigma, spot.sigma)
    noise = sample.noise_sd * math.sqrt(inflation / (4 * math.pi)) / spot.sigma
    gaps = float(np.quantile(few_of(smooth), GAP_SHARE) - ndtri(GAP_SHARE) * noise)
    return replace(background, level=background.level + polarity * min(gaps, 0.0))


def refit_background(
    search: SpotSearch, rise: float, closest: float, given: Calibration, is_settled: bool
) -> FittedBackground:
    """The background of the images less the spots that were found in them.

    A new shape for the spots has moved the light `rise` from them to each pixel of it. Its knots
    may be as near as `closest`. Until the fit `is_settled`, any structure is held, and the spline
    is kept from taking the spots on the frame's edge.
    """
    imaging = search.imaging
    residual = search.residual
    frames = search.view.sample.frames
    left, variance = residual.residual()
    clear = residual.counted
    if is_settled:
        imaging = refine_structure(imaging, frames, left, clear)
    # A spot whose shape is free or wrong trades light with the background under it.
    if imaging.shapes.marks or imaging.mismatch:
        dim = clear & (UNDER_A_SPOT**2 * residual.variance > residual.light**2)
        clear = dim if dim.mean() > LEAST_CLEAR * clear.mean() else clear
    structure = imaging.glow.structure if imaging.glow else None
    detail = _detail(structure, frames)
    # The noise of a bright spot's own photons must not pass for detail of the background.
    weights = residual.counted * residual.variance / variance
    empty = search.levels + np.float32(imaging.polarity) * (weights * left + np.float32(rise))
    if clear.mean() < 0.98:
        empty = without_gaps(empty - detail, ~clear) + detail
    return _fit(frames, empty, imaging.noise_variance, closest, structure, given, is_settled)


def widened(view: MovieView, sample: Sample) -> MovieView:
    """`view` on a `sample` with more frames, whose levels are their means less the spots' share."""
    glow = view.background.glow
    if glow is None or view.sample is sample:
        return MovieView(sample, view.background)
    means, fitted = (
        np.array([np.nanmean(image, dtype=float) for image in one.images])
        for one in (sample, view.sample)
    )
    share = np.interp(sample.frames, glow.sampled, fitted - glow.levels)
    glow = _with_levels(glow, sample.frames, means - share, sample.noise_sd**2)
    return MovieView(sample, replace(view.background, glow=glow))


def propose_structure(
    sample: Sample, spot: TypicalSpot, given: Calibration, knots: Array | None = None
) -> Structure | None:
    """Any filaments or edges that last, beside such a `spot`. Their `knots` may be known."""
    if given.background is not None or given.structure is False:
        return None
    levels = sample.filled.mean(axis=PLANE, keepdims=True)
    relief = sample.filled - levels
    lamp = levels.reshape(len(levels), -1).mean(axis=1) - levels.mean()
    lamp *= _contrast(relief, lamp, 2 * sample.noise_sd**2 * independent_charge(relief.size))
    relief /= np.maximum(1 + lamp, LEAST_LIGHT).reshape(-1, *[1] * len(sample.shape))
    sigma = WIDEST_AT_FIRST * spot.sigma
    if knots is None:
        shallow = _shallow(relief, sample.seen)
        knots = structure_knots(sample.frames, *shallow, sigma, bool(given.structure))
    if knots is None:
        return None
    # While the polarity is open, it must not win by holding the spots of the other one.
    polarity = -1 if spot.dark else 1
    either = given.dark is None
    return fit_structure(sample.frames, relief, sample.seen, knots, sigma, polarity, either)


def _shallow(images: Array, seen: Array) -> tuple[Array, Array]:
    """Large volumes and their masks in fewer and thicker slices, and other images as they are."""
    thickness = min(images.size // PIXEL_BUDGET, SUMMED_SLICES)
    if images.ndim == 3 or thickness < 2:
        return images, seen
    firsts = np.arange(0, images.shape[1], thickness)
    return np.add.reduceat(images, firsts, axis=1), np.logical_and.reduceat(seen, firsts, axis=1)


def _detail(structure: Structure | None, frames: Array) -> Array:
    """The `structure` in each of these `frames`."""
    if structure is None:
        return np.zeros((), np.float32)
    return np.stack([structure.at(frame) for frame in frames])


def _fit(
    frames: Array,
    images: Array,
    variance: float,
    closest: float,
    structure: Structure | None,
    given: Calibration,
    has_free_ends: bool = False,
) -> FittedBackground:
    if given.background is not None:
        return FittedBackground(given.background)
    spacings = _spacings(images.shape[1:], closest)
    if given.background_spacing is not None:
        spacings = [given.background_spacing]
    natural_below = 0.0 if has_free_ends else FINER_AT_ENDS * closest
    background = fit_background(frames, images, variance, spacings, structure, natural_below)
    return replace(background, closest=closest)


def with_edge_error(background: FittedBackground, edge_error: float) -> FittedBackground:
    """`background`, with this allowance for its errors where it bends sharply."""
    if background.glow is None:
        return background
    return replace(background, glow=replace(background.glow, edge_error=edge_error))


def _roughness(surface: _Surface) -> Array | None:
    """The coefficients of the square of the finest detail that `surface` has, or None if flat."""
    if min(surface.coefficients.shape[-2:]) == 1:
        return None
    # An eighth of the second difference over the knots' spacing is what a chord misses of a curve.
    down, across = (
        np.gradient(np.gradient(basis, axis=0), axis=0) * np.float32(surface.spacing**2 / 8)
        for basis in (surface.down, surface.across)
    )
    squares = []
    for knot in surface.coefficients.astype(np.float32):
        bend = down @ knot @ surface.across.T + surface.down @ knot @ across.T
        smooth = gaussian_blur(bend**2, surface.spacing / 3, surface.spacing / 3)
        squares.append(surface.down.T @ smooth @ surface.across)
    return np.array(squares)


@lru_cache(maxsize=64)
def _basis(size: int, spacing: float, is_natural: bool) -> Array:
    """Orthonormal cubic splines along one axis; one constant if `spacing` is twice the axis.

    If `is_natural`, they are straight at both ends.
    """
    intervals = min(math.ceil(size / spacing - 0.5), INTERVALS[-1], size // 2 - 3)
    if intervals < 1:
        return np.full((size, 1), size**-0.5, np.float32)
    apart = abs((np.arange(size)[:, None] + 0.5) * intervals / size - np.arange(-1, intervals + 2))
    splines = np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3
    if is_natural:
        splines[:, 1:3] += splines[:, :1] * [2, -1]
        splines[:, -3:-1] += splines[:, -1:] * [-1, 2]
        splines = splines[:, 1:-1]
    return np.linalg.qr(splines)[0].astype(np.float32)


def _spacings(shape: tuple[int, ...], closest: float) -> list[float]:
    """The knots' spacings to try, from a flat background down to the `closest`."""
    side = max(shape[-2:])
    spacings = [side / parts for parts in INTERVALS]
    return [2.0 * side, *(round(s, 1) for s in spacings if s >= max(closest, 4))]


def fit_background(
    frames: Array,
    images: Array,
    variance: float,
    spacings: list[float],
    structure: Structure | None = None,
    natural_below: float = 0.0,
) -> FittedBackground:
    """The background of `images` (N, *shape) at `frames` (N,), which hold no spots.

    Their noise has this `variance`, and any `structure` in them is known. Least squares gives a
    candidate for each of `spacings` and each number of knots in time, and the best one is taken.
    Splines of a spacing under `natural_below` are straight at their ends.
    """
    each = (slice(None), *[None] * (images.ndim - 1))
    levels = images.mean(axis=tuple(range(1, images.ndim)), dtype=float)
    mean = float(levels.mean())
    relief = images - np.float32(levels[each])
    levels -= mean
    toll = 2 * variance * independent_charge(images.size)
    contrast = _contrast(relief, levels, toll)
    relief /= np.maximum(1 + contrast * levels, LEAST_LIGHT).astype(np.float32)[each]
    relief -= _detail(structure, frames)
    # Each slice of a volume has a level of its own, as light is lost with depth.
    by_slice = relief.mean(axis=(0, *PLANE), dtype=float)[..., None, None]
    relief -= np.float32(by_slice)
    surface = _best_surface(frames, relief, toll, spacings, natural_below)
    surface = _with_faster_part(frames, relief, toll, surface, natural_below)
    flat = np.outer(surface.down.sum(axis=0), surface.across.sum(axis=0))
    coefficients = surface.coefficients + by_slice * flat
    glow = Background(surface.knots, coefficients, surface.down, surface.across, frames, levels)
    glow = replace(glow, roughness=_roughness(surface))
    glow = _with_levels(
        replace(glow, structure=structure, contrast=contrast), frames, levels, variance
    )
    return FittedBackground(mean, glow, surface.spacing, surface.n_parameters + bool(contrast))


def _contrast(relief: Array, levels: Array, toll: float) -> float:
    """The share by which the `relief` deepens with a unit of the frames' `levels`, or 0.

    It is fitted to changes from frame to frame, which a slow change of the scene does not reach.
    It has to lower the sum of squares by the `toll`.
    """
    usual = relief.mean(axis=0).ravel()
    norm = max(float(np.linalg.norm(usual)), TINY)
    depths = np.diff(relief.reshape(len(relief), -1) @ (usual / norm)).astype(float)
    rises = np.diff(levels)
    slope = depths @ rises / max(rises @ rises, TINY**2)
    return float(slope / norm) if slope > 0 and slope * (depths @ rises) / 2 > toll else 0.0


def _with_faster_part(
    frames: Array, relief: Array, toll: float, slow: _Surface, natural_below: float
) -> _Surface:
    """`slow` with a coarser surface added, if that pays: what is coarse may change faster."""
    coarser = _spacings(relief.shape[1:], 2 * slow.spacing)[1:]
    if not coarser or len(slow.knots) == len(frames):
        return slow
    each_frame = np.tensordot(interpolation_weights(frames, slow.knots), slow.coefficients, 1)
    rest = relief - slow.down @ np.float32(each_frame) @ slow.across.T
    fast = _best_surface(frames, rest, toll, coarser, natural_below)
    if fast.score <= 0:
        return slow
    knots = np.union1d(slow.knots, fast.knots)
    on_fine = slow.down.T @ fast.down @ fast.coefficients @ fast.across.T @ slow.across
    coefficients = np.tensordot(interpolation_weights(knots, slow.knots), slow.coefficients, 1)
    coefficients += np.tensordot(interpolation_weights(knots, fast.knots), on_fine, 1)
    n_parameters = slow.n_parameters + fast.n_parameters
    return slow._replace(knots=knots, coefficients=coefficients, n_parameters=n_parameters)


def _with_levels(glow: Background, frames: Array, levels: Array, variance: float) -> Background:
    """`glow`, raised by these `levels` at these `frames`, whose pixels have this `variance`."""
    flickers = _flickers(frames, levels, variance, glow.at(frames[0]).size)
    return replace(glow, sampled=frames, levels=levels, flickers=flickers)


def _best_surface(
    frames: Array, relief: Array, toll: float, spacings: list[float], natural_below: float
) -> _Surface:
    """The spline that lowers the sum of squares most, less the `toll` for each coefficient."""
    # Along z, a surface has the first so many of these.
    cosines = dct(np.eye(math.prod(relief.shape[1:-2])), axis=0, norm="ortho")
    in_time = []
    for count in sorted({min(count, len(frames)) for count in KNOT_COUNTS}):
        knots = frames[spread_rows(len(frames), count)]
        in_time.append((knots, *np.linalg.qr(interpolation_weights(frames, knots))))
    best = None
    for spacing in spacings:
        is_natural = spacing < natural_below
        down, across = (_basis(size, spacing, is_natural) for size in relief.shape[-2:])
        each_plane = (down.T @ relief @ across).reshape(len(frames), len(cosines), -1)
        each_frame = (cosines @ each_plane).reshape(len(frames), -1)
        for knots, orthonormal, triangle in in_time:
            projected = orthonormal.T @ each_frame
            gains = np.sum(projected**2, axis=0) - toll * len(knots)
            scores = gains.reshape(len(cosines), -1).sum(axis=1).cumsum()
            if best is not None and scores.max() <= best.score:
                continue
            kept = slice(scores.argmax() + 1)
            grid = np.linalg.solve(triangle, projected).reshape(len(knots), len(cosines), -1)[
                :, kept
            ]
            shape = (len(knots), *relief.shape[1:-2], down.shape[1], across.shape[1])
            coefficients = (cosines[kept].T @ grid).reshape(shape)
            best = _Surface(knots, coefficients, down, across, spacing, grid.size, scores.max())
    assert best is not None
    return best


def _flickers(frames: Array, levels: Array, variance: float, n_pixels: int) -> bool:
    """Whether frames were skipped whose level cannot be guessed from their neighbours'."""
    if frames[-1] == len(frames) - 1:
        return False
    bends = np.diff(levels, 2)[frames[2:] - frames[:-2] == 2]
    # Second differences have 6 times the variance. A level may be off by two standard errors.
    return len(bends) > 0 and bool(
        np.mean(bends**2) / 6 > variance * (LEAST_FLICKER**2 + 2**2 / n_pixels)
    )
