"""Student-t background and template, learned by EM (Khan et al., section VI-A)."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import stdtrit

from trackbench.models.bodies import DEGREES_OF_FREEDOM, Backdrop, BodyImaging, reduce_frame
from trackbench.support.arrays import Array

EM_STEPS = 12

# The template reaches as far as this share of its strongest contrast.
TEMPLATE_EDGE = 0.12

# Pixels are far from independent: a typical body is worth at most this log ratio.
MOST_LOG_RATIO = 80.0

# The template is sought this many body lengths each way, since poses are a little off.
TEMPLATE_REACH = 0.75

# A noiseless or saturated pixel must not be infinitely sure of itself: a share of the range.
LEAST_NOISE = 1e-3


def fit_student(samples: Array, least_scale: float) -> tuple[Array, Array]:
    """The likeliest location and scale of each pixel, over the first axis of `samples`."""
    location = np.median(samples, axis=0)
    scale = np.median(np.abs(samples - location), axis=0) / stdtrit(DEGREES_OF_FREEDOM, 3 / 4)
    scale = np.maximum(scale, least_scale)
    for _ in range(EM_STEPS):
        squares = ((samples - location) / scale) ** 2
        weights = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + squares)
        location = (weights * samples).sum(axis=0) / weights.sum(axis=0)
        variance = (weights * (samples - location) ** 2).mean(axis=0)
        scale = np.maximum(np.sqrt(variance), least_scale)
    return location, scale


def learn_backdrop(frames: Sequence[Array], reduction: int) -> Backdrop:
    """The background of frames in which no pixel is covered most of the time."""
    samples = np.stack([reduce_frame(frame, reduction) for frame in frames])
    missing = ~np.isfinite(samples)
    if missing.any():
        usual = np.ma.median(np.ma.array(samples, mask=missing), axis=0).filled(0)
        samples = np.where(missing, usual, samples)
    level, scale = fit_student(samples, least_scale=LEAST_NOISE * (float(np.ptp(samples)) or 1.0))
    return Backdrop(reduction, level, np.maximum(scale, np.median(scale)))


def _warp(backdrop: Backdrop, image: Array, poses: Array, half: int) -> Array:
    """W⁻¹: the square of a reduced `image` around each pose, as (poses, across, along)."""
    across, along = np.mgrid[-half : half + 1, -half : half + 1]
    x, y = backdrop.to_reduced(poses[:, :2]).T[..., None, None]
    cos = np.cos(poses[:, 2, None, None])
    sin = np.sin(poses[:, 2, None, None])
    points = [y + sin * along + cos * across, x + cos * along - sin * across]
    return np.asarray(map_coordinates(image, points, order=1, mode="nearest"))


def learn_imaging(
    backdrop: Backdrop, frames: Sequence[Array], poses: Sequence[Array], length: float
) -> BodyImaging:
    """The look of bodies about `length` pixels long, from their `poses` (N, 3) in each frame."""
    from scipy.stats import t as student

    half = int(np.ceil(TEMPLATE_REACH * length / backdrop.reduction))
    views = zip(map(backdrop.contrast, frames), poses, strict=True)
    seen = np.concatenate(
        [_warp(backdrop, np.nan_to_num(image), here, half) for image, here in views]
    )
    noise = _warp(backdrop, backdrop.scale, np.concatenate(poses), half)
    template, scale = fit_student(seen, least_scale=float(np.median(noise)))

    strong = np.abs(template) > TEMPLATE_EDGE * np.abs(template).max()
    rows, columns = np.nonzero(strong)
    box = np.s_[..., rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    ratios = student.logpdf(seen, DEGREES_OF_FREEDOM, template, scale)
    ratios -= student.logpdf(seen, DEGREES_OF_FREEDOM, 0, noise)
    log_ratio = max(float(np.median(ratios[box].sum(axis=(1, 2)))), 1.0)
    temper = min(1.0, MOST_LOG_RATIO / log_ratio)
    centre = (float(half - columns.min()), float(half - rows.min()))
    return BodyImaging(backdrop, template[box], scale[box], centre, temper, temper * log_ratio)
