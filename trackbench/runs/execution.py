"""Making one run and filling a folder with it, whatever the tracker does."""

from __future__ import annotations

import dataclasses
import shutil
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trackbench.errors import InputError
from trackbench.runs.catalog import one_line
from trackbench.runs.jobs import Job, Options
from trackbench.runs.pairs import ImpossiblePair
from trackbench.runs.record import FAILED, OK, SKIPPED, finite_numbers, write_record
from trackbench.runs.runner import Outcome, build_scene, run_tracker, scored


@dataclass(frozen=True)
class Task:
    """A job and how to store it.

    `preview` also keeps the frames that a report draws on. `review` may add files to the run's
    folder, and returns further metrics and a text for the user.
    """

    job: Job
    options: Options
    inputs: str = ""
    code: str = ""
    command: str = ""
    preview: bool = False
    review: Callable[[Outcome, Path], tuple[dict[str, Any], str]] | None = None

    def record(self, folder: Path, status: str, metrics: dict, **about: object) -> None:
        origin = {"inputs": self.inputs, "code": self.code, "command": self.command}
        write_record(folder, self.job, status, metrics, **origin, **about)


def store_outcome(folder: Path, task: Task, outcome: Outcome) -> None:
    from trackbench.runs.files import write_outcome
    from trackbench.runs.preview import Preview

    write_outcome(folder, task.job, outcome, task.options)
    if task.preview:
        Preview.of(outcome).save(folder / "preview.npz")
    checks, review = task.review(outcome, folder) if task.review else ({}, "")
    tracks = outcome.estimate.tracks
    task.record(
        folder,
        OK,
        outcome.metrics | checks,
        review=review,
        told=outcome.told,
        labelled=tracks.labelled,
        n_tracks=tracks.n_tracks,
        scoring=dataclasses.asdict(outcome.scene.scoring),
        summary=finite_numbers(outcome.estimate.summary),
    )


def store_failure(
    folder: Path, task: Task, reason: str, details: str, status: str = FAILED
) -> None:
    """Replace whatever the run got as far as writing."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    if status == FAILED:
        (folder / "error.txt").write_text(details, encoding="utf-8", errors="backslashreplace")
    task.record(folder, status, {}, reason=reason)


def store_error(folder: Path, task: Task, error: BaseException) -> None:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    status = SKIPPED if isinstance(error, ImpossiblePair) else FAILED
    details = "".join(traceback.format_exception(error))
    store_failure(folder, task, kind + one_line(error)[:500], details, status)


def execute(folder: Path, task: Task, on_compile: Callable[[], None] | None = None) -> None:
    """Fill `folder` with the run or with its failure. Bad input is the caller's to report."""
    try:
        outcome = scored(run_tracker(task.job, build_scene(task.job), on_compile))
        store_outcome(folder, task, outcome)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        store_error(folder, task, error)
