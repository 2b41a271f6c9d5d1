"""The camera's noise, from the finest detail of the residual against the level of light."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter

from trackbench.calibration.maximum import Values, maximise_nested
from trackbench.calibration.movies.sample import PLANE, Sample
from trackbench.calibration.movies.state import CameraNoise, SpotSearch, settled
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.selection import charge, independent_charge
from trackbench.errors import InputError
from trackbench.support.arrays import Array
from trackbench.support.batched import jax, jnp
from trackbench.support.filters import gaussian_blur

# The gain is a slope over few levels, and with fewer pixels than this its error passes 3%.
ENOUGH_PIXELS = 65_536
# A start needs fewer.
FIRST_PIXELS = 16_384
# Enough pixels for a third moment.
SKEW_PIXELS = 1_000_000
# Pixels are tallied in this many bins of value and of level, down to this share of their range.
BINS = 48
FINEST_BIN = 1e-4
# Second differences along both axes, of unit energy. Spots and backgrounds hardly pass it.
FINE_DETAIL = np.outer([1, -2, 1], [1, -2, 1]) / 6
# Neighbouring details share pixels. This is the sum of their squared correlations.
REDUNDANCY = 3.8
# Start, least and most of the variance at the mean level and of its slope, in units of the noise.
RANGES = {"base": (0.7, 1e-3, 10.0), "slope": (0.05, 1e-4, 30.0)}
# This share of the details are Cauchy outliers, of this scale.
OUTLIERS = 0.005
OUTLIER_SCALE = 3.0
# Noise is clipped at this many standard deviations for its third moment.
CLIPPED_AT = 8
# A pixel less the mean of its four neighbours keeps this share of its skewness.
SKEW_KEPT = (1 - 4 / 4**3) / (1 + 4 / 4**2) ** 1.5


def first_camera(sample: Sample, given: Calibration) -> CameraNoise:
    """A start, before any spots or background are known: the blurred images stand in for them."""
    images = sample.filled
    levels = gaussian_blur(images, 1.0, 1.0)
    level = float(levels.mean(dtype=float))
    usable = sample.seen & (not sample.is_drawn)
    details = _fine_details(images - level, levels, usable, np.zeros_like(usable), FIRST_PIXELS)
    return _fit_line(details, level, sample.least_noise, 0.0, given)


def fit_camera(searches: Sequence[SpotSearch], given: Calibration) -> CameraNoise:
    """The one camera that took all these movies."""
    details = []
    noise = []
    for search in searches:
        residual = search.residual.residual()[0]
        counted = search.residual.counted & (not search.view.sample.is_drawn)
        lit = 2 * abs(search.residual.light) > np.sqrt(search.residual.variance)
        most = ENOUGH_PIXELS // len(searches)
        details.append(_fine_details(residual, search.expected, counted, lit, most))
        noise.append(_pixel_noise(residual / np.sqrt(search.residual.variance), counted & ~lit))
    level = float(np.mean([search.view.background.level for search in searches]))
    least_sd = max(search.view.sample.least_noise for search in searches)
    scores = np.concatenate(noise)
    skew = 0.0 if searches[0].imaging.dark else _skewness(scores) / SKEW_KEPT
    # Of a skewness s, n normal values have the log likelihood −n s² / 12.
    count = len(scores) * SKEW_KEPT**2
    is_skewed = count * skew**2 / 12 > independent_charge(count)
    camera = _fit_line(np.concatenate(details, axis=1), level, least_sd, skew * is_skewed, given)
    surplus = skew - camera.gain / math.sqrt(camera.variance(level))
    if given.gain is None and surplus > 0 and count * surplus**2 / 12 > charge(count):
        return settled(CameraNoise(camera.read_noise, camera.gain, camera.offset, surplus), given)
    return camera


def _pixel_noise(scores: Array, usable: Array) -> Array:
    """How far `usable` pixels stand out from their four neighbours, which no smooth error does."""
    some = slice(None, None, scores.size // SKEW_PIXELS + 1)
    windows = sliding_window_view(scores[some], (3, 3), axis=PLANE)
    sides = windows[..., 0, 1] + windows[..., 2, 1] + windows[..., 1, 0] + windows[..., 1, 2]
    whole = minimum_filter(usable[some], 3, axes=PLANE)[..., 1:-1, 1:-1]
    return np.asarray((windows[..., 1, 1] - sides / 4)[whole])


def _skewness(noise: Array) -> float:
    """That of `noise`, or 0 if it is negative or there is none."""
    if not len(noise) or noise.min() == noise.max():
        return 0.0
    scores = np.clip((noise - noise.mean()) / noise.std(), -CLIPPED_AT, CLIPPED_AT).astype(float)
    return max(float(np.mean(scores**2 * scores) / scores.std() ** 3), 0.0)


def _fine_details(residual: Array, expected: Array, usable: Array, lit: Array, most: int) -> Array:
    """The finest detail and the level (2, N), at up to `most` pixels, half of them `lit`."""
    rng = np.random.default_rng(0)
    inner = (..., slice(1, -1), slice(1, -1))
    bright = np.flatnonzero((usable & lit)[inner])
    empty = np.flatnonzero((usable & ~lit)[inner])
    bright = rng.choice(bright, min(len(bright), most // 2), replace=False)
    empty = rng.choice(empty, min(len(empty), most - len(bright)), replace=False)
    corners = np.unravel_index(np.sort(np.r_[bright, empty]), usable[inner].shape)

    def around(images: Array) -> Array:
        return sliding_window_view(images, FINE_DETAIL.shape, axis=PLANE)[corners]

    detail = np.tensordot(around(residual), FINE_DETAIL)
    level = np.tensordot(around(expected), FINE_DETAIL**2)
    return np.array([detail, level])[:, around(usable).all((1, 2))]


def _fit_line(
    details: Array, mean_level: float, least_sd: float, skew: float, given: Calibration
) -> CameraNoise:
    """The camera whose variance is the best line through the squares of these `details`.

    Where the levels differ too little to give a slope, the noise's `skew` gives the gain: counted
    photons have a third moment of the gain times their variance.
    """
    detail, level = details
    unit = max(math.sqrt(np.sum(detail**2) / max(len(detail), 1)), least_sd)
    camera = CameraNoise(least_sd)
    if unit > least_sd or given.read_noise is not None:
        anchor = mean_level if given.offset is None else given.offset
        pixels = _binned(detail / unit, (level - anchor) / unit)
        fixed = {"slope": given.gain and given.gain / unit}
        if given.read_noise is not None and (given.offset is not None or given.gain == 0):
            fixed["base"] = (given.read_noise / unit) ** 2
        toll = REDUNDANCY * independent_charge(len(detail))
        best = maximise_nested(_log_likelihood, RANGES, pixels, {"slope": skew}, toll, **fixed)
        variance = max(best.values["base"] * unit**2, least_sd**2)
        camera = _camera_of(variance, best.values["slope"] * unit, anchor, given)
    camera = settled(camera, given)
    if camera.variance(mean_level) > 0:
        return camera
    if given.gain == 0:
        raise InputError("calibration.gain=0 with read_noise=0 leaves no noise: raise either")
    gain = unit**2 / max(mean_level - camera.offset, unit)
    return settled(CameraNoise(0.0, gain, camera.offset), given)


def _camera_of(variance: float, gain: float, level: float, given: Calibration) -> CameraNoise:
    """The line of slope `gain` through (`level`, `variance`), in the camera's terms.

    A movie shows only that line. Unless offset or read noise is given, the offset is 0 if the line
    allows it, and otherwise the level at which the variance vanishes.
    """
    if gain == 0 or given.offset is not None:
        return CameraNoise(math.sqrt(variance), gain)
    read_noise = given.read_noise
    if read_noise is None and 0 < gain * level < variance:
        return CameraNoise(math.sqrt(variance - gain * level), gain)
    gain = settled(CameraNoise(0.0, gain), given).gain
    return CameraNoise(0.0, gain, level - (variance - (read_noise or 0.0) ** 2) / gain)


def _log_likelihood(values: Values, pixels: Any) -> jax.Array:
    """Normal values of variance `base` + `slope` · level, but for a few outliers."""
    variance = jnp.maximum(values["base"] + values["slope"] * pixels["level"], 1e-4)
    squares = pixels["square"] / variance
    # Both densities lack the normal one's factor of 1 / √(2π).
    cauchy = math.sqrt(2 / math.pi) / OUTLIER_SCALE / (1 + squares / OUTLIER_SCALE**2)
    density = (1 - OUTLIERS) * jnp.exp(-squares / 2) + OUTLIERS * cauchy
    return jnp.sum(pixels["count"] * (jnp.log(density) - jnp.log(variance) / 2))


def _binned(values: Array, levels: Array) -> dict[str, Array]:
    """The `count` of pixels in each cell of a table, with their mean `square` and `level`.

    The log likelihood is nearly linear within a cell, so a fit reads these in the pixels' place.
    """
    squares = values**2
    cells = np.zeros(len(values), int)
    for column in (squares, levels) if len(values) else ():
        # Half the edges go where the pixels are, and half over the whole range, by ratios.
        by_count = np.quantile(column[:: len(column) // BINS**2 + 1], np.linspace(0, 1, BINS // 2))
        by_ratio = column.min() + np.ptp(column) * np.geomspace(FINEST_BIN, 1, BINS // 2 - 1)
        cells = BINS * cells + np.searchsorted(np.sort(np.r_[by_count, by_ratio]), column)
    count, *sums = (np.bincount(cells, weights, BINS**2) for weights in (None, squares, levels))
    square, level = (sums / np.maximum(count, 1)).astype(np.float32)
    return {"count": count.astype(np.float32), "square": square, "level": level}
