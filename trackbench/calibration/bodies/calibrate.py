"""A model of animals, or other oriented bodies, from their movie alone.

What stays still is the background. Blobs of the usual size are single bodies, and their poses in
pairs of frames give the template and the motion.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree
from scipy.special import ndtri

from trackbench.calibration.bodies.appearance import (
    LEAST_NOISE,
    fit_student,
    learn_backdrop,
    learn_imaging,
)
from trackbench.calibration.bodies.gaussians import gaussians_explain
from trackbench.calibration.maximum import spread_rows
from trackbench.data import Movie
from trackbench.detection.blobs import bodies_in, find_blobs
from trackbench.errors import InputError
from trackbench.models.bodies import BODY_LEVEL, Backdrop, BodyMotion
from trackbench.models.model import Model, Region
from trackbench.models.population import Population
from trackbench.support.arrays import Array

# Enough frames for a median to show the background.
FIRST_FRAMES = 9
# The template and the motion are learned from this many pairs of frames.
TRAINING_PAIRS = 40
# A location and a scale need this many steps.
FEWEST_STEPS = 3

# A body stands this many standard deviations of the noise clear of the background.
LEAST_CONTRAST = 8.0
# It covers more pixels than a blurred spot.
LEAST_AREA = 40.0
# It is also longer for its width.
LEAST_ELONGATION = 1.8

# Frames are reduced until a body covers about this many pixels.
REDUCED_AREA = 36.0

# A blob within this factor of the usual area is one whole body.
SINGLE = 1.4

# This quantile gives a body's contrast despite glints.
CONTRAST_QUANTILE = 0.95
# This one gives its area despite bodies that touch.
AREA_QUANTILE = 0.4
# An ellipse is 4 of its spreads long, and a body's thin ends add to that.
LENGTH_IN_SPREADS = 4.5

# Animals dart more than a few frames show: in this share of their steps.
DASH = 0.1
# They also turn more: by at least this standard deviation, in radians.
LEAST_TURN_SD = 0.1
# A change of count is real if it outlasts a median of this many frames.
STEADY_FRAMES = 5
# Counts that change faster than this survival allows are errors of counting.
LEAST_SURVIVAL = 0.5


class TypicalBody(NamedTuple):
    """The usual body: its strongest `contrast`, with a sign, and its size in pixels.

    `samples` are frames, each with the centres (N, 2) of its single bodies.
    """

    contrast: float
    area: float
    length: float
    elongation: float
    samples: list[tuple[Array, Array]]


def _typical_body(movie: Movie) -> TypicalBody | None:
    """None where nothing stands out from the still background."""
    frames = np.stack(
        [movie[k] for k in spread_rows(len(movie), FIRST_FRAMES).tolist()], dtype=np.float32
    )
    contrast = np.nan_to_num(frames - np.median(frames, axis=0), posinf=0, neginf=0)
    noise = np.median(np.abs(contrast)) / ndtri(3 / 4)
    clear = contrast[np.abs(contrast) > LEAST_CONTRAST * noise]
    if not len(clear):
        return None
    sign = np.sign(np.sum(clear.astype(float) ** 3)) or 1.0
    peak = float(sign * np.quantile(sign * clear[sign * clear > 0], CONTRAST_QUANTILE))
    blobs = [find_blobs(image / peak > BODY_LEVEL) for image in contrast]
    areas = np.concatenate([one.areas for one in blobs])
    _, lengths, widths = np.concatenate([one.axes() for one in blobs], axis=1)
    # Weighting by area keeps specks of noise from counting.
    area = float(np.quantile(areas, AREA_QUANTILE, weights=areas, method="inverted_cdf"))
    single = _is_single(areas / area)
    length = np.median(lengths[single])
    elongation = np.median((lengths / widths)[single])
    samples = [
        (sign * frame, one.centres[_is_single(one.areas / area)])
        for frame, one in zip(frames, blobs, strict=True)
    ]
    return TypicalBody(peak, area, float(LENGTH_IN_SPREADS * length), float(elongation), samples)


def _is_single(areas: Array) -> Array:
    return (areas > 1 / SINGLE) & (areas < SINGLE)


def shows_bodies(movie: Movie) -> bool:
    """Whether what moves in `movie` is large and elongated, and blurred spots do not explain it."""
    usual = _typical_body(movie)
    if usual is None or usual.area < LEAST_AREA or usual.elongation < LEAST_ELONGATION:
        return False
    return not gaussians_explain(usual.samples, usual.length)


def calibrate_bodies(movie: Movie) -> Model:
    """Background, template, motion and numbers of the bodies that move in `movie`."""
    usual = _typical_body(movie)
    if usual is None:
        raise InputError(
            "no moving body stands out from the background: use a longer movie from a still "
            "camera, or scenario.calibration.content=spots"
        )
    reduction = max(1, round((usual.area / REDUCED_AREA) ** 0.5))
    firsts = spread_rows(len(movie) - 1, TRAINING_PAIRS).tolist()
    frames = [movie[k] for k in firsts]
    backdrop = learn_backdrop(frames, reduction)
    poses, counts = zip(*(_find_poses(image, backdrop, usual) for image in frames), strict=True)
    later = [_find_poses(movie[k + 1], backdrop, usual)[0] for k in firsts]
    steps = np.vstack([_steps(*pair, usual.length) for pair in zip(poses, later, strict=True)])
    if len(steps) < FEWEST_STEPS:
        raise InputError(
            "too few bodies could be followed from one frame to the next to learn their look: "
            "use a longer movie, in which some stand alone and move less than their length"
        )
    # The head is the end that leads.
    backwards = np.array([0, 0, np.pi * (np.median(steps[:, 0]) < 0)])
    imaging = learn_imaging(backdrop, frames, [one + backwards for one in poses], usual.length)
    population = _population(counts, len(movie))
    return Model(Region.of_image(movie.shape), _motion(steps, reduction), population, imaging)


def _find_poses(image: Array, backdrop: Backdrop, usual: TypicalBody) -> tuple[Array, int]:
    """The poses of a frame's single bodies, and the number of all its bodies."""
    blobs = find_blobs(backdrop.contrast(image) / usual.contrast > BODY_LEVEL)
    areas = blobs.areas * backdrop.reduction**2 / usual.area
    poses = np.column_stack([backdrop.to_full(blobs.centres), blobs.axes()[0]])
    return poses[_is_single(areas)], int(bodies_in(areas).sum())


def _steps(earlier: Array, later: Array, length: float) -> Array:
    """(along, across, turn) between poses that are each other's nearest."""
    if not len(earlier) or not len(later):
        return np.empty((0, 3))
    distance, partner = KDTree(later[:, :2]).query(earlier[:, :2])
    back = KDTree(earlier[:, :2]).query(later[partner, :2])[1]
    sure = (back == np.arange(len(earlier))) & (distance < length)
    x, y, turn = (later[partner] - earlier)[sure].T
    # A blob's two ends are easily confused, so the smaller turn is the one believed.
    turn = (turn + np.pi / 2) % np.pi - np.pi / 2
    cos = np.cos(earlier[sure, 2] + turn)
    sin = np.sin(earlier[sure, 2] + turn)
    return np.column_stack([cos * x + sin * y, cos * y - sin * x, turn])


def _motion(steps: Array, reduction: int) -> BodyMotion:
    location, scale = fit_student(steps, least_scale=LEAST_NOISE)
    # The spread of a Student-t with four degrees of freedom is √2 times its scale.
    spread = np.maximum(2**0.5 * scale, [reduction / 2, reduction / 2, LEAST_TURN_SD])
    along, across, turn = map(float, spread)
    return BodyMotion(along, across, turn, advance=abs(float(location[0])), dash=DASH)


def _population(counts: Sequence[int], n_frames: int) -> Population:
    """Births balance deaths, at the rate at which the count changes for more than a moment."""
    steady = median_filter(counts, size=STEADY_FRAMES, mode="nearest")
    count = max(float(np.median(counts)), 1.0)
    births = max(float(np.abs(np.diff(steady)).sum()), 1.0) / 2 / n_frames
    return Population(max(1 - births / count, LEAST_SURVIVAL), births, count)
