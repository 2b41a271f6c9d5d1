"""What the model leaves unexplained, so that trackers do not take it for more spots.

Between the spots that is `noise_inflation`: compression, haze and spots too dim to track make the
noise look like spots more often than white noise would. Around a spot it is `mismatch`, and
where the background bends sharply it is that background's `edge_error`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate

from trackbench.calibration.maximum import TINY, spread_rows
from trackbench.calibration.movies.parts.camera import FINE_DETAIL
from trackbench.calibration.movies.sample import FEWEST_RUNS, PLANE, Sample, robust_sd
from trackbench.calibration.movies.state import (
    FITTING_REACH,
    Appearance,
    Misfit,
    SpotSearch,
    TypicalSpot,
    settled,
)
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.selection import charge
from trackbench.inference.peaks import nearest_pixels
from trackbench.inference.spot_records import widening
from trackbench.inference.spot_search import THRESHOLD, filter_residual
from trackbench.support.arrays import Array
from trackbench.support.filters import gaussian_blur

# Enough pixels for a variance, and enough spots for a median.
ENOUGH_PIXELS = 300_000
ENOUGH_SPOTS = 200
# Filtered noise is clipped at this many standard deviations: higher peaks are objects.
CLIPPED_AT = 3.5
# A spot's core has more light than this share of its peak, plus this share of the noise.
CORE_OF_PEAK = 0.15
CORE_OF_NOISE = 0.2
# Under more inflation than this, a start without any would fill the field with false spots.
SLIGHT_INFLATION = 8.0
# The greatest mismatch leaves any spot this z-score. A fit starts there, so that a shape which is
# still wrong is not patched with more spots.
LEAST_Z = 15.0
# A pixel's variance may be this many times what the camera's line says.
NOISE_MARGIN = 1.15
# A spot on another, with under this share of its light, may be a patch on its wrong shape.
PATCH_SHARE = 0.25
# The errors at a background's edges are judged by this deepest share of the residual there.
DEEPEST_SHARE = 0.01
# Noise alone has that share under 2.3 standard errors. There are errors if it is under this many.
DEEP_DIP = 3.0
# They last, so that trackers would follow them unless their allowance leaves them this shallow.
HARMLESS_DIP = 2.0
# Where spots leave less than this share of the field, the noise is judged under them too.
LEAST_BETWEEN = 0.3


def most_mismatch(spot: TypicalSpot) -> float:
    """The `mismatch` that leaves the brightest spot `LEAST_Z`."""
    sigmas = spot.psf.sigmas(3 if spot.axial_fwhm else 2)
    return math.sqrt(np.prod(math.sqrt(math.pi) * sigmas)) / LEAST_Z


def most_edge_error(sigma: float) -> float:
    """The `edge_error` of a background that errs by its finest detail, under spots of `sigma`."""
    return 4 * math.pi * sigma**2


def first_misfit(sample: Sample, spot: TypicalSpot, given: Calibration) -> Misfit:
    """A start, before any spots are known.

    Noise changes from frame to frame, and the inflation is that of the changes at the spots' scale
    over that of their finest detail. Spots that fill the field change too, and would be hidden
    by it, so a slight inflation is left for the rounds to find.
    """
    count = max(ENOUGH_PIXELS // 4 // sample.images[0].size, 1)
    later = spread_rows(len(sample.frames) - 1, count) + 1
    changes = (sample.take(later).filled - sample.take(later - 1).filled) / np.float32(math.sqrt(2))
    seen = sample.seen[later] & sample.seen[later - 1]
    smooth = gaussian_blur(changes, spot.sigma, spot.sigma)
    band = smooth - gaussian_blur(smooth, *[math.sqrt(8) * spot.sigma] * 2)
    # The band has 1 + 1/9 − 2/5 of the Gaussian's energy.
    coarse = robust_sd(band[seen]) * spot.sigma * math.sqrt(4 * math.pi * 45 / 32)
    fine = robust_sd(correlate(changes, FINE_DETAIL, axes=PLANE)[seen])
    inflation = (coarse / max(fine, sample.noise_sd / 2)) ** 2
    if inflation < SLIGHT_INFLATION or sample.is_drawn:
        inflation = 1.0
    return settled(Misfit(inflation, most_mismatch(spot)), given)


class Leftover(NamedTuple):
    """The matched filter's `scores` (N,) of a residual, and which of them lie `between` the spots.

    `roughness` is the background's there, over the pixels' variance.
    """

    scores: Array
    between: Array
    roughness: Array


def leftover(search: SpotSearch) -> Leftover:
    """What the model leaves, in enough of the images."""
    imaging = search.imaging
    residual = search.residual
    count = max(ENOUGH_PIXELS // residual.excess[0].size, FEWEST_RUNS)
    found = []
    for image in spread_rows(len(residual.excess), count):
        light = residual.light[image]
        variance = residual.variance[image]
        counted = residual.counted_in(image)
        peak = imaging.envelope(abs(light), variance)
        between = counted & (abs(light) < CORE_OF_PEAK * peak + CORE_OF_NOISE * np.sqrt(variance))
        between &= (imaging.mismatch * peak) ** 2 < variance
        scores = filter_residual(imaging, residual, image)[0]
        if between.sum() < LEAST_BETWEEN * counted.sum():
            scores /= np.sqrt(1 + (imaging.mismatch * peak) ** 2 / variance)
            between = counted
        roughness = np.zeros_like(variance)
        if imaging.glow:
            roughness = imaging.glow.roughness_at(search.view.sample.frames[image]) / variance
        found.append((scores[counted], between[counted], roughness[counted]))
    return Leftover(*map(np.concatenate, zip(*found, strict=True)))


def fit_edge_error(search: SpotSearch, left: Leftover) -> float:
    """The least `edge_error` that makes the errors of one movie's background harmless.

    They are judged by the dips of the residual, since spots that were missed only add peaks.
    """
    # The share of each pixel's variance that is not that allowance already.
    own = np.maximum(1 - _edge_error(search) * left.roughness, TINY)
    most = most_edge_error(search.imaging.psf.sigma)
    # Elsewhere the background is too smooth to be the cause.
    at_edges = most * left.roughness > own
    if not at_edges.any():
        return 0.0
    is_deep = left.scores < -DEEP_DIP * np.sqrt(own)
    # The gaps in a crowd are dips too, but lie where the background is smoothest as well.
    anywhere = is_deep[left.roughness <= np.quantile(left.roughness, 1 / 4)].mean()
    scores = left.scores[at_edges]
    own = own[at_edges]
    # The dips have to cover a fair part of a spot's area, which is `most`.
    if is_deep[at_edges].sum() < max((DEEPEST_SHARE + 2 * anywhere) * len(scores), most / 4):
        return 0.0
    needed = ((np.minimum(scores, 0) / HARMLESS_DIP) ** 2 - own) / left.roughness[at_edges]
    return float(np.clip(np.quantile(needed, 1 - DEEPEST_SHARE), 0, 2 * most))


def _scores_of_noise(search: SpotSearch, left: Leftover) -> Array:
    """The scores between the spots where the background is smoothest, without its allowance."""
    roughness = left.roughness[left.between]
    if not len(roughness):
        return roughness
    own = np.maximum(1 - _edge_error(search) * roughness, TINY)
    return np.asarray((left.scores[left.between] / np.sqrt(own))[roughness <= np.median(roughness)])


def _edge_error(search: SpotSearch) -> float:
    return search.imaging.glow.edge_error if search.imaging.glow else 0.0


def fit_inflation(
    searches: Sequence[SpotSearch], left: Sequence[Leftover], appearance: Appearance
) -> float:
    """`noise_inflation` over the camera of `appearance`, from what those `searches` have `left`."""
    scores = np.concatenate(list(map(_scores_of_noise, searches, left)))
    if not len(scores):
        return 1.0
    limit = CLIPPED_AT * robust_sd(scores)
    searched = searches[0].imaging
    camera = searches[0].view.imaging(replace(appearance, misfit=Misfit()))
    inflation = float(np.mean(np.clip(scores, -limit, limit) ** 2, dtype=float))
    inflation *= searched.noise_variance / camera.noise_variance
    if inflation <= 1:
        return 1.0
    # The filter makes the pixels under one spot alike.
    count = len(scores) / searched.psf.volume(math.sqrt(2), searches[0].levels.ndim - 1)
    gain = count / 2 * (inflation - 1 - math.log(inflation))
    return inflation if gain > charge(count) else 1.0


def fit_mismatch(searches: Sequence[SpotSearch]) -> float:
    """The least `mismatch` under which what a typical spot leaves over could not pass for another.

    Clearer spots have more say, since it is they that would be patched.
    """
    needed, weights = np.concatenate([_needed_mismatch(one) for one in searches], axis=1)
    if not len(needed):
        return 0.0
    return float(np.quantile(needed, 1 / 2, weights=weights, method="inverted_cdf"))


def _needed_mismatch(search: SpotSearch) -> Array:
    """For some of the spots (2, N), the mismatch that each one needs, and its peak over the noise.

    A smooth misfit shows in the products of neighbours, whatever the noise. A finer one shows only
    in the squares, which have to pass the noise by the margin to which that is known.
    """
    spots = search.spots[spread_rows(len(search.spots), ENOUGH_SPOTS)]
    psf = search.imaging.psf
    n_axes = search.levels.ndim - 1
    found = [np.empty((2, 0))]
    for image in np.unique(spots["image"]):
        residual, variance = search.residual.residual(image)
        scores = residual / np.sqrt(variance)
        products = scores * (np.roll(scores, 1, -1) + np.roll(scores, 1, -2)) / 2
        empty = abs(search.residual.light[image]) < CORE_OF_NOISE * np.sqrt(variance)
        products -= products[empty].mean() if empty.any() else 0.0
        own = spots[spots["image"] == image]
        widths = np.where(np.arange(n_axes) < 2, widening(own)[:, None], 1) * psf.sigmas(n_axes)
        pixels = np.transpose(nearest_pixels(own["position"]))
        reaches = np.round(FITTING_REACH * widths[:, ::-1]).astype(int)
        boxes = zip(np.maximum(pixels - reaches, 0), pixels + reaches + 1, strict=True)
        squares = scores**2 - NOISE_MARGIN
        windows = [tuple(map(slice, low, high)) for low, high in boxes]
        energy = np.array([max(products[box].sum(), squares[box].sum()) for box in windows])
        energy += _energy_of_patches(own, search.spots[search.spots["image"] == image], widths)
        peak = own["brightness"] / np.prod(math.sqrt(math.tau) * widths, axis=1)
        peak /= np.sqrt(variance[*pixels.T])
        # Another spot could gain at most half of that energy, and needs THRESHOLD² / 2.
        excess = np.maximum(energy / (THRESHOLD**2 / 2) - 1, 0)
        found.append(np.array([np.sqrt(excess) / peak, peak]))
    return np.concatenate(found, axis=1)


def _energy_of_patches(spots: Array, others: Array, widths: Array) -> Array:
    """That of the far dimmer `others` on each of `spots`, which have `widths` (N, axes)."""
    apart = (others["position"] - spots["position"][:, None]) / widths[:, None]
    is_patch = np.sum(apart**2, axis=2) < FITTING_REACH**2
    is_patch &= others["brightness"] < PATCH_SHARE * spots["brightness"][:, None]
    return np.asarray(is_patch @ others["z"] ** 2)
