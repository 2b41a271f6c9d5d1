"""The loop of calibration: find the spots under the model so far, then refit each part to them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from trackbench.calibration.movies.objective import objective
from trackbench.calibration.movies.parts.background import (
    closest_knots,
    refit_background,
    widened,
    with_edge_error,
)
from trackbench.calibration.movies.parts.camera import fit_camera
from trackbench.calibration.movies.parts.misfit import (
    fit_edge_error,
    fit_inflation,
    fit_mismatch,
    leftover,
    most_mismatch,
)
from trackbench.calibration.movies.parts.psf import fit_typical_spot
from trackbench.calibration.movies.parts.shapes import fit_shapes, measure_shapes
from trackbench.calibration.movies.sample import Sample
from trackbench.calibration.movies.state import (
    Appearance,
    FoundSpots,
    Misfit,
    MovieFit,
    MovieView,
    SpotSearch,
    settled,
)
from trackbench.calibration.movies.values import Calibration
from trackbench.inference.peaks import nearest_pixels
from trackbench.inference.spot_search import find_spots, prepared_residual
from trackbench.support.progress import progress

# The first round settles the background, and only the second can measure the noise against it.
FEWEST_ROUNDS = 2
MOST_ROUNDS = 6
# The rounds end when one raises the objective by less than this for each spot.
TOLERANCE = 1.0
# It must also change the logarithm of `noise_inflation` by less than this.
INFLATION_TOLERANCE = 0.2
# If the few frames of a large movie hold fewer spots than this, all are fitted.
ENOUGH_SPOTS = 100
# That is done on up to this many pixels.
MOST_PIXELS = 40_000_000

_log = logging.getLogger(__name__)


def search(view: MovieView, appearance: Appearance) -> SpotSearch:
    """Find the spots in the images of `view`, starting from any that it has."""
    sample = view.sample
    imaging = view.imaging(appearance)
    residual = prepared_residual(replace(imaging, mismatch=0.0), sample.frames, sample.images)
    lenient = residual
    if imaging.mismatch:
        variances = list(map(imaging.with_mismatch, residual.excess, residual.variance))
        lenient = residual._replace(variance=np.stack(variances))
    spots = find_spots(imaging, lenient, view.spots, appearance.step_sd)
    spots = spots[~sample.outside[nearest_pixels(spots["position"])]]
    levels = np.stack(
        [imaging.empty_frame(frame, sample.shape)[0] for frame in sample.frames.tolist()]
    )
    if imaging.glow and imaging.glow.flickers:
        own_levels = sample.images - np.float32(imaging.polarity) * residual.excess
        levels = np.where(residual.counted, own_levels, levels)
    return SpotSearch(view, imaging, spots, residual, levels)


class Phase(IntEnum):
    """How far a fit has come. Until the background has settled, its errors would pass for noise.

    So the race holds the camera and the limit on the background's detail. `noise_inflation` and any
    structure wait one round more.
    """

    RACE = 0
    FIRST_ROUND = 1
    SETTLED = 2


def refit(
    fit: MovieFit, searches: Sequence[SpotSearch], given: Calibration, phase: Phase
) -> MovieFit:
    """`fit` with each part fitted anew to the spots of these `searches`, one for each view."""
    is_settled = phase == Phase.SETTLED
    appearance = fit.appearance
    rise = 0.0
    if any(one.found.are_more_than_noise for one in searches):
        appearance, rise = _refit_spots(appearance, searches, given)
    inflation = appearance.misfit.noise_inflation
    most = most_mismatch(appearance.spot)
    # A mismatch that fell at once would let wrong shapes be patched, which then hides them.
    mismatch = float(np.clip(fit_mismatch(searches), 0.0 if is_settled else most / 2, most))
    left = [leftover(one) for one in searches]
    if phase > Phase.RACE:
        appearance = replace(appearance, camera=fit_camera(searches, given))
    if is_settled:
        inflation = fit_inflation(searches, left, appearance)
    misfit = Misfit(inflation, mismatch)
    views = []
    for one, rest in zip(searches, left, strict=True):
        # It never grows: a stiffer background would breed wider spots, and they a stiffer one.
        closest = one.view.background.closest
        if phase > Phase.RACE:
            closest = min(closest, closest_knots(appearance.spot.sigma))
        if appearance.spot.has_rings and not fit.appearance.spot.has_rings:
            # The new rings have taken what the background would take too.
            views.append(replace(one.view, spots=one.spots))
            continue
        background = refit_background(one, rise, closest, given, is_settled)
        background = with_edge_error(background, fit_edge_error(one, rest))
        views.append(MovieView(one.view.sample, background, one.spots))
    return replace(
        fit, appearance=replace(appearance, misfit=settled(misfit, given)), views=tuple(views)
    )


def _refit_spots(
    appearance: Appearance, searches: Sequence[SpotSearch], given: Calibration
) -> tuple[Appearance, float]:
    """Refit how spots differ, and then the typical one from spots of their own shapes.

    Also returns how far the background has to rise for the new shape.
    """
    found = [(one.spots, one.residual) for one in searches]
    log_width = 0.0
    if (given.width_sd, given.elongation_sd, given.blur) != (0, 0, 0):
        measured = [measure_shapes(one) for one in searches]
        shapes = fit_shapes(measured, given)
        appearance = replace(appearance, shapes=shapes.spread, step_sd=shapes.step_sd)
        if shapes.spread.marks:
            found = [(one.spots, one.residual) for one in measured]
            log_width = shapes.mean_log_width
    spot, rise = fit_typical_spot(found, appearance.spot, given, log_width)
    return replace(appearance, spot=spot), rise


def scored(fit: MovieFit, share: float = 1.0) -> tuple[MovieFit, list[SpotSearch]]:
    """Search every view, and add the objective to `fit`. `share` is the objective's."""
    searches = [search(view, fit.appearance) for view in fit.views]
    value = objective(fit.appearance, searches, share)
    n_spots = sum(len(one.spots) for one in searches)
    _log.debug("objective %.1f with %d spots of %s", value, n_spots, fit.appearance)
    return replace(fit, objectives=(*fit.objectives, value)), searches


def _converge(fit: MovieFit, given: Calibration) -> tuple[MovieFit, list[SpotSearch]]:
    """Take rounds until the objective settles, and take back one that lowers it.

    Returns the fit, and the spots found under it.
    """
    fit, searches = scored(fit)
    for turn in progress(range(MOST_ROUNDS), "Calibrating"):
        before = fit
        fit = refit(fit, searches, given, Phase.SETTLED if turn else Phase.FIRST_ROUND)
        # Or two rounds' images would be held at once.
        searches.clear()
        fit, searches = scored(fit)
        n_spots = max(sum(len(one.spots) for one in searches), ENOUGH_SPOTS)
        rise = (fit.objectives[-1] - fit.objectives[-2]) / n_spots
        # More inflation lowers the objective, since it gives up peaks of the noise.
        ratio = fit.appearance.misfit.noise_inflation / before.appearance.misfit.noise_inflation
        if turn + 1 < FEWEST_ROUNDS or abs(math.log(ratio)) > INFLATION_TOLERANCE:
            continue
        if rise < -TOLERANCE and turn >= FEWEST_ROUNDS:
            searches.clear()
            return scored(before)
        if rise < TOLERANCE:
            break
    return fit, searches


def fit_movies(
    start: MovieFit, samples: Sequence[Sample], given: Calibration
) -> tuple[Appearance, list[FoundSpots]]:
    """The appearance that movies share, fitted to the end, and the spots of each of `samples`.

    The views of `start` may hold only a few of their frames. All are then searched once.
    """
    fit, searches = _converge(start, given)
    if all(view.sample is sample for view, sample in zip(fit.views, samples, strict=True)):
        return fit.appearance, [one.found for one in searches]
    n_spots = sum(len(one.spots) for one in searches)
    del searches
    views = [widened(view, sample) for view, sample in zip(fit.views, samples, strict=True)]
    if n_spots < ENOUGH_SPOTS and sum(one.images.size for one in samples) < MOST_PIXELS:
        fit, searches = _converge(replace(fit, views=tuple(views)), given)
        return fit.appearance, [one.found for one in searches]
    return fit.appearance, [_search_one_by_one(view, fit.appearance) for view in views]


def _search_one_by_one(view: MovieView, appearance: Appearance) -> FoundSpots:
    """`search`, in little memory."""
    found = []
    n_pixels = 0
    for row in progress(range(len(view.sample.frames)), "Calibrating"):
        single = MovieView(view.sample.take(slice(row, row + 1)), view.background)
        # The second search finds the spots that brighter ones hid.
        first = search(single, appearance)
        second = search(replace(single, spots=first.spots), appearance).found
        second.spots["image"] = row
        found.append(second.spots)
        n_pixels += second.n_pixels
    return FoundSpots(view, view.imaging(appearance), np.concatenate(found), n_pixels)
