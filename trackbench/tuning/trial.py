"""One trial, in a worker that keeps its scenes and detections for the next."""

import traceback
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from trackbench.data import Movie, Observations, Scene
from trackbench.errors import InputError, InputWarning, cause_of
from trackbench.metrics.names import METRICS
from trackbench.runs.config.components import Component
from trackbench.runs.config.jobs import Job
from trackbench.runs.execution.execute import LONGEST_REASON
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.runner import check_pair, prepare_scene, run_tracker, scores_on
from trackbench.runs.storage.atomic import write_json
from trackbench.runs.storage.keys import digest
from trackbench.tuning.space import with_values

RESULT = "trial.json"
# A movie of up to this many pixels is rendered or read once, and kept.
_KEPT_PIXELS = 2**27
# Scores that agree to this many decimals are tied.
_DECIMALS = 6

# Each training scene, with its detections by each detector's settings.
_prepared: dict[str, tuple[Scene, dict[str, Any]]] = {}


@dataclass(frozen=True)
class _Remembering:
    """A detector that detects once. `found` belongs to one scene."""

    detector: Any
    found: dict[str, Any]
    key: str

    def __getattr__(self, name: str) -> Any:
        return getattr(self.detector, name)

    def detect(self, observations: Observations) -> Any:
        if self.key not in self.found:
            self.found[self.key] = self.detector.detect(observations)
        return self.found[self.key]


def _scene_key(job: Job) -> str:
    return digest(job.scenario.node(), job.seed, job.calibrate)


def _build(job: Job) -> Scene:
    check_pair(job)
    scene = job.scenario.build().build(job.seed)
    if scene.truth is None:
        raise InputError(f"{job.scene_name} has no truth to tune on: add scenario.truth=FILE")
    movie = scene.observations.movie
    if movie is not None and len(movie) * np.prod(movie.shape) <= _KEPT_PIXELS:
        frames = movie.to_array()
        # Each trial gets copies, so that none can spoil the next one's frames.
        kept: Movie = replace(movie, read=lambda frame: frames[frame].copy())
        scene = replace(scene, observations=replace(scene.observations, movie=kept))
    return prepare_scene(job, scene).scene


@dataclass(frozen=True)
class Evaluation:
    """Runs `jobs` with `values`, and writes the mean scores or the failure to `RESULT`.

    Without a `metric` it takes the scene's own, else link F1, or OSPA for unlabelled estimates.
    """

    jobs: Sequence[Job]
    values: Mapping[str, Any]
    metric: str | None
    own_metric: Component | None = None

    def __call__(self, folder: Path, watcher: Watcher) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                result = self._scores(watcher)
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            refused = isinstance(error, InputError)
            result = {"failure": cause_of(error)[:LONGEST_REASON], "refused": refused}
        write_json(folder / RESULT, result)

    def _scores(self, watcher: Watcher) -> dict[str, Any]:
        for key in _prepared.keys() - set(map(_scene_key, self.jobs)):
            del _prepared[key]
        metric, rows = self.metric, []
        for job in (with_values(job, self.values) for job in self.jobs):
            if (key := _scene_key(job)) not in _prepared:
                _prepared[key] = _build(job), {}
            scene, found = _prepared[key]
            if job.detector:
                detector = _Remembering(job.detector.build(), found, digest(job.detector.node()))
                job = replace(job, detector=replace(job.detector, instance=detector))
            outcome = run_tracker(job, scene, watcher)
            tracks = outcome.estimate.tracks
            usual = [*scene.scoring.headline, "link_f1"] if tracks.labelled else ["ospa"]
            metric = metric or usual[0]
            scores = scores_on(scene, tracks, only=["ospa", *METRICS.keys() & {metric}])
            if self.own_metric:
                scores[metric] = self.own_metric.build().score(scene.truth, tracks)
            loss = _loss(metric, self.own_metric, scores[metric], tracks.labelled)
            rows.append((loss, scores["ospa"] or 0.0, outcome.metrics["runtime_s"]))
        losses, ospas, runtimes = np.array(rows).T
        return {
            "metric": metric,
            "loss": round(float(losses.mean()), _DECIMALS),
            "ospa": round(float(ospas.mean()), _DECIMALS),
            "runtime_s": float(runtimes.max()),
        }


def loss_sign(metric: str, own: Component | None) -> int:
    """What turns a score into a loss, and back."""
    return -1 if (own.build() if own else METRICS[metric]).higher_is_better else 1


def _loss(metric: str, own: Component | None, score: float | None, labelled: bool) -> float:
    """A built-in share that is undefined, as precision is without tracks, counts as 0."""
    if score is None and not labelled:
        raise InputError(f"{metric} needs identities, and the tracker gives none: tune for ospa")
    sign = loss_sign(metric, own)
    if score is None and sign < 0 and not own:
        return 0.0
    if score is None or not np.isfinite(score):
        raise ArithmeticError(f"{metric} is undefined for these tracks")
    return sign * float(score)
