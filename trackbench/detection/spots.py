"""Detecting blurred spots, and working out how well that went without the truth."""

import math
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, ndtr

from trackbench.data import Detections, Movie
from trackbench.detection.threshold import choose_threshold, log_likelihood_ratio
from trackbench.inference.peaks import nearest_pixels
from trackbench.inference.spot_fit import LONGEST_STEP, SpotPrior
from trackbench.inference.spot_pairs import split_pairs
from trackbench.inference.spot_records import (
    FAINT_EXCESS,
    in_view,
    position_variance,
    roundness,
    spot_prior,
    widening,
    with_brightness,
)
from trackbench.inference.spot_search import (
    find_shaped_spots,
    prepared_residual,
    refit_spots,
    residual_peaks,
)
from trackbench.models.appearance import Psf, shape_columns
from trackbench.models.model import Model
from trackbench.models.scales import step_sd, typical_age, typical_count
from trackbench.models.sensor import EVIDENCE, POSITION_SD, PointSensor
from trackbench.models.spot_kernels import ResidualImage
from trackbench.models.spots import IGNORED_VARIANCE, SpotImaging
from trackbench.models.state import Z_AXIS
from trackbench.support.arrays import Array
from trackbench.support.progress import progress

# A peak between pixels scores this much less, at worst, on the grid.
_GRID_LOSS = 0.85
# Targets gather more than an even spread would have them, and edges hide some. Trackers need hope.
_BEST_P_DETECT, _LEAST_P_DETECT = 0.98, 0.05
_SAMPLED_PIXELS, _TAIL_SDS = 256, 3.0
# No model is exact: the least spread of brightness over its mean, and of position over sigma.
_MODEL_ERROR = 0.05
# In a close pair, the Cramér-Rao bound is too low by up to this factor.
_PAIR_EXCESS = 5.0
# One ratio of errors serves all spots, and those in the outer slices have a larger one.
_AXIAL_QUANTILE = 0.8
# Depth and light trade off so closely there that one fit does not go all the way.
_SETTLING_FITS = 2


def detect_spots(
    movie: Movie, model: Model, imaging: SpotImaging, false_alarms: float | None
) -> tuple[Detections, PointSensor]:
    """The spots of each frame, and the sensor that they make. `false_alarms` is `Detector`'s."""
    n_axes, sigma = len(movie.shape), imaging.psf.sigma
    typical = _TypicalSpot(imaging, typical_age(model, len(movie)), n_axes)
    lit = np.delete(np.arange(len(movie)), list(model.blind_frames))
    noise_peaks, middle = partial(imaging.noise_peaks, shape=movie.shape), int(lit[len(lit) // 2])
    variance = np.median(_sample_variances(imaging.prepare(movie[middle], middle)[1]))
    threshold = choose_threshold(noise_peaks, false_alarms, *typical.scores(variance, middle))

    # Spots near the threshold are fainter than calibration's, and need more damping.
    smear = step_sd(model, len(movie), 0.0) if imaging.shapes.blur else 0.0
    prior = spot_prior(imaging, n_axes, smear)._replace(ridge=(LONGEST_STEP * sigma) ** -2)

    rows, passing = [], []
    for frame, image in enumerate(progress(movie, "Detecting", len(movie))):
        prepared, left = prepared_residual(imaging, [frame], [image]), float(imaging.fading(frame))
        pair_prior = with_brightness(prior, image.ndim, left * typical.mean, left * typical.sd)
        if imaging.shapes.marks:
            spots = find_shaped_spots(imaging, prepared, prior, pair_prior, threshold)
        else:
            spots = residual_peaks(imaging, prepared, _GRID_LOSS * threshold)
            spots = spots[np.argsort(-spots["brightness"], kind="stable")]
            spots = refit_spots(prepared, spots, prior, threshold, greedy=True)
            spots = split_pairs(prepared, spots, pair_prior, threshold)
            spots = refit_spots(prepared, spots, prior, threshold)
        if n_axes > Z_AXIS:
            spots = _placed_at_the_ends(prepared, spots, pair_prior)
        spots = in_view(spots, movie.shape)
        spots = spots[model.in_field(spots["position"])]
        variances = _sample_variances(prepared.variance)
        local = np.minimum(prepared.variance[0][nearest_pixels(spots["position"])], variances.max())
        ratios = log_likelihood_ratio(spots["z"], threshold, *typical.scores(local, frame))
        spots["image"] = frame
        rows.append((spots, _position_errors(prepared, spots), ratios))
        mean, sd = typical.scores(variances, frame)
        if frame not in model.blind_frames:
            passing.append(np.mean(ndtr((mean - threshold) / sd)))
    spots, errors, ratios = map(np.concatenate, zip(*rows, strict=True))

    hidden = (
        imaging.psf.volume(1.0, n_axes) * typical_count(model, len(movie)) / model.region.volume
    )
    p_detect = np.mean(passing) * (1 - imaging.brightness.blink) * math.exp(-hidden / 2)
    sensor = PointSensor(
        p_detect=float(max(_BEST_P_DETECT * p_detect, _LEAST_P_DETECT)),
        clutter_rate=noise_peaks(threshold) * math.prod(movie.shape),
        # Noise peaks are placed worse than targets, so each counts by its chance of being a target.
        noise_sd=math.sqrt(np.average(errors**2, weights=expit(ratios))) if len(spots) else sigma,
        axial_error=_axial_error(spots, imaging.psf),
    )
    columns = {"brightness": spots["brightness"], POSITION_SD: errors, EVIDENCE: ratios}
    columns |= shape_columns(imaging.psf, spots["marks"])
    return Detections(frame=spots["image"], position=spots["position"], columns=columns), sensor


class _TypicalSpot:
    """The brightness of a spot of typical age, and the z-scores that follow from it."""

    def __init__(self, imaging: SpotImaging, age: int, n_axes: int) -> None:
        brightness = imaging.brightness
        variance = brightness.sd**2
        for _ in range(age):
            variance = brightness.persistence**2 * variance + brightness.step_sd**2
        self.imaging, self.mean = imaging, brightness.mean
        self.sd = max(math.sqrt(variance), _MODEL_ERROR * self.mean)
        self._kernel, self._n_axes = imaging.psf.kernel(n_axes).ravel(), n_axes

    def scores(self, variance: Array, frame: int) -> tuple[Array, Array]:
        """Mean and spread of a spot's z-score where the empty pixels have this variance."""
        light = self.mean * self.imaging.fading(frame) * self._kernel
        # A Poisson log ratio is near the Gaussian one with a third of the spot's own noise.
        noise = np.asarray(variance)[..., None] + self.imaging.gain * light / 3
        squared = np.sum(light**2 / noise, axis=-1)
        spread = self.sd / self.mean
        if self.imaging.shapes.marks:
            # Their scores are nearer to log-normal, and it is the lower tail that counts.
            log_sd = math.sqrt(math.log1p(spread**2) + self.imaging.shapes.width_sd**2)
            spread = -math.expm1(-_TAIL_SDS * log_sd) / _TAIL_SDS
        # Fitting the position adds a degree of freedom for each axis.
        return np.sqrt(squared + self._n_axes), np.sqrt(1 + squared * spread**2)


def _placed_at_the_ends(prepared: ResidualImage, spots: Array, prior: SpotPrior) -> Array:
    """`spots`, with those by the first or last slice refitted under a `prior` on their light.

    By its pixels alone, a spot that shines in from beyond is much like a dim one inside.
    """
    depth, settled = spots["position"][:, Z_AXIS], spots
    outer = np.minimum(depth, prepared.excess.shape[1] - 1 - depth) < prepared.axial_sigma / 2
    for _ in range(_SETTLING_FITS if outer.any() else 0):
        settled = refit_spots(prepared, settled, prior, 0.0)
    settled["z"] = spots["z"]
    return np.where(outer, settled, spots)


def _sample_variances(variance: Array) -> Array:
    picked = variance.ravel()[np.linspace(0, variance.size - 1, _SAMPLED_PIXELS).astype(int)]
    seen = picked[picked < IGNORED_VARIANCE / 2]
    return seen if len(seen) else picked


def _axial_error(spots: Array, psf: Psf) -> float:
    """The usual error of z over that of x."""
    if spots["position"].shape[1] <= Z_AXIS:
        return 1.0
    ratios = spots["position_sd"][:, Z_AXIS] / np.sqrt(position_variance(spots))
    return (
        float(np.quantile(ratios, _AXIAL_QUANTILE)) if len(spots) else psf.axial_sigma / psf.sigma
    )


def _position_errors(prepared: ResidualImage, spots: Array) -> Array:
    sigma, places = prepared.sigma * widening(spots), spots["position"] * roundness(prepared)
    distance, nearest = KDTree(places).query(places, k=[2])
    overlap = np.exp(-(distance[:, 0] ** 2) / 2 / (sigma**2 + np.r_[sigma, 0][nearest[:, 0]] ** 2))
    variance = position_variance(spots) * (1 + FAINT_EXCESS / spots["z"] ** 2)
    variance /= np.maximum(1 - overlap, 1 / _PAIR_EXCESS)
    return np.asarray(np.sqrt(np.minimum(variance, sigma**2) + (_MODEL_ERROR * sigma) ** 2))
