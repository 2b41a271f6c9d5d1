"""One run, written straight into the folder that the user names."""

import itertools
import json
import shutil
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from trackbench.errors import InputError
from trackbench.io import TRACK_FORMATS, is_movie
from trackbench.io.movies.stack import VIDEO_SUFFIXES
from trackbench.runs.config.composer import holds_points
from trackbench.runs.config.jobs import Job, Options
from trackbench.runs.execution.execute import ERROR, Task, execute
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.runner import check_observations, check_pair
from trackbench.runs.execution.supervisor import Supervisor
from trackbench.runs.storage.atomic import (
    NO_ROOM,
    clear_abandoned,
    flush,
    make_folder,
    move_files,
    staging,
)
from trackbench.runs.storage.checkpoints import checkpoint_folder
from trackbench.runs.storage.keys import input_paths, run_key
from trackbench.runs.storage.record import OK, StoredRun
from trackbench.support.interrupts import deferring_interrupts

# Holds the record of a run that failed where an earlier one had succeeded. Reports pass over it.
FAILED_ATTEMPT = ".failed"
# Hashing this much input takes about a second, which is worth opening a movie twice to spare.
LARGE_INPUT_BYTES = 500 * 10**6


def _earlier_files(out: Path) -> set[str]:
    try:
        names = json.loads((out / "run.json").read_bytes())["files"]
        return {Path(name).name for name in names} | {"run.json"}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _expected_files(job: Job, options: Options) -> set[str]:
    """The files that the run is sure to write, as far as its settings tell."""
    names = {"tracks.csv", "by_frame.csv", "metrics.json", "config.yaml", "run.json"}
    names |= {TRACK_FORMATS[name].file_name for name in options.formats}
    on_points = holds_points(job.scenario)
    is_users_file = job.scenario.name in ("file", "dataset")
    if on_points or job.detector:
        names.add("detections.csv")
    if job.scenario.name != "file" or job.scenario.settings.get("truth"):
        names.add("truth.csv")
    if is_users_file:
        names.add("calibration.yaml")
    if options.save_movie and not on_points:
        names.add("movie.tif")
    if options.pictures:
        names |= {"tracks.png", "viewer.html"}
    if is_users_file and not on_points:
        pictures = ("fit_check.png", "msd.png", "overlay.gif") if options.pictures else ()
        names |= {"msd.csv", *pictures}
    return names


def _refuse_to_overwrite(out: Path, names: Iterable[str], job: Job) -> None:
    """Only an earlier run's files may be replaced, and not if this run reads them."""
    earlier = _earlier_files(out)
    replaced = earlier.union(names)
    for path in input_paths(job):
        if path.name in replaced and path.resolve().parent == out.resolve():
            raise InputError(f"{path} is an input and would be replaced: choose another out=")
    for name in sorted(replaced - earlier):
        if (out / name).exists():
            raise InputError(f"{out / name} exists and is not from a run: choose another out=")


def refuse_at_once(job: Job, options: Options, out: Path) -> None:
    """Make the refusals that need no long work, which includes hashing a large input."""
    _refuse_to_overwrite(out, _expected_files(job, options), job)
    check_pair(job)
    path = Path(str(job.scenario.settings.get("path"))).expanduser()
    is_large = sum(file.stat().st_size for file in input_paths(job)) > LARGE_INPUT_BYTES
    # To open a table or a video is to read all of it.
    if is_large and path.exists() and is_movie(path) and path.suffix.lower() not in VIDEO_SUFFIXES:
        # The run itself gives the warnings.
        with warnings.catch_warnings(action="ignore"):
            seen = job.scenario.build().build(job.seed).observations
        check_observations(job, seen)
        if seen.needs_calibration and seen.movie is not None:
            from trackbench.calibration import check_movie

            check_movie(seen.movie)


def _has_result(out: Path) -> bool:
    earlier = StoredRun.read(out)
    return earlier is not None and earlier.status == OK


def _put_in_place(staged: Path, out: Path, job: Job) -> Path:
    """Move a whole run or failure to where it costs no result, and return that folder."""
    flush(staged)
    if not _has_result(staged) and (_has_result(out) or _is_users(out / ERROR)):
        shutil.rmtree(out / FAILED_ATTEMPT, ignore_errors=True)
        return staged.rename(out / FAILED_ATTEMPT)
    try:
        _refuse_to_overwrite(out, [path.name for path in staged.iterdir()], job)
        _refuse_if_cut_short(staged, out)
    except InputError as refusal:
        spare = next(p for n in itertools.count(1) if not (p := out / f"run-{n}").exists())
        staged.rename(spare)
        raise InputError(f"{refusal} next time. The results of this run are in {spare}") from None
    with deferring_interrupts():
        # Without metrics.json the folder is no run, so the old and the new never mix.
        for name in sorted(_earlier_files(out) - {"run.json"}, key="metrics.json".__ne__):
            (out / name).unlink(missing_ok=True)
        (staged / "run.json").replace(out / "run.json")
        move_files(staged, out, last="metrics.json")
    shutil.rmtree(out / FAILED_ATTEMPT, ignore_errors=True)
    return out


def _refuse_if_cut_short(staged: Path, out: Path) -> None:
    """A run that had no room for all its files does not replace a whole one."""
    new = StoredRun.read(staged)
    noted = new.about.get("warnings", ()) if new else ()
    if _has_result(out) and any(warning.endswith(NO_ROOM) for warning in noted):
        raise InputError(f"{NO_ROOM} for a whole run, so the one in {out} is kept: make room")


def _is_users(file: Path) -> bool:
    return file.exists() and file.name not in _earlier_files(file.parent)


def run_single(task: Task, out: Path, watcher: Watcher) -> StoredRun:
    """Make the run, and put it in place of an earlier one in `out`, whole or not at all.

    A failure does not replace a result: the run that is returned then lies in a subfolder.
    """
    is_new = not out.exists()
    make_folder(out)
    checkpoints = checkpoint_folder(out, run_key(task.job))
    task = replace(task, checkpoints=checkpoints)
    try:
        with staging(out) as staged:
            if task.options.timeout:
                # Only a process of its own can be stopped whatever it is doing.
                with Supervisor() as supervisor:
                    supervisor.execute(staged, task, watcher)
            else:
                execute(staged, task, watcher)
            folder = _put_in_place(staged, out, task.job)
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()
    run = StoredRun.read(folder)
    if run is None:
        raise InputError(f"another command wrote to {out} meanwhile: give each its own out=")
    if run.status == OK:
        shutil.rmtree(checkpoints, ignore_errors=True)
        clear_abandoned(out)
    return run
