"""Making one run and filling a folder with it, whatever the tracker does."""

import dataclasses
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from trackbench.errors import InputError, cause_of, passing_warnings_to
from trackbench.runs.config.jobs import Job, Options
from trackbench.runs.config.pairs import ImpossiblePair, content_of
from trackbench.runs.execution.assessing import assessed, link_calibration
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.runner import Outcome, check_pair, prepare_scene, run_tracker, scored
from trackbench.runs.storage.checkpoints import Checkpoints
from trackbench.runs.storage.keys import code_version, digest, input_digest
from trackbench.runs.storage.record import FAILED, OK, SKIPPED, finite_numbers, write_record

# What a tracker printed in a worker.
LOG = "log.txt"
# The traceback of a failure.
ERROR = "error.txt"
# Characters that a table's cell gets; error.txt has the rest.
LONGEST_REASON = 500


@dataclass(frozen=True)
class Task:
    """A job and how to store it.

    `preview` also keeps the frames that a report draws on, and `small_viewer` keeps viewer.html
    small. `review` may add files to the run's folder, and returns further metrics and a text for
    the user. In the folder `calibrations`, the runs of one scene share its calibration. In the
    folder `checkpoints`, a long run keeps what it has finished.
    """

    job: Job
    options: Options
    inputs: str
    code: str
    command: str
    preview: bool = False
    small_viewer: bool = False
    calibrations: Path | None = None
    checkpoints: Path | None = None
    review: Callable[[Outcome, Path], tuple[dict[str, Any], str]] | None = None

    @classmethod
    def of(cls, job: Job, options: Options, command: str, **more: Any) -> Self:
        return cls(job, options, input_digest(job.scenario), code_version(job), command, **more)

    def record(self, folder: Path, status: str, metrics: dict, **about: object) -> None:
        origin = {"inputs": self.inputs, "code": self.code, "command": self.command}
        write_record(folder, self.job, status, metrics, **origin, **about)


def store_outcome(folder: Path, task: Task, outcome: Outcome, **about: object) -> None:
    """Write a finished run's files and record. `about` goes into run.json."""
    from trackbench.metrics.pairs import has_boxes
    from trackbench.runs.storage.files import optional_output, write_outcome
    from trackbench.runs.storage.preview import Preview
    from trackbench.runs.storage.viewer_page import write_run_viewer

    write_outcome(folder, task.job, outcome, task.options)
    if task.options.pictures:
        with optional_output("viewer.html", folder):
            write_run_viewer(folder, task.job, outcome, task.small_viewer)
    if task.preview:
        Preview.of(outcome).save(folder / "preview.npz")
    checks: dict[str, Any] = {}
    review = ""
    if task.review:
        with optional_output("the review of the tracks", folder):
            checks, review = task.review(outcome, folder)
    tracks = outcome.estimate.tracks
    task.record(
        folder,
        OK,
        outcome.metrics | checks,
        review=review,
        extras=sorted(task.options.extras),
        content=content_of(outcome.scene.observations),
        told=outcome.told,
        labelled=tracks.labelled,
        n_tracks=tracks.n_tracks,
        boxes=outcome.scene.truth is not None and has_boxes(outcome.scene.truth, tracks),
        scoring=dataclasses.asdict(outcome.scene.scoring),
        summary=finite_numbers(outcome.estimate.summary),
        link_calibration=link_calibration(outcome),
        **about,
    )


def store_failure(
    folder: Path, task: Task, reason: str, details: str, status: str = FAILED
) -> None:
    """Replace whatever the run got as far as writing."""
    for path in folder.iterdir():
        if path.name != LOG:
            path.unlink()
    if status == FAILED:
        (folder / ERROR).write_text(details, encoding="utf-8", errors="backslashreplace")
    task.record(folder, status, {}, reason=reason[:LONGEST_REASON])


def store_error(folder: Path, task: Task, error: BaseException) -> None:
    status = SKIPPED if isinstance(error, ImpossiblePair) else FAILED
    details = "".join(traceback.format_exception(error))
    store_failure(folder, task, cause_of(error), details, status)


def execute(folder: Path, task: Task, watcher: Watcher) -> None:
    """Fill `folder` with the run or with its failure. Bad input is the caller's to report."""
    job, noted = task.job, list[str]()
    try:
        check_pair(job)
        with passing_warnings_to(noted.append, shown=True):
            key = digest(job.scenario.node(), task.inputs, job.seed)
            checkpoints = Checkpoints(task.checkpoints) if task.checkpoints else None
            shared = task.calibrations / key if task.calibrations else None
            built = job.scenario.build().build(job.seed)
            given = prepare_scene(job, built, shared, checkpoints)
            outcome = assessed(run_tracker(job, given.scene, watcher, checkpoints))
            # The scores and the oracle go by the scene's own model, even if that was withheld.
            scene = given.scene if built.observations.needs_calibration else built
            outcome = replace(outcome, scene=scene, metrics=given.added_to(outcome.metrics))
            outcome = scored(outcome, job.seed)
            store_outcome(folder, task, outcome, warnings=noted)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        store_error(folder, task, error)
