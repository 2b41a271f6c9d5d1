"""The Python API: `simulate`, `track`, `score` and `compare`. docs/python-api.md has examples."""

import itertools
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trackbench.data import Scene, Scoring, Tracks
from trackbench.errors import InputError, warn
from trackbench.io import PointTable, read_table
from trackbench.io.files import PathLike
from trackbench.io.tables.truth import for_scoring, on_scene, without_ignored
from trackbench.metrics import score_tracks, warn_if_misaligned
from trackbench.metrics.distractors import without_distractors
from trackbench.protocols import Scenario, Scorer, Tracker
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.components import Component
from trackbench.runs.config.composer import Composer, dotted
from trackbench.runs.config.jobs import RUN_KEYS, Options
from trackbench.runs.config.pairs import OtherContent
from trackbench.runs.config.plan import Plan, Study, expand, refuse_unused
from trackbench.runs.execution.assessing import assessed
from trackbench.runs.execution.calibrating import calibrated
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.own_metrics import own_metrics, with_own_metrics
from trackbench.runs.execution.runner import prepare_scene, run_tracker, scores_on
from trackbench.runs.storage.files import as_table
from trackbench.runs.storage.store import Store
from trackbench.support.arrays import Array
from trackbench.support.progress import showing_progress


def simulate(scenario: str | Scenario = "crossing", seed: int = 0, **settings: Any) -> Scene:
    """A scene by name, with any of its settings. `scene.truth.to_dataframe()` is its truth.

    A scene that has no model of its own, such as a file, is calibrated.
    """
    scene: Scene = Composer(Catalog()).choose("scenario", scenario, settings).build().build(seed)
    return calibrated(scene)


def _of_the_run(composer: Composer, group: str, choice: Any, keywords: Any) -> dict[str, Any]:
    """Keywords such as `smooth`, unless the chosen tracker or scene has a setting of that name."""
    return {
        key: value
        for key, value in keywords.items()
        if key.partition(".")[0] in ("detector", *RUN_KEYS)
        and not (isinstance(choice, str) and composer.takes(f"{group}.{key}", {group: choice}))
    }


def track(
    data: Scene | PathLike | Array | pd.DataFrame,
    algo: str | Tracker | None = None,
    seed: int = 0,
    **settings: Any,
) -> pd.DataFrame:
    """The table of tracks.csv, from a scene, a file, an array of frames or a table of detections.

    `settings` are the tracker's, or else `detector`, `detector.KEY`, `smooth` and `calibrate`.
    The result's `attrs` hold the runtime, the tracker's summary and any `expected_link_f1`.
    """
    composer = Composer(Catalog())
    if not isinstance(data, Scene):
        data = composer.choose("scenario", "file", {}).build().scene_of(data)
    assert isinstance(data, Scene)
    if algo:
        return _track_with(composer, data, algo, seed, settings)
    usual = composer.default_algo({}, on_points=data.observations.movie is None)
    try:
        return _track_with(composer, data, usual, seed, settings)
    except OtherContent as refusal:
        own = settings.keys() - _of_the_run(composer, "algo", usual, settings)
        instead = composer.algo_instead([f"algo.{key}" for key in own], refusal.content)
        if instead is None:
            raise
        if refusal.hint:
            warn(refusal.change_to(instead))
    return _track_with(composer, data, instead, seed, settings)


def _track_with(
    composer: Composer, data: Scene, algo: str | Tracker, seed: int, settings: dict[str, Any]
) -> pd.DataFrame:
    shared = _of_the_run(composer, "algo", algo, settings)
    own = {key: value for key, value in settings.items() if key not in shared}
    values = {"seed": seed, "algo": algo, **dotted("algo", own), **shared}
    ready = {"scenario": Component("this scene", "", {}, data)}
    for group in ("algo", "detector"):
        if not isinstance(values.get(group, ""), str):
            ready[group] = composer.choose(group, values.pop(group), own if group == "algo" else {})
    job = composer.job(values, **ready)
    if job.tune:
        raise InputError("tune needs training scenes: use it in compare(), or `trackbench tune`")
    given = prepare_scene(job, data)
    outcome = assessed(run_tracker(job, given.scene, Watcher()))
    costs = given.added_to(outcome.metrics)
    tracks = outcome.estimate.tracks
    table = as_table(data.as_given(tracks))
    table.attrs = {"labelled": tracks.labelled, **costs, **outcome.estimate.summary}
    return table


def _as_table(data: Tracks | PathLike | pd.DataFrame, name: str) -> PointTable:
    if isinstance(data, Tracks):
        return PointTable.of(data, name)
    table = read_table(data)
    labelled = getattr(data, "attrs", {}).get("labelled", True)
    return replace(table, tracks=replace(table.tracks, labelled=labelled))


def score(
    truth: Scene | Tracks | PathLike | pd.DataFrame,
    tracks: Tracks | PathLike | pd.DataFrame,
    *,
    cutoff: float | None = None,
    gate: float | None = None,
    iou: float | None = None,
    pixel_size_um: float | None = None,
    order: float | None = None,
    switch_cost: float | None = None,
) -> pd.Series:
    """The scores of metrics.json, NaN where undefined. A scene is scored as its runs are."""
    limits = {"cutoff": cutoff, "gate": gate, "iou": iou, "order": order}
    limits["switch_cost"] = switch_cost
    given: dict[str, Any] = {key: value for key, value in limits.items() if value is not None}
    for key, value in (given | {"pixel_size_um": pixel_size_um}).items():
        if value is not None and not value > 0:
            raise InputError(f"{key}={value} is not valid: use a number above 0")
    if not 1 <= given.get("order", 1) <= 20:
        raise InputError(f"order={order} is not valid: use a number from 1 to 20")
    table = _as_table(tracks, "the tracks")
    if isinstance(truth, Scene):
        found = on_scene(table, truth, pixel_size_um)
        scores = scores_on(replace(truth, scoring=replace(truth.scoring, **given)), found)
    else:
        true_table, table = for_scoring(_as_table(truth, "the truth"), table, pixel_size_um)
        found = without_distractors(true_table.tracks, table.tracks)
        true, scoring = without_ignored(true_table).tracks, Scoring(**given)
        warn_if_misaligned(true, found, scoring)
        scores = score_tracks(true, found, scoring)
    return pd.Series(scores, dtype=float)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | range | np.ndarray) else [value]


def _study(
    composer: Composer, algos: Any, scenario: Any, seeds: Iterable[int] | None, settings: Any
) -> Study:
    shared = _of_the_run(composer, "scenario", scenario, settings)
    grid = {
        k if "." in k or k in shared else f"scenario.{k}": _listed(v) for k, v in settings.items()
    }
    grid["seed"] = list(range(5) if seeds is None else seeds)
    if not isinstance(algos, Mapping):
        algos = list(algos) if isinstance(algos, list | tuple) else [algos]
    pairs = algos.items() if isinstance(algos, Mapping) else [(None, algo) for algo in algos]
    jobs, taken = [], set[str]()
    detectors = [{"detector": one} for one in grid.pop("detector", ())] or [{}]
    for (label, algo), detector in itertools.product(pairs, detectors):
        parts = {"scenario": scenario, "algo": algo, **detector}
        names = {group: [part] for group, part in parts.items() if isinstance(part, str)}
        objects = parts.keys() - names.keys()
        ready = {g: Component.from_object(g, parts[g]).identified() for g in objects}
        own, keys = expand(composer, names | grid, **ready)
        own = [job for job in own if seeds is not None or not (job.sequence and job.seed)]
        jobs += [(str(label or job.algo.name), job) for job in own]
        taken |= keys
    if not jobs:
        raise InputError("there is nothing to compare: give a tracker, a seed and each setting")
    refuse_unused(grid, taken, [job for _, job in jobs])
    # A tracker that reads frames is the same run behind every detector.
    return Study(
        list({(label, repr(job.config())): (label, job) for label, job in jobs}.values()), {}
    )


def compare(
    algos: Iterable[str | Tracker] | Mapping[str, str | Tracker],
    scenario: str | Scenario = "crossing",
    seeds: Iterable[int] | None = None,
    *,
    out: PathLike | None = None,
    report: bool = True,
    timeout: float | None = None,
    n_jobs: int = -1,
    metric: str | Scorer | list[str | Scorer] | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run a sweep in parallel, and return results.csv: a row a run, failed ones included.

    `algos` holds names or objects, or maps labels to them. `settings` are the scene's, and a list
    is swept over. With `out`, runs are stored there and reused, and the report is written.
    `seeds` are 0 to 4 by default, or just 0 where a data set's sequences are the replicates.
    `metric` adds one or more metrics of your own, by name or as objects.
    """
    from trackbench.report.gather import gather
    from trackbench.runs.execution.launcher import Launcher
    from trackbench.runs.execution.sweep import run_sweep

    composer = Composer(Catalog())
    plan = Plan([_study(composer, algos, scenario, seeds, settings)], {})
    jobs = plan.studies[0].jobs
    labels = list(dict.fromkeys(label for label, _ in jobs))
    seeds = list(dict.fromkeys(job.seed for _, job in jobs))
    more = "".join(f", {key}={value!r}" for key, value in settings.items())
    call = f"trackbench.compare({labels}, {jobs[0][1].scenario.name!r}, {seeds}{more})"
    metrics = own_metrics(composer, _listed(metric or []))
    writes_report = report and out is not None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        store = Store(Path(out or scratch).expanduser())
        launcher = Launcher(store, [f"hydra.launcher.n_jobs={n_jobs}"], composer.catalog)
        options = Options(pictures=writes_report, timeout=timeout)
        if any(job.tune for _, job in jobs):
            from trackbench.tuning.plan import tuned_plan

            with showing_progress():
                plan = tuned_plan(plan, composer, store, launcher.workers(), timeout)
        sweep = run_sweep(plan, options, store, launcher, call)
        results = gather(with_own_metrics(sweep.runs, metrics), [sweep.manifest])
    if writes_report:
        from trackbench.report.build import write_report

        with showing_progress():
            write_report(results, store.folder)
    return results.results().drop(columns=[] if out else "folder")
