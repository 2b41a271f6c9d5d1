"""The links of targets in a movie that no point stands for, of which a posterior says nothing."""

import numpy as np
from scipy.special import ndtr, ndtri

from trackbench.analysis.fit_check import FitCheck
from trackbench.assessment.points import LinkedPoints, sampled
from trackbench.assessment.second_opinion import second_opinion
from trackbench.data import Observations
from trackbench.inference.neighbours import nearest_in_frame
from trackbench.models.imaging import Mark
from trackbench.models.model import Model
from trackbench.support.arrays import Array

# A peak within this many widths of a tracked spot is a misfit of its shape.
MISFIT_SIGMAS = 2.5
# The tracker that follows the dimmest spots, since it weighs the pixels of whole paths.
MOST_SENSITIVE = "rjmcmc"
# It follows half of the spots that stand still and are this many standard errors high. This and
# the next two were measured on `crossing` and `vesicles`, with seeds below 100.
# `python -m benchmarks.refit_assessment dimness` fits them again.
HALF_FOLLOWED = 1.1
# A spot has to be this many standard errors higher for each unit of its `step_entropy`.
ENTROPY_COST = 0.4
# The probability that a spot is followed rises over this many standard errors.
RISE = 1.05
# Behind the detector, which drops the dimmest peaks, a spot has to be this much higher.
DETECTOR_COST = 0.45
# Any other tracker gains nothing from a smooth path, and follows half of the spots of this height.
PLAIN_HALF_FOLLOWED = 2.8
# Its probability rises over this many standard errors.
PLAIN_RISE = 0.5
# The height, in standard errors, at which a dim spot's error of position is taken.
DIM_HEIGHT = 3.0
# A Kalman filter is steady after this many frames.
FILTER_STEPS = 20
_QUANTILES = (np.arange(64) + 0.5) / 64


def untracked_links(points: LinkedPoints, fit: FitCheck, model: Model, sigmas: Array) -> float:
    """Links that end on a peak of the residual, as a share of all links in the frames checked.

    Noise has peaks too, but they do not recur nearby in the next frame.
    """
    points = points.take(np.isin(points.frame, fit.frames))
    peaks = fit.peaks
    distances, _ = nearest_in_frame(
        (peaks.frame, peaks.position / sigmas), (points.frame, points.position / sigmas)
    )
    peaks = peaks.take(distances[:, 0] >= MISFIT_SIGMAS)
    points = points.joined(LinkedPoints.untracked(peaks, model))
    is_peak = np.arange(len(points.frame)) >= len(points.frame) - len(peaks)
    rows = sampled(points)
    opinion, is_peak = second_opinion(points.take(rows), model.region.volume), is_peak[rows]
    untracked = opinion.probability[is_peak[opinion.tail] | is_peak[opinion.head]].sum()
    return float(untracked / (opinion.probability.sum() + 1))


def step_entropy(model: Model, sigma: float) -> float:
    """The log of the number of places where a dim spot of this `sigma` may be in the next frame.

    It is half the log determinant of a steady Kalman filter's innovation variance, over that of
    the measurement: near 0 on a smooth path, and more for a spot that diffuses. A track has to pay
    this much in each frame from the evidence of its light.
    """
    error = 2 * (sigma / DIM_HEIGHT) ** 2
    entropies = []
    for mode in model.motion.linear_modes()[0]:
        transition, noise = mode.axis_matrices(0)
        covariance = noise
        for _ in range(FILTER_STEPS):
            gain = covariance[0] / (covariance[0, 0] + error)
            covariance = covariance - np.outer(gain, covariance[0])
            covariance = transition @ covariance @ transition.T + noise
        entropies.append(np.log1p(covariance[0, 0] / error))
    return float(model.motion.shares @ entropies * model.region.n_axes / 2)


def limit_of_dimness(seen: Observations, sigma: float, algo: str) -> tuple[float, float]:
    """The height at which `algo` follows half of the spots, and the width of the rise there."""
    if algo != MOST_SENSITIVE and seen.detections is None:
        return PLAIN_HALF_FOLLOWED, PLAIN_RISE
    half = HALF_FOLLOWED + ENTROPY_COST * step_entropy(seen.model, sigma)
    return half + (0.0 if algo == MOST_SENSITIVE else DETECTOR_COST), RISE


def too_dim(brightness: Mark, errors: Array, half_followed: float, rise: float) -> float:
    """The share of spots that are too dim to follow, by their distribution of `brightness`.

    `errors` are the standard errors of a spot's brightness in some typical frames.
    """
    cut = ndtr((brightness.floor - brightness.mean) / brightness.sd) if brightness.sd else 0.0
    light = brightness.mean + brightness.sd * ndtri(min(cut, 0.5) * (1 - _QUANTILES) + _QUANTILES)
    return float(np.mean(ndtr((half_followed - light / errors[:, None]) / rise)))
