"""Finding the spots of each image and fitting them jointly, with no use of motion."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from trackbench.inference.peaks import local_maxima, nearest_pixels
from trackbench.inference.spot_fit import SpotPrior, fit_spot
from trackbench.inference.spot_pairs import merge_pairs, split_pairs
from trackbench.inference.spot_records import (
    IMAGE,
    Z,
    close_pairs,
    in_view,
    log_evidence,
    spot_prior,
    spot_records,
    with_brightness,
)
from trackbench.models.spot_kernels import ResidualImage, axes_of, empty_residual, render_spot
from trackbench.models.spots import SpotImaging
from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel
from trackbench.support.filters import correlate_axes, gaussian_taps

# Enough for a spot to settle from its peak pixel.
SWEEPS = 4
# Calibration keeps a spot from this z-score, which noise reaches in one pixel of 25,000 at sigma 1.
THRESHOLD = 4.0
# A peak between pixels, or by a neighbour that has taken its light, gains this z when it is fitted.
GAIN_FROM_FIT = 0.5
# The filter shows this share of the z of a spot that is twice as wide as its own, or half.
UNLIKE_SHARE = 0.8
# The least spread of brightness to assume, over its mean.
LEAST_SPREAD = 0.1
# Spots closer than this, in sigmas, cannot be told from one whose width is still unknown.
RESOLUTION = 1.5
# The filter is a Gaussian, which has nothing to add beyond this many sigmas.
FILTER_REACH = 3.5


def prepared_residual(
    imaging: SpotImaging, frames: Iterable[int], images: Iterable[Array]
) -> ResidualImage:
    """The `images` of these `frames`, without spots. Light is as seen, whatever the bleaching."""
    excess, variance = zip(*map(imaging.prepare, images, frames), strict=True)
    prepared = empty_residual(imaging, np.stack(excess), np.stack(variance))
    prepared.fading[:] = 1.0
    return prepared


def filter_residual(
    imaging: SpotImaging, prepared: ResidualImage, image: int
) -> tuple[Array, Array]:
    """At each pixel of one `image`, the z-score of one more spot, and its brightness's error.

    It is the twin of `spot_likelihood.matched_filter`.
    """
    psf = imaging.psf
    residual, variance = prepared.residual(image)
    lateral = gaussian_taps(psf.sigma, min(psf.radius, math.ceil(FILTER_REACH * psf.sigma)))
    lateral *= math.sqrt(psf.filter_gain)
    taps = [gaussian_taps(psf.axial_sigma, psf.axial_radius), lateral, lateral][-residual.ndim :]
    error = 1 / np.sqrt(correlate_axes(1 / variance, [part**2 for part in taps]))
    return correlate_axes(residual / variance, taps) * error, error


def light_of_spots(prepared: ResidualImage, spots: Array) -> Array:
    """One image that holds the light of all these `spots`, with the optics of `prepared`."""
    light = np.zeros((1, *prepared.light.shape[1:]), np.float32)
    _render_all(prepared._replace(light=light), structured_to_unstructured(spots, copy=True))
    return light[0]


@kernel
def _render_all(prepared: ResidualImage, spots: Array) -> None:
    for spot in spots:
        render_spot(prepared, 0, spot, 1.0)


def residual_peaks(imaging: SpotImaging, prepared: ResidualImage, threshold: float) -> Array:
    """A typical spot on each pixel where the filtered residual has a peak over `threshold`."""
    found, marks = [], np.zeros(len(imaging.shapes.marks))
    for image in range(len(prepared.excess)):
        z, error = filter_residual(imaging, prepared, image)
        peaks = local_maxima(z, threshold)
        pixels = nearest_pixels(peaks)
        found.append(spot_records(image, peaks, z[pixels] * error[pixels], marks))
    return np.concatenate(found)


def refit_spots(
    prepared: ResidualImage, spots: Array, prior: SpotPrior, threshold: float, greedy: bool = False
) -> Array:
    """Those `spots` whose z reaches `threshold` in a joint fit. Just they are left rendered.

    With `greedy` each is fitted once, on top of those before it, so that two cannot share a peak.
    """
    rows = structured_to_unstructured(spots, copy=True)
    prepared.light[:] = 0.0
    _coordinate_ascent(prepared, rows, prior, threshold, greedy)
    return unstructured_to_structured(rows[rows[:, Z] >= threshold], spots.dtype)


@kernel
def _coordinate_ascent(
    prepared: ResidualImage, spots: Array, prior: SpotPrior, threshold: float, greedy: bool
) -> None:
    steps = SWEEPS if greedy else 1
    if not greedy:
        for spot in spots:
            render_spot(prepared, int(spot[IMAGE]), spot, 1.0)
    for sweeps_left in range(SWEEPS // steps - 1, -1, -1):
        for spot in spots:
            image = int(spot[IMAGE])
            if not greedy:
                render_spot(prepared, image, spot, -1.0)
            fit_spot(prepared, image, spot, prior, steps)
            if not sweeps_left:
                spot[Z] = math.sqrt(2 * max(log_evidence(prepared, spot, prior), 0.0))
            if sweeps_left or spot[Z] >= threshold:
                render_spot(prepared, image, spot, 1.0)


def find_spots(
    imaging: SpotImaging, prepared: ResidualImage, known: Array | None = None, step_sd: float = 0.0
) -> Array:
    """The spots of all images, which are left rendered. Steps of `step_sd` may smear them.

    Spots that are all alike start from any that are `known`. Others are of about their brightness.
    """
    prior = spot_prior(imaging, axes_of(prepared), step_sd)
    if imaging.shapes.marks:
        pair_prior = prior
        if known is not None and len(known) > 1:
            mean, sd = known["brightness"].mean(), known["brightness"].std()
            pair_prior = with_brightness(
                prior, axes_of(prepared), mean, max(sd, LEAST_SPREAD * mean)
            )
        spots = find_shaped_spots(imaging, prepared, prior, pair_prior, THRESHOLD)
    else:
        found = (
            []
            if known is None or known["marks"].size
            else [_refit_resolved(prepared, known, prior)]
        )
        found.append(residual_peaks(imaging, prepared, THRESHOLD - GAIN_FROM_FIT))
        spots = _refit_resolved(
            prepared, _refit_resolved(prepared, np.concatenate(found), prior), prior
        )
    return in_view(spots, prepared.excess.shape[1:])


def _refit_resolved(prepared: ResidualImage, spots: Array, prior: SpotPrior) -> Array:
    """Refit, without the dimmer of every two spots that are closer than the resolution."""
    reach = np.full(len(spots), RESOLUTION * prepared.sigma / 2)
    first, second = close_pairs(prepared, spots, reach).T
    brightness = spots["brightness"]
    spots = np.delete(spots, np.where(brightness[first] < brightness[second], first, second))
    return refit_spots(prepared, spots[np.argsort(spots["image"], kind="stable")], prior, THRESHOLD)


def find_shaped_spots(
    imaging: SpotImaging,
    prepared: ResidualImage,
    prior: SpotPrior,
    pair_prior: SpotPrior,
    threshold: float,
) -> Array:
    """Spots with shapes of their own, fitted under `prior`. `pair_prior` tells one from two."""
    least, found = UNLIKE_SHARE * (threshold - GAIN_FROM_FIT), []
    # The second search finds the small spots on the flanks of large ones.
    for first in (True, False):
        found.append(residual_peaks(imaging, prepared, least))
        spots = refit_spots(prepared, np.concatenate(found), prior, least)
        spots = merge_pairs(prepared, spots, pair_prior, threshold)
        spots = refit_spots(prepared, spots, prior, threshold)
        spots = (split_pairs if first else merge_pairs)(prepared, spots, pair_prior, threshold)
        found = [refit_spots(prepared, spots, prior, threshold)]
    return found[0]
