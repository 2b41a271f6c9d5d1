"""The tables and pictures of a run's folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trackbench.data import MISSED, Detections, Scene, Tracks
from trackbench.errors import cause_of, warn
from trackbench.io import TRACK_FORMATS, write_movie
from trackbench.io.movies.writer import suits_imagej, write_for_imagej
from trackbench.io.tables.numeric_csv import write_numeric_csv
from trackbench.io.tables.trackmate import IMAGEJ_COPY
from trackbench.metrics import ospa_by_frame
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.state import AXES
from trackbench.runs.config.jobs import Job, Options
from trackbench.runs.execution.runner import Outcome
from trackbench.runs.execution.tidy import BOX
from trackbench.runs.storage.atomic import NO_ROOM, is_disk_full
from trackbench.runs.storage.preview import Preview
from trackbench.runs.storage.store import file_stem


def as_table(points: Tracks | Detections) -> pd.DataFrame:
    table = points.to_dataframe()
    if "detection" in table:
        table["detection"] = table["detection"].astype("Int64").replace(MISSED, pd.NA)
    return table


def write_points(path: Path, points: Tracks | Detections) -> None:
    write_numeric_csv(as_table(points), path)


def write_truth(path: Path, truth: Tracks, scene: Scene) -> None:
    """Only what scoring uses: what a simulator keeps beside it is its own business."""
    box = {name: truth.columns[name] for name in BOX if name in truth.columns}
    write_points(path, scene.as_given(replace(truth, columns=box)))


def _shared_steps(shared: SharedMotion, outcome: Outcome) -> Detections:
    """The step out of each frame at each node, in the user's frame numbers and coordinates."""
    steps, nodes = shared.steps[: len(outcome.frames) - 1], shared.nodes
    frames = np.repeat(outcome.frames[: len(steps)], nodes[..., 0].size)
    start, end = (
        outcome.scene.as_given(
            Detections(frame=frames, position=place.reshape(-1, nodes.shape[-1]))
        )
        for place in (nodes + 0 * steps, nodes + steps)
    )
    moved = zip(AXES, (end.position - start.position).T, strict=False)
    return replace(start, columns={f"d{axis}": step for axis, step in moved})


def _by_frame(outcome: Outcome) -> pd.DataFrame:
    scene, tracks, frames = outcome.scene, outcome.estimate.tracks, outcome.frames
    if scene.truth is not None:
        table: pd.DataFrame = ospa_by_frame(scene.truth, tracks, scene.scoring, frames)
        if outcome.oracle is not None:
            floor = ospa_by_frame(scene.truth, outcome.oracle, scene.scoring, frames)
            table["oracle_ospa"] = floor["ospa"]
        return table
    counts = np.bincount(np.searchsorted(frames, tracks.frame), minlength=len(frames))
    return pd.DataFrame({"frame": frames, "n_estimated": counts})


@contextmanager
def optional_output(what: str, folder: Path | None = None) -> Iterator[None]:
    """A picture that cannot be made must not cost the tracks of a long run.

    If writing fails, as on a full disk, the files that were begun in `folder` are removed.
    """
    earlier = set(folder.iterdir()) if folder else set()
    try:
        yield
    except Exception as error:
        if folder and isinstance(error, OSError):
            for path in set(folder.iterdir()) - earlier:
                path.unlink()
        cause = f": {NO_ROOM}" if is_disk_full(error) else f" ({cause_of(error)})"
        warn(f"{what} was left out{cause}")


def _write_pictures(folder: Path, job: Job, outcome: Outcome, by_frame: pd.DataFrame) -> None:
    from trackbench.runs.storage.picture import tracks_figure

    scene = outcome.scene
    tracks = scene.as_given(outcome.estimate.tracks)
    truth = None if scene.truth is None else scene.as_given(scene.truth)
    with optional_output("tracks.png", folder):
        figure = tracks_figure(job.title, tracks, truth, Preview.of(outcome), by_frame)
        figure.savefig(folder / "tracks.png")
    for stem, draw in outcome.estimate.figures.items():
        with optional_output(f"{stem}.png", folder):
            draw().savefig(folder / f"{file_stem(stem)}.png")


def write_outcome(folder: Path, job: Job, outcome: Outcome, options: Options) -> None:
    scene = outcome.scene
    tracks = scene.as_given(outcome.estimate.tracks)
    write_points(folder / "tracks.csv", tracks)
    if scene.truth is not None:
        write_truth(folder / "truth.csv", scene.truth, scene)
    if outcome.detections is not None:
        points = scene.as_given(outcome.detections)
        known = {} if scene.origin is None else {"origin": scene.origin}
        write_points(
            folder / "detections.csv", replace(points, columns={**points.columns, **known})
        )
    if outcome.shared is not None:
        write_points(folder / "shared_motion.csv", _shared_steps(outcome.shared, outcome))
    by_frame = _by_frame(outcome)
    by_frame.to_csv(folder / "by_frame.csv", index=False, float_format="%.6g")
    if options.save_movie and scene.observations.movie is not None:
        write_movie(scene.observations.movie, folder / "movie.tif")
        if "trackmate" in options.formats and not suits_imagej(scene.observations.movie):
            write_for_imagej(scene.observations.movie, folder / IMAGEJ_COPY)
    for file_name, write in (TRACK_FORMATS[name] for name in options.formats):
        write(tracks, folder / file_name, scene)
    if options.pictures:
        _write_pictures(folder, job, outcome, by_frame)
