"""The typical spot's width and profile, by least squares on the pixels around the spots.

The frames are linear in the profile, so a few sums hold all that they say of it, and those of
several images or movies add up. A Gaussian and a free profile are both fitted from those sums.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from trackbench.calibration.maximum import TINY, spread_rows
from trackbench.calibration.movies.objective import tile_weights
from trackbench.calibration.movies.state import OFF_CENTRE, PIXELS_A_SPOT, TypicalSpot, settled
from trackbench.calibration.movies.values import FWHM_PER_SIGMA, WIDEST_FWHM, Calibration
from trackbench.calibration.selection import charge
from trackbench.inference.spot_records import widening
from trackbench.inference.spot_search import light_of_spots
from trackbench.models.appearance import PROFILE_RADII, SMALLEST_RADIUS, Psf, light_share
from trackbench.models.spot_kernels import DEPTH, ResidualImage
from trackbench.support.arrays import Array

# With this many spots a width is known to about 1%.
ENOUGH_SPOTS = 500
# Pixels cannot sample a sharper spot, and slices would miss a shorter one.
LEAST_SIGMA = 0.45
LEAST_AXIAL_SIGMA = 0.4
# One round changes a width by at most this factor, within which the sums describe it well.
MOST_WIDENING = 1.6
# Two widths are near if their logarithms differ by less than this.
NEAR_WIDTH = 0.15
# A free profile has at least this many knots, which reach just beyond the spot's core.
FEWEST_KNOTS = 10
# The prior standard deviation of a knot's departure, as a share of the peak.
KNOT_SD = 0.3
# A shallower dip, as a share of the peak, is an error of the background and no ring.
RING_DEPTH = 0.1
# A ring lies about this many sigmas from its spot.
RING_RADIUS = 4.0
# Spots are crowded if a ring's disc holds this many others on average.
CROWDED = 0.7
# A tracker's window is sized for this quantile of the spots, and is at most this many sigmas.
WINDOW_QUANTILE = 0.9
TRACKING_REACH = 3.5

# The columns of the regression: the Gaussian, a change at each knot, a change of the logarithm of
# the width along z, and the level of the background.
N_KNOTS = len(PROFILE_RADII) - 1
GAUSSIAN = 0
KNOTS = np.arange(1, 1 + N_KNOTS)
AXIAL = 1 + N_KNOTS
LEVEL = 2 + N_KNOTS


def fit_typical_spot(
    found: Sequence[tuple[Array, ResidualImage]],
    spot: TypicalSpot,
    given: Calibration,
    log_width: float,
) -> tuple[TypicalSpot, float]:
    """`spot`, fitted anew to the spots that were `found` with its shape on each residual.

    Where spots have shapes of their own, the typical one has the mark `log_width`. The second
    result is the light that the new shape leaves to each pixel of the background: where spots fill
    the field, only a joint fit finds both.
    """
    is_fixed = given.profile is not None or (given.halo_share is not None and not given.rings)
    if is_fixed and given.fwhm and (given.axial_fwhm or not spot.axial_fwhm):
        return spot, 0.0
    gram, moments, n_spots, mean_residual = _normal_equations(found, ENOUGH_SPOTS // len(found))
    if not n_spots:
        return spot, 0.0
    fitted = spot if is_fixed else replace(spot, profile=[])
    ratio, coefficients = _fit_width(gram, moments, n_spots, fitted, given.fwhm is None)
    height = coefficients[GAUSSIAN]
    if height <= 0:
        return spot, 0.0
    if not is_fixed:
        change, rise = _fit_knots(gram, moments - gram @ coefficients, n_spots, height)
        heights = np.exp(-((PROFILE_RADII / ratio) ** 2) / 2)
        heights[: len(change)] += change / height
        # Moving the knots blurs an edge, so a profile keeps its width while that is near enough.
        if len(change) and spot.profile and abs(math.log(ratio)) < NEAR_WIDTH:
            ratio = 1.0
        rings = given.rings if given.rings is not None else not _is_crowded(found)
        fitted = replace(fitted, profile=_profile(heights, len(change), ratio, rings))
        coefficients[LEVEL] += rise * bool(fitted.profile)
    widest = min(WIDEST_FWHM, min(found[0][1].excess.shape[-2:]) / 2)
    fwhm = spot.fwhm * ratio * math.exp(log_width)
    fitted = replace(fitted, fwhm=min(max(fwhm, FWHM_PER_SIGMA * LEAST_SIGMA), widest))
    if spot.axial_fwhm:
        limit = math.log(MOST_WIDENING)
        length = spot.axial_fwhm * math.exp(np.clip(coefficients[AXIAL] / height, -limit, limit))
        length = min(max(length, FWHM_PER_SIGMA * LEAST_AXIAL_SIGMA), WIDEST_FWHM)
        fitted = replace(fitted, axial_fwhm=length)
    return settled(fitted, given), float(coefficients[LEVEL] - mean_residual)


def _is_crowded(found: Sequence[tuple[Array, ResidualImage]]) -> bool:
    """Whether spots lie so close that the gaps between them would pass for rings."""
    spots, residual = found[0]
    area = math.pi * (RING_RADIUS * residual.sigma) ** 2
    return bool(len(spots) * area > CROWDED * residual.excess.size)


def _normal_equations(
    found: Sequence[tuple[Array, ResidualImage]], most_spots: int
) -> tuple[Array, Array, int, float]:
    """Aᵀ W A and Aᵀ W y from about `most_spots` a movie, their number, and the mean residual."""
    left_over = 0.0
    gram = np.zeros((LEVEL + 1, LEVEL + 1))
    moments = np.zeros(LEVEL + 1)
    n_spots = 0
    for spots, residual in found:
        images = np.unique(spots["image"])
        count = math.ceil(len(images) * most_spots / max(len(spots), 1))
        for image in images[spread_rows(len(images), count)]:
            own = spots[spots["image"] == image]
            left, variance = residual.residual(image)
            weights = tile_weights(left**2 / variance, residual.counted_in(image)) / variance
            light, columns = _columns(residual, own)
            weighted = columns * weights.ravel()
            gram += weighted @ columns.T
            moments += weighted @ (left + light).ravel()
            n_spots += len(own)
            left_over += float(np.sum(weights * left))
    return gram, moments, n_spots, left_over / max(gram[LEVEL, LEVEL], TINY**2)


def _columns(residual: ResidualImage, spots: Array) -> tuple[Array, Array]:
    """The light of one image's `spots` as they were fitted, and the regression's columns."""
    light = light_of_spots(residual, spots)
    columns = np.zeros((LEVEL + 1, light.size), np.float32)
    columns[LEVEL] = 1.0
    most_stretch = 2 * widening(spots).max()

    def rendered(reach: float, **changes: object) -> Array:
        radius = math.ceil(reach * residual.sigma + 1 / 2)
        widest = math.ceil(radius * most_stretch)
        scratch = np.ones((DEPTH + 1, 2 * max(widest, residual.axial_radius) + 1))
        changed = residual._replace(radius=radius, widest=widest, profile=scratch, **changes)  # type: ignore[arg-type]
        return light_of_spots(changed, spots).ravel()

    columns[GAUSSIAN] = rendered(TRACKING_REACH, halo_share=0.0, table=np.empty(0))
    for knot, psf in enumerate(_KNOT_PSFS):
        # With all its light in the halo, a spot is its table alone.
        alone = {"halo_share": 1.0, "table": psf.table, "table_rate": 1 / psf.table_step}
        columns[KNOTS[knot]] = rendered(PROFILE_RADII[knot + 1], **alone)
    if light.ndim > 2:
        step = 0.05
        longer = residual._replace(axial_sigma=residual.axial_sigma * math.exp(step))
        columns[AXIAL] = (light_of_spots(longer, spots) - light).ravel() / step
    return light, columns


_KNOT_PSFS = [Psf(departure=(0.0,) * knot + (1.0,)) for knot in range(N_KNOTS)]


def _fit_width(
    gram: Array, moments: Array, n_spots: int, spot: TypicalSpot, is_free: bool
) -> tuple[float, Array]:
    """The factor on the width of `spot` that fits best, and the regression's coefficients there.

    Fitted positions make dim spots look narrow. Integrating them out by Laplace's method adds the
    logarithm of the width to the log likelihood, for each axis of each spot.
    """
    squares = PROFILE_RADII[:N_KNOTS] ** 2
    moments = moments.copy()
    if spot.axial_fwhm:
        # Slices place a spot no better for its being shorter than about half of one.
        moments[AXIAL] += n_spots / (1 + (2 * spot.psf.axial_sigma) ** -2)

    def solved(log_ratio: float) -> tuple[float, Array]:
        psf = replace(spot, fwhm=spot.fwhm * math.exp(log_ratio)).psf
        heights = math.tau * psf.sigma**2 * psf.profile(squares * spot.sigma**2)
        basis = np.zeros((LEVEL + 1, 3))
        basis[[GAUSSIAN, AXIAL, LEVEL], [0, 1, 2]] = 1.0
        basis[KNOTS, 0] = heights - np.exp(-squares / 2)
        coefficients = basis @ _solve(basis.T @ gram @ basis, basis.T @ moments)
        return float(moments @ coefficients) / 2 + 2 * n_spots * log_ratio, coefficients

    log_ratio = 0.0
    if is_free:
        limit = math.log(MOST_WIDENING)
        options = {"bounds": (-limit, limit), "options": {"xatol": 1e-3}}
        log_ratio = minimize_scalar(lambda value: -solved(value)[0], **options).x
    return math.exp(log_ratio), solved(log_ratio)[1]


def _solve(gram: Array, moments: Array) -> Array:
    """Least squares, whatever the columns' units, and 0 for an empty column."""
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1.0
    return np.asarray(np.linalg.lstsq(gram / np.outer(norms, norms), moments / norms)[0] / norms)


def _fit_knots(gram: Array, moments: Array, n_spots: int, height: float) -> tuple[Array, float]:
    """The change at as many knots as pay their charge, which may be none, and that of the level."""
    best = np.zeros(1)
    highest = 0.0
    level_alone = moments[LEVEL] ** 2 / gram[LEVEL, LEVEL] / 2
    for count in range(FEWEST_KNOTS, N_KNOTS + 1):
        free = np.r_[KNOTS[:count], LEVEL]
        prior = np.diag(np.r_[np.full(count, (KNOT_SD * height) ** -2), 0.0])
        change = _solve(gram[np.ix_(free, free)] + prior, moments[free])
        gain = moments[free] @ change / 2 - level_alone
        score = gain - count * charge(PIXELS_A_SPOT * n_spots)
        if score > highest:
            best = change
            highest = score
    return best[:-1], float(best[-1])


def _profile(heights: Array, count: int, ratio: float, may_have_rings: bool) -> list[float]:
    """`heights`, of which `count` were fitted, at the radii of a spot `ratio` times as wide."""
    radii = PROFILE_RADII[:N_KNOTS]
    radii = radii[ratio * radii < 0.99 * PROFILE_RADII[count]]
    departure = heights - np.exp(-((PROFILE_RADII / ratio) ** 2) / 2)
    heights = np.exp(-(radii**2) / 2) + np.interp((ratio * radii) ** 2, PROFILE_RADII**2, departure)
    if not may_have_rings or heights.min(initial=0.0) > -RING_DEPTH:
        heights = np.maximum(heights, 0)
    # A profile that is hollow describes the rings of spots of the other polarity.
    return heights.round(4).tolist() if len(heights) and heights[:3].mean() > 0 else []


def with_smallest_window(psf: Psf, scores: Array) -> Psf:
    """With the least radii that cut off under half a standard error of spots of these `scores`."""
    z = np.quantile(scores, WINDOW_QUANTILE) if len(scores) else 0.0

    def smallest(energy: Array, ring: Array, radii: range) -> int:
        enough = (r for r in radii if (2 * z) ** 2 * energy[ring > r].sum() < energy.sum())
        return next(enough, radii.stop)

    widest = max(math.ceil(max(TRACKING_REACH * psf.sigma, psf.reach)), SMALLEST_RADIUS)
    offsets = np.arange(-2 * widest, 2 * widest + 1)
    energy = psf.profile((offsets[:, None] - OFF_CENTRE) ** 2 + (offsets - OFF_CENTRE) ** 2) ** 2
    ring = np.maximum(abs(offsets)[:, None], abs(offsets))
    psf = replace(psf, window=smallest(energy, ring, range(SMALLEST_RADIUS, widest)))
    if psf.axial_window is None:
        return psf
    deepest = math.ceil(TRACKING_REACH * psf.axial_sigma)
    offsets = np.arange(-2 * deepest, 2 * deepest + 1)
    energy = light_share(psf, (0.0, 0.0, offsets - OFF_CENTRE)) ** 2
    return replace(psf, axial_window=smallest(energy, abs(offsets), range(1, deepest)))
