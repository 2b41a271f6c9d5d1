"""One tracker on one scene: detect if needed, track, tidy up and score."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trackbench.arrays import Array
from trackbench.data import Detections, Estimate, Observations, Scene
from trackbench.protocols import OnlineTracker
from trackbench.runs.jobs import Job
from trackbench.runs.meter import Meter
from trackbench.runs.pairs import content_of, refuse_if_impossible
from trackbench.runs.tidy import as_estimate, check_tracks, fill_gaps, in_frames


@dataclass(frozen=True, eq=False)
class Outcome:
    """Tracks and detections are in the user's frame numbers. `told` is what the tracker knew."""

    scene: Scene
    estimate: Estimate
    told: str
    detections: Detections | None = None
    metrics: dict[str, float | None] = field(default_factory=dict)

    @property
    def frames(self) -> Array:
        numbers = self.scene.frame_numbers
        return np.arange(self.scene.observations.n_frames) if numbers is None else numbers


def build_scene(job: Job) -> Scene:
    """The job's scene. A pair that is known to be impossible is refused before any work."""
    scenario = job.scenario.build()
    content = getattr(scenario, "content", None)
    refuse_if_impossible(job.algo.build(), job.algo.name, job.scenario.name, content)
    scene: Scene = scenario.build(job.seed)
    return scene


def _off_the_clock(observations: Observations, meter: Meter) -> Observations:
    """Frames that are rendered or read on demand cost the tracker no time."""
    movie = observations.movie
    if movie is None:
        return observations

    def read(frame: int) -> Array:
        with meter.paused():
            return movie.read(frame)

    return replace(observations, movie=replace(movie, read=read))


def _as_points(observations: Observations, job: Job) -> Observations:
    if observations.detections is None:
        assert job.detector is not None
        observations = job.detector.build().detect(observations)
    return replace(observations, movie=None)


def run_tracker(job: Job, scene: Scene, on_compile: Callable[[], None] | None = None) -> Outcome:
    """Track the scene, with the time and memory that it took as the only metrics."""
    tracker, meter = job.algo.build(), Meter(on_compile)
    seen = _off_the_clock(scene.observations, meter)
    n_axes = 2 if seen.detections is None else seen.detections.position.shape[1]
    refuse_if_impossible(tracker, job.algo.name, job.scenario.name, content_of(seen), n_axes)
    resets = scene.scoring.reset_distance is not None and isinstance(tracker, OnlineTracker)
    metrics: dict[str, Any] = {}
    with meter.running():
        if resets:
            from trackbench.runs.resets import track_with_resets

            result, metrics = track_with_resets(
                tracker, replace(scene, observations=seen), job.seed
            )
        else:
            seen = _as_points(seen, job) if tracker.reads == "points" else seen
            result = tracker.track(seen, job.seed)
    estimate = as_estimate(result)
    check_tracks(estimate.tracks, seen)
    tracks = in_frames(fill_gaps(estimate.tracks), scene.frame_numbers)
    used = seen.detections if seen.movie is None else None
    told = str(getattr(tracker, "told", None) or seen.told)
    return Outcome(
        scene,
        replace(estimate, tracks=tracks),
        f"{told}, reset to the truth after each failure" if resets else told,
        None if used is None else in_frames(used, scene.frame_numbers),
        metrics | meter.readings(),
    )


def scored(outcome: Outcome) -> Outcome:
    """`outcome` with its scores, where there is a truth."""
    from trackbench.metrics import score_tracks

    scene, tracks = outcome.scene, outcome.estimate.tracks
    if scene.truth is None:
        return outcome
    # On scenes of frames, every tracker's links are matched to the truth in the same way.
    on_detections = scene.observations.movie is None and scene.origin is not None
    scores = score_tracks(
        scene.truth,
        tracks,
        scene.scoring,
        frames=outcome.frames,
        origin=scene.origin if on_detections else None,
        detections=outcome.detections if on_detections else None,
    )
    return replace(outcome, metrics=scores | outcome.metrics)
