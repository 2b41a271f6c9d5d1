"""The links of targets in a movie that no point stands for, of which a posterior says nothing."""

import numpy as np
from scipy.special import ndtr, ndtri

from trackbench.analysis.fit_check import FitCheck
from trackbench.assessment.points import LinkedPoints, sampled
from trackbench.assessment.second_opinion import second_opinion
from trackbench.inference.neighbours import nearest_in_frame
from trackbench.models.imaging import Mark
from trackbench.models.model import Model
from trackbench.support.arrays import Array

# A peak within this many widths of a tracked spot is a misfit of its shape.
MISFIT_SIGMAS = 2.5
# A spot this many standard errors high is followed half of the time, and the chance rises over
# this width. Both were measured on simulated movies of seeds below 100, at an SNR of 1 to 2.
# `python -m benchmarks.refit_assessment dimness` fits them again.
HALF_FOLLOWED = 2.8
RISE = 0.5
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


def too_dim(brightness: Mark, errors: Array) -> float:
    """The share of spots that are too dim to follow, by their distribution of `brightness`.

    `errors` are the standard errors of a spot's brightness in some typical frames.
    """
    cut = ndtr((brightness.floor - brightness.mean) / brightness.sd) if brightness.sd else 0.0
    light = brightness.mean + brightness.sd * ndtri(min(cut, 0.5) * (1 - _QUANTILES) + _QUANTILES)
    return float(np.mean(ndtr((HALF_FOLLOWED - light / errors[:, None]) / RISE)))
