"""Scenes out to another program, and its tracks back in as runs like any other."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trackbench.data import Estimate, Scene, Tracks
from trackbench.errors import InputError
from trackbench.io import read_table, write_movie
from trackbench.io.tables.truth import on_scene
from trackbench.runs.config.catalog import read_yaml
from trackbench.runs.config.components import Component
from trackbench.runs.config.escaping import unescaped
from trackbench.runs.config.jobs import Job, Options
from trackbench.runs.config.overrides import flatten
from trackbench.runs.execution.calibrating import calibrated
from trackbench.runs.execution.execute import Task, store_outcome
from trackbench.runs.execution.runner import ELSEWHERE, Outcome, frames_of, scored
from trackbench.runs.execution.tidy import fill_gaps, in_frames
from trackbench.runs.storage.atomic import move_files, staging
from trackbench.runs.storage.files import write_points, write_truth
from trackbench.runs.storage.keys import digest
from trackbench.runs.storage.record import write_config
from trackbench.runs.storage.store import Store, file_stem, run_name

CONFIG = "config.yaml"
# Stands where a tracker's class would.
OUTSIDE = f"{__name__}.outside_program"


def export_name(scenario: Component, seed: int, swept: list[str]) -> str:
    settings = flatten(scenario.settings)
    values = [f"{key}_{file_stem(str(settings[key]))}" for key in swept if key in settings]
    unique = digest(scenario.node())[:6]
    return "-".join([file_stem(scenario.name), *values, f"seed{seed}", unique])


def export_scene(scenario: Component, seed: int, folder: Path) -> None:
    """What a tracker is given, the truth, and the config.yaml by which `enter` knows the scene."""
    scene: Scene = scenario.build().build(seed)
    movie, detections = scene.observations.movie, scene.observations.detections
    with staging(folder) as staged:
        if movie is not None:
            write_movie(movie, staged / "movie.tif")
        if detections is not None:
            points = scene.as_given(in_frames(detections, scene.frame_numbers))
            write_points(staged / "detections.csv", points)
        if scene.truth is not None:
            write_truth(staged / "truth.csv", scene.truth, scene)
        config = {"names": {"scenario": scenario.name}, "scenario": scenario.node(), "seed": seed}
        write_config(staged / CONFIG, config)
        move_files(staged, folder, last=CONFIG)


def _exported(folder: Path) -> tuple[Component, int]:
    config = read_yaml(folder / CONFIG) if (folder / CONFIG).is_file() else {}
    if not {"names", "scenario", "seed"} <= config.keys():
        raise InputError(
            f"{folder} is not an exported scene: put each file of tracks in its scene's folder, "
            "or name that folder with --scene"
        )
    name = config["names"]["scenario"]
    return Component.from_node("scenario", name, unescaped(config["scenario"])), config["seed"]


def _in_scene(tracks: Tracks, scene: Scene, path: Path) -> Tracks:
    """The tracks with their gaps filled, as any tracker's are."""
    numbers = frames_of(scene)
    outside = tracks.frame[~np.isin(tracks.frame, numbers)]
    if len(outside):
        raise InputError(
            f"{path} has frame {outside[0]}, but the scene's frames run from {numbers[0]} to "
            f"{numbers[-1]}: number them alike"
        )
    from_zero = replace(tracks, frame=np.searchsorted(numbers, tracks.frame))
    return in_frames(fill_gaps(from_zero), numbers)


def read_entry(
    path: Path, exported: Path, name: str, command: str, pixel_size_um: float | None = None
) -> tuple[str, Task, Outcome]:
    """Score the tracks in `path` on the scene that was exported to the folder `exported`."""
    scenario, seed = _exported(exported)
    scene: Scene = scenario.build().build(seed)
    given = on_scene(read_table(path, extras=False), scene, pixel_size_um)
    tracks = _in_scene(given, scene, path)
    detections = scene.observations.detections
    points = None if detections is None else in_frames(detections, scene.frame_numbers)
    # The run's record says what the frames show, which only a model can tell.
    outcome = scored(Outcome(calibrated(scene), Estimate(tracks), ELSEWHERE, points), seed)
    job = Job(scenario, Component(name, OUTSIDE, {}), None, seed)
    return run_name(job), Task.of(job, Options(), command), outcome


def store_entry(store: Store, name: str, task: Task, outcome: Outcome) -> None:
    with staging(store.runs) as staged:
        store_outcome(staged, task, outcome)
        store.publish(staged, name, force=True)
