"""What every tracker and scenario must do. The built-in ones pass; call these from your own tests.

Each check raises AssertionError with what is wrong.
"""

from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np

from trackbench.data import Movie, Observations, Scene, Tracks
from trackbench.protocols import Scenario, Tracker
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.composer import Composer
from trackbench.runs.config.jobs import Job
from trackbench.runs.config.pairs import content_of, why_not
from trackbench.runs.execution.calibrating import calibrated
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.runner import run_tracker, scores_on
from trackbench.runs.execution.tidy import BrokenContract, check_tracks
from trackbench.support.arrays import Array

# Short and easy. A tracker meets the first that it can track.
SCENES: dict[str, dict[str, Any]] = {
    "spots": {"scenario": "crossing", "scenario.snr_db": 16, "scenario.density": 2},
    "points": {"scenario": "gress2012", "scenario.n_targets": 10},
    "patches": {"scenario": "vo2009", "scenario.snr_db": 10},
    "bodies": {"scenario": "ants"},
}
N_FRAMES, SEED = 12, 1
LEAST_F1 = 0.25


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise BrokenContract(otherwise)


def _arrays(observations: Observations) -> list[Array]:
    """Copies of the data that a tracker is given."""
    movie, points = observations.movie, observations.detections
    frames = [] if movie is None else [np.array(movie[0]), np.array(movie[-1])]
    return frames + ([] if points is None else [points.frame.copy(), points.position.copy()])


def _rows(tracks: Tracks | None) -> list[Array]:
    return [] if tracks is None else [tracks.frame, tracks.track_id, tracks.position]


def _equal(first: list[Array], second: list[Array]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _without_targets(scene: Scene) -> Scene:
    """The same scene with no detections, or with frames that show only their median."""
    seen = scene.observations
    if seen.movie is not None:
        frames = seen.movie.to_array()
        seen = replace(seen, movie=Movie.from_array(np.full_like(frames, np.median(frames))))
    if seen.detections is not None:
        seen = replace(seen, detections=seen.detections.take(np.empty(0, int)))
    return replace(scene, observations=seen, origin=None)


def _tracks(job: Job, scene: Scene) -> Tracks:
    return run_tracker(job, scene, Watcher()).estimate.tracks


def check_tracker(tracker: str | Tracker, **settings: Any) -> None:
    """Check a tracker, given by name and settings or as an object.

    It must survive pickling; return well-formed tracks that lie on the targets of an easy scene;
    leave its observations unchanged; give the same tracks for the same seed; and run on a scene
    in which there is nothing to see.
    """
    composer = Composer(Catalog())
    algo = composer.choose("algo", tracker, settings)
    usable = [values for content, values in SCENES.items() if not why_not(algo.build(), content)]
    _require(usable, f"the tracker accepts none of {', '.join(SCENES)} in two dimensions")
    values = usable[0] | {"scenario.n_frames": N_FRAMES, "seed": SEED}
    job = composer.job(values, algo=algo)
    job = replace(job, algo=replace(algo, instance=_pickled_copy(algo.build())))
    scene: Scene = job.scenario.build().build(SEED)
    # Resets to the truth would hide a tracker's faults.
    scene = replace(scene, scoring=replace(scene.scoring, reset_distance=None))
    given = _arrays(scene.observations)
    first = _tracks(job, scene)
    _require(_equal(given, _arrays(scene.observations)), "the tracker changed its observations")
    _require(
        _equal(_rows(first), _rows(_tracks(job, scene))),
        "the same seed gave other tracks: draw from np.random.default_rng(seed), and keep no state",
    )
    _require(
        (scores_on(scene, first)["f1"] or 0) >= LEAST_F1,
        "the tracks miss the targets of an easy scene: x is the column, and frames count from 0",
    )
    _tracks(job, _without_targets(scene))


def _pickled_copy(plugin: Any) -> Any:
    try:
        return cloudpickle.loads(cloudpickle.dumps(plugin))
    except Exception as error:
        raise BrokenContract(f"it cannot be pickled, as parallel sweeps need: {error}") from error


def check_scenario(scenario: str | Scenario, **settings: Any) -> None:
    """Check a scenario, given by name and settings or as an object.

    It must survive pickling; hold what its `content` says; have a well-formed truth; and give the
    same scene for the same seed.
    """
    maker = _pickled_copy(Composer(Catalog()).choose("scenario", scenario, settings).build())
    scene, again = maker.build(SEED), maker.build(SEED)
    _require(isinstance(scene, Scene), f"build() returned {type(scene).__name__}, not a Scene")
    seen = scene.observations
    _require(seen.movie is not None or seen.detections is not None, "the scene has nothing to see")
    _require(seen.movie is None or len(seen.movie) == seen.n_frames, "n_frames is not the movie's")
    declared = getattr(maker, "content", None)
    held = content_of(calibrated(scene).observations)
    _require(declared in (None, held), f"it holds {held}, not {declared}")
    if scene.origin is not None:
        _require(len(scene.origin) == len(seen.detections or ()), "origin needs a row a detection")
    if scene.truth is not None and scene.frame_numbers is None:
        check_tracks(scene.truth, seen)
    first, second = (_arrays(one.observations) + _rows(one.truth) for one in (scene, again))
    _require(_equal(first, second), "the same seed gave another scene: draw from the seed alone")
