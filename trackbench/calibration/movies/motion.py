"""A movie's modes of motion and its shared motion, learned from the spots as from a table.

`steps` has measured one mode without links, which is the safer way where spots are dim. That
stands unless the spots show more.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from trackbench.calibration.maximum import Values
from trackbench.calibration.modes import Mode, rounded, with_one_motion
from trackbench.calibration.movies import steps
from trackbench.calibration.movies.assemble import CalibratedModel, assemble_model
from trackbench.calibration.movies.depth import axial_step_in_turn, axial_step_of
from trackbench.calibration.movies.sample import robust_sd
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.tables.fit import Scored
from trackbench.calibration.tables.offers import FEW
from trackbench.calibration.tables.stretches import LearnedStretches, learn_in_stretches
from trackbench.calibration.tables.table import Table
from trackbench.calibration.tables.values import PointCalibration
from trackbench.data import Movie
from trackbench.detection.spots import detect_spots
from trackbench.models.model import Model, Region
from trackbench.models.scales import step_sd, typical_count
from trackbench.models.sensor import POSITION_SD, PointSensor
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.spots import SpotImaging
from trackbench.support.arrays import Array

# Spots are sought in this many pixels, or in as many frames as hold this many, or in this many.
_PIXELS = 8_000_000
_SPOTS = 4500
_FEWEST_FRAMES = 10
# A frame is upset if it changes by this many deviations more than so many frames around it do.
_UPSET_SDS = 6.0
_FRAMES_AROUND = 9
# A volume is learned from again, up to so many times in all, while log `axial_step` moves this far.
_SCALINGS = 3
_SAME_SCALE = 0.3
_MOTION_VALUES = ("motion", *Mode._fields, "modes", "switching", "shared_motion", "survival")


def learn_motion(movie: Movie, model: CalibratedModel, given: Calibration) -> CalibratedModel:
    """`model` with the movie's modes, shared motion, intervals and blind frames."""
    imaging = model.imaging
    assert isinstance(imaging, SpotImaging)
    times = movie.frame_times
    intervals = () if times is None else tuple(np.diff(times).tolist())
    fixed = PointCalibration(**{name: getattr(given, name) for name in _MOTION_VALUES})
    model, in_view = replace(model, intervals=intervals), typical_count(model, len(movie))
    if in_view * len(movie) < FEW or in_view < 1:
        return model
    enough = min(_PIXELS / math.prod(movie.shape), _SPOTS / in_view)
    n_frames = max(int(enough), _FEWEST_FRAMES)
    if 2 * n_frames > len(movie) or model.blind_frames or _is_ever_upset(movie):
        n_frames = len(movie)
    axial_step = model.calibration.axial_step
    while True:
        detections, sensor = detect_spots(replace(movie, n_frames=n_frames), model, imaging, None)
        detections = detections.take(~np.isin(detections.frame, list(model.blind_frames)))
        if len(detections) < FEW:
            return model
        table = Table.of(detections, n_frames, intervals, model.region, model.blind_frames)
        if axial_step:
            learned, axial_step = _learn_in_depth(table, model, sensor, fixed, given.axial_step)
        else:
            learned = learn_in_stretches(table, fixed.for_learning())
        best, shared, blind = learned
        if not shared or n_frames == len(movie):
            break
        n_frames = len(movie)

    values = model.calibration.known()
    own = best.fit.own
    plain = len(own.modes) == 1 and not own.velocity_sd
    if not plain or shared or intervals or blind.sum() > len(model.blind_frames):
        values = {name: values[name] for name in values if name not in _MOTION_VALUES}
        values |= own.values() | rounded(_population(best, sensor, imaging))
        values |= rounded({"axial_step": axial_step})
    calibration = Calibration(**with_one_motion(values | given.known()))
    brightness = replace(
        imaging.brightness,
        blink=calibration.known()["blink"],
        persistence=(persistence := calibration.known()["brightness_persistence"]),
        step_sd=imaging.brightness.sd * math.sqrt(1 - persistence**2),
    )
    return replace(
        assemble_model(calibration, given, replace(imaging, brightness=brightness), movie.shape),
        shared=shared,
        intervals=intervals,
        outside=model.outside,
        blind_frames=model.blind_frames | set(np.flatnonzero(blind).tolist()),
    )


def _learn_in_depth(
    table: Table, model: Model, sensor: PointSensor, fixed: PointCalibration, given: float | None
) -> tuple[LearnedStretches, float]:
    """Learn with z scaled so that steps are alike on all axes, and take the links' `axial_step`.

    One that was measured without links may have taken a drift or a shake for the spots' own.
    """
    step = step_sd(model, table.n_frames, 0.0)
    error = math.sqrt(2) * sensor.noise_sd
    axial_step = model.motion.axial_scale
    errors = np.array([1, 1, sensor.axial_error])
    for _ in range(_SCALINGS):
        along_z = math.hypot(step * axial_step, error * sensor.axial_error)
        scale = np.array([1, 1, math.hypot(step, error) / along_z])
        # A table's points have one error for all axes.
        blend = math.sqrt(np.mean((scale * errors) ** 2))
        learned = learn_in_stretches(_scaled(table, scale, blend), fixed.for_learning())
        (recording,) = learned.best.fit.recordings
        (links,) = learned.best.links
        if given or len(links.later) < FEW:
            break
        own = recording.own_steps(links) / scale
        stated = recording.table.points.columns[POSITION_SD]
        variance = np.sum((stated[np.array(links)] / blend) ** 2, axis=0)
        _, first, second = np.intersect1d(links.later, links.earlier, return_indices=True)
        before = axial_step
        if recording.shared and len(first) >= FEW:
            axial_step = axial_step_in_turn(own[first], own[second], before)
        else:
            axial_step = axial_step_of(own, np.outer(variance, errors**2), before)
        if abs(math.log(axial_step / before)) < _SAME_SCALE:
            break
        step = math.sqrt(np.mean(own[:, :2] ** 2))
    shared = learned.shared and SharedMotion(learned.shared.steps / scale, table.region)
    return learned._replace(shared=shared), axial_step


def _scaled(table: Table, scale: Array, error_scale: float) -> Table:
    points = table.points
    region = table.region
    columns = {**points.columns, POSITION_SD: error_scale * points.columns[POSITION_SD]}
    points = replace(points, position=scale * points.position, columns=columns)
    region = Region(tuple(scale * region.low), tuple(scale * region.high))
    return replace(table, points=points, region=region)


def _population(best: Scored, sensor: PointSensor, imaging: SpotImaging) -> Values:
    """What `steps` gets wrong where it loses the spots."""
    fit = best.fit
    (recording,) = fit.recordings
    lit = (1 - imaging.brightness.blink) * fit.rates.p_detect / sensor.p_detect
    values = {
        "survival": float(np.clip(fit.rates.survival, *steps.SURVIVALS)),
        "blink": float(np.clip(1 - lit, steps.LEAST_BLINK, steps.MOST_BLINK)),
    }
    earlier, later = best.links[0]
    if recording.shared and len(later) >= FEW:
        light = recording.table.points.columns["brightness"]
        # The Cramér-Rao bound of a Gaussian spot's light, from that of its position.
        error = (light * recording.table.points.columns[POSITION_SD] / imaging.psf.sigma) ** 2 / 2
        change = robust_sd(light[later] - light[earlier]) ** 2 - 2 * np.median(error[later])
        correlation = 1 - change / (2 * imaging.brightness.sd**2)
        values["brightness_persistence"] = float(
            np.clip(correlation, *steps.BRIGHTNESS_PERSISTENCES)
        )
    return values


def _is_ever_upset(movie: Movie) -> bool:
    """Whether some frame differs from the last far more than is usual, as after a jump."""
    changes = []
    last = movie[0].astype(np.float32)
    for frame in range(1, len(movie)):
        image = movie[frame].astype(np.float32)
        changes.append(np.nan_to_num(image - last, posinf=0, neginf=0).var(dtype=float))
        last = image
    excess = changes - median_filter(changes, _FRAMES_AROUND, mode="mirror")
    return bool(excess.max() > _UPSET_SDS * robust_sd(np.diff(changes)) / math.sqrt(2))
