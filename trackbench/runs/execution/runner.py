"""One tracker on one scene: calibrate and detect if needed, track, tidy up and score."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trackbench.data import Detections, Estimate, Observations, Scene, Tracks
from trackbench.errors import InputError
from trackbench.models.shared_motion import SharedMotion
from trackbench.protocols import OnlineTracker
from trackbench.runs.config.jobs import Job
from trackbench.runs.config.pairs import content_of, refuse_if_impossible
from trackbench.runs.execution.calibrating import (
    CalibratedScene,
    calibrate_once,
    model_of_detections,
    without_model,
)
from trackbench.runs.execution.meter import Meter, Watcher
from trackbench.runs.execution.oracle import oracle_tracks
from trackbench.runs.execution.resuming import StepLedger
from trackbench.runs.execution.tidy import (
    as_detections,
    as_estimate,
    check_tracks,
    fill_gaps,
    in_frames,
    with_boxes,
)
from trackbench.runs.storage.checkpoints import Checkpoints
from trackbench.support.arrays import Array
from trackbench.support.checkpoints import keeping_steps

if TYPE_CHECKING:
    from trackbench.assessment.assess import Assessment

# What another program was told.
ELSEWHERE = "not known (tracked elsewhere)"


@dataclass(frozen=True, eq=False)
class Outcome:
    """Tracks and detections are in the user's frame numbers. `told` is what the tracker knew,
    and `shared` the motion of all targets in the model that it was told. If the run is to be
    assessed, `seen` is what it was given, with the movie that any detections came from. `algo` is
    the tracker's name.
    """

    scene: Scene
    estimate: Estimate
    told: str
    detections: Detections | None = None
    metrics: dict[str, float | None] = field(default_factory=dict)
    oracle: Tracks | None = None
    shared: SharedMotion | None = None
    seen: Observations | None = None
    assessment: "Assessment | None" = None
    algo: str = ""

    @property
    def frames(self) -> Array:
        return frames_of(self.scene)


def frames_of(scene: Scene) -> Array:
    """The user's number for each frame."""
    numbers = scene.frame_numbers
    return np.arange(scene.observations.n_frames) if numbers is None else numbers


def check_pair(job: Job) -> None:
    """Refuse a pair that is known to be impossible before its scene is built."""
    scenario = job.scenario.build()
    content, n_axes = getattr(scenario, "content", None), getattr(scenario, "n_axes", None)
    # Told nothing, a tracker takes the frames for whatever the calibration finds in them.
    content = None if job.calibrate and content != "points" else content
    for part in filter(None, (job.algo, job.detector)):
        refuse_if_impossible(part.build(), part.name, job.scenario.name, content, n_axes)


def check_observations(job: Job, seen: Observations) -> None:
    """Refuse a tracker, or the detector that it needs, that cannot use these observations.

    Before calibration it is not known what a movie shows, so only its axes are checked.
    """
    is_unknown = seen.needs_calibration and seen.movie is not None
    content = None if is_unknown else content_of(seen)
    tracker = job.algo.build()
    is_learned = not seen.needs_calibration and seen.model.learned
    scene = (job.scene_name, content, seen.n_axes, is_learned)
    refuse_if_impossible(tracker, job.algo.name, *scene)
    if job.detector and _needs_detector(tracker, seen):
        detector = job.detector.build()
        refuse_if_impossible(detector, job.detector.name, *scene)
    if hasattr(tracker, "check_observations"):
        tracker.check_observations(seen)


def prepare_scene(
    job: Job, scene: Scene, shared: Path | None = None, checkpoints: Checkpoints | None = None
) -> CalibratedScene:
    """The stages between building a scene and tracking it: refusals first, then calibration.

    Args:
        job: The run. With `job.calibrate`, the scene's own model is withheld.
        scene: As its scenario built it.
        shared: The file in which all runs of this scene keep their one calibration.
        checkpoints: Where this run keeps it, in case it is interrupted.

    Returns:
        The scene as the tracker is to be given it, and what its calibration cost.
    """
    given = without_model(scene) if job.calibrate else scene
    check_observations(job, given.observations)
    return calibrate_once(given, shared, checkpoints)


def _needs_detector(tracker: Any, seen: Observations) -> bool:
    return tracker.reads in ("points", "both") and seen.detections is None


def _off_the_clock(observations: Observations, meter: Meter) -> Observations:
    """Frames that are rendered or read on demand cost the tracker no time."""
    movie = observations.movie
    if movie is None:
        return observations

    def read(frame: int) -> Array:
        with meter.paused():
            return movie.read(frame)

    return replace(observations, movie=replace(movie, read=read))


def _detected(seen: Observations, job: Job, meter: Meter) -> tuple[Observations, dict[str, Any]]:
    """`seen` with the detector's points and sensor, and the time to fit one if it gives none."""
    assert job.detector is not None
    found = job.detector.build().detect(seen)
    if not isinstance(found, Observations):
        found = replace(seen, detections=as_detections(found, seen))
    if found.model.sensor is not None or found.detections is None:
        return found, {}
    fitting = Meter(Watcher())
    with meter.paused(), fitting.running():
        model = model_of_detections(found)
    return replace(found, model=model), {"calibration_s": fitting.readings()["runtime_s"]}


def _with_modes(estimate: Estimate, seen: Observations, scene: Scene) -> Estimate:
    """With their summary. The shared smoother finds the modes for a linker that gives none."""
    if len(seen.model.motion.shares) == 1:
        return estimate
    from trackbench.inference.modes import even_speeds, in_physical_units, mode_summary

    tracks = estimate.tracks
    if "mode" not in tracks.columns and seen.detections is not None and seen.model.sensor:
        from trackbench.inference.association.prepared import smooth_tracks

        tracks = replace(smooth_tracks(tracks, seen), position=tracks.position)
    summary = mode_summary(seen.model, tracks) | dict(estimate.summary)
    if (movie := scene.observations.movie) is not None:
        summary |= even_speeds(summary, seen.model, tracks, movie)
        summary |= in_physical_units(summary, movie.pixel_size_um, movie.frame_time_s)
    else:
        given = scene.conventions
        unit_um = given.unit_um if given.has_one_unit(seen.n_axes) else None
        summary |= in_physical_units(summary, unit_um, given.frame_time_s)
    return replace(estimate, tracks=tracks, summary=summary)


def _across_dark_spells(estimate: Estimate, tracker: Any, seen: Observations) -> Estimate:
    """The second stage, for a calibrated model and a tracker that states its links' probability."""
    calibration = getattr(seen.model, "calibration", None)
    is_ruled_out = getattr(calibration, "dark_spells", False) is False
    if is_ruled_out or "link_probability" not in estimate.tracks.columns:
        return estimate
    from trackbench.calibration.dark_spells import join_dark_spells

    return join_dark_spells(estimate, seen, getattr(tracker, "max_gap", None))


def run_tracker(
    job: Job, scene: Scene, watcher: Watcher, checkpoints: Checkpoints | None = None
) -> Outcome:
    """Track a scene that has its model. The only metrics are the time and memory that it took."""
    check_observations(job, scene.observations)
    tracker, meter = job.algo.build(), Meter(watcher)
    seen = _off_the_clock(scene.observations, meter)
    resets = scene.scoring.reset_distance is not None and isinstance(tracker, OnlineTracker)
    metrics: dict[str, Any] = {}
    with meter.running(), keeping_steps(StepLedger(checkpoints, meter) if checkpoints else None):
        if resets:
            from trackbench.runs.execution.resets import track_with_resets

            result, metrics = track_with_resets(
                tracker, replace(scene, observations=seen), job.seed
            )
        else:
            if _needs_detector(tracker, seen):
                seen, metrics = _detected(seen, job, meter)
            seen = replace(seen, movie=None) if tracker.reads == "points" else seen
            result = tracker.track(seen, job.seed)
    estimate = as_estimate(result)
    check_tracks(estimate.tracks, seen)
    used = seen.detections if seen.movie is None or tracker.reads == "both" else None
    tracks = fill_gaps(with_boxes(estimate.tracks, used))
    if job.smooth and used is not None:
        with meter.running():
            from trackbench.inference.association.prepared import smooth_tracks

            tracks = smooth_tracks(tracks, seen)
    tracks = tracks.take(seen.model.in_field(tracks.position))
    estimate = _with_modes(replace(estimate, tracks=tracks), seen, scene)
    with meter.running():
        estimate = _across_dark_spells(estimate, tracker, seen)
    told, motion = str(getattr(tracker, "told", None) or seen.told), seen.model.motion.kind
    if motion not in getattr(tracker, "motions", (motion,)):
        told += ", modes merged" if motion == "switching" else ", motion linearised"
    # A filter states no probabilities, and the second opinion alone knows only spots and points.
    asks = getattr(tracker, "assessed", False) and content_of(seen) in ("spots", "points")
    is_assessed = ("link_probability" in tracks.columns or asks) and not resets
    return Outcome(
        scene,
        replace(estimate, tracks=in_frames(estimate.tracks, scene.frame_numbers)),
        f"{told}, reset to the truth after each failure" if resets else told,
        None if used is None else in_frames(used, scene.frame_numbers),
        metrics | meter.readings(),
        shared=seen.model.shared,
        seen=replace(seen, movie=scene.observations.movie) if is_assessed else None,
        algo=job.algo.name.lower(),
    )


def scores_on(
    scene: Scene, tracks: Tracks, only: list[str] | None = None
) -> dict[str, float | None]:
    """On scenes of points, links are scored on the detections; otherwise on the tracks."""
    from trackbench.metrics import score_tracks
    from trackbench.metrics.distractors import without_distractors

    if scene.truth is None:
        raise InputError("the scene has no truth to score against: give one")
    if scene.annotations is not None:
        tracks = without_distractors(scene.annotations, tracks)
    seen, frames = scene.observations, frames_of(scene)
    if seen.movie is not None or seen.detections is None or scene.origin is None:
        return score_tracks(scene.truth, tracks, scene.scoring, frames=frames, only=only)
    points = in_frames(seen.detections, frames)
    return score_tracks(
        scene.truth,
        tracks,
        scene.scoring,
        frames=frames,
        origin=scene.origin,
        detections=points,
        only=only,
    )


def scored(outcome: Outcome, seed: int) -> Outcome:
    """`outcome` with its scores and the oracle's tracks, where there is a truth."""
    from trackbench.metrics import warn_if_misaligned

    scene, tracks = outcome.scene, outcome.estimate.tracks
    if scene.truth is None:
        return outcome
    if scene.observations.model.learned or outcome.told == ELSEWHERE:
        warn_if_misaligned(scene.truth, tracks, scene.scoring)
    metrics = scores_on(scene, tracks) | outcome.metrics
    return replace(outcome, metrics=metrics, oracle=oracle_tracks(scene, seed))
