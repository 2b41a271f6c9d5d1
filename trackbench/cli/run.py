"""`trackbench KEY=VALUE...`: one run, or a sweep."""

import argparse
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from trackbench.cli import say
from trackbench.cli.arguments import DEFAULT_OUT, Parser, command_line, composer_for
from trackbench.data import Scene, Tracks
from trackbench.errors import InputError
from trackbench.metrics.names import METRICS
from trackbench.protocols import SequenceSet
from trackbench.report.assessment import (
    describe_expectation,
    describe_motion_check,
    motion_check_figure,
)
from trackbench.runs.config.components import Component
from trackbench.runs.config.composer import Composer, split_options
from trackbench.runs.config.escaping import as_yaml
from trackbench.runs.config.jobs import Job, Options
from trackbench.runs.config.overrides import (
    MORE_TRACKERS,
    Overrides,
    combinations,
    is_for_hydra,
    parse_overrides,
)
from trackbench.runs.config.pairs import OtherContent
from trackbench.runs.execution.execute import ERROR, Task
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.own_metrics import own_metrics, with_own_metrics
from trackbench.runs.execution.runner import Outcome
from trackbench.runs.execution.single import refuse_at_once, run_single
from trackbench.runs.storage.record import OK, StoredRun
from trackbench.runs.storage.store import file_stem
from trackbench.support.progress import showing_progress

NOTICEABLE_S = 0.5
# What is printed after a run, where the run has it.
SCORES = {
    "ospa": "OSPA",
    "ospa_location": "  location",
    "ospa_cardinality": "  cardinality",
    "precision": "Precision",
    "recall": "Recall",
    "link_f1": "Link F1",
    "nca": "NCA",
    "icar": "ICAR",
    "hota": "HOTA",
    "failures": "Failures",
}


class _Notice(Watcher):
    def compiling(self) -> None:
        say("Compiling. A built-in tracker can take a minute, the first time only.")


def _print_scores(job: Job, run: StoredRun, elapsed_s: float) -> None:
    metrics = run.metrics
    rows = {"Tracks": str(run.about["n_tracks"])} if run.about["labelled"] else {}
    own = {key: about["label"] for key, about in run.about.get("own_metrics", {}).items()}
    headline = {
        key: METRICS[key].label for key in run.about["scoring"]["headline"] if key in METRICS
    }
    for key, label in (headline | SCORES | own).items():
        if (value := metrics.get(key)) is not None:
            rows[label] = f"{value:.3f}" if isinstance(value, float) else str(value)
    if metrics["calibration_s"] is not None:
        rows["Calibration"] = f"{metrics['calibration_s']:.2f} s"
    rows["Runtime"] = f"{metrics['runtime_s']:.2f} s"
    if metrics["compile_s"] >= NOTICEABLE_S:
        rows["Runtime"] += f", and {metrics['compile_s']:.1f} s to load and compile"
    rows["Memory"] = f"{metrics['peak_memory_mb']:.0f} MB"
    rows["Elapsed"] = f"{elapsed_s:.1f} s, with reading, scoring and writing"
    steps = [f"given: {run.about['told']}", *["smoothed"] * job.smooth]
    if job.detector and run.about["content"] != "points":
        steps.append(f"detector: {job.detector.name}")
    print(f"{job.title} ({'; '.join(steps)})")
    for label, text in rows.items():
        print(f"  {label:<14} {text}")


def _review(outcome: Outcome, folder: Path, pictures: bool) -> tuple[dict[str, Any], str]:
    """Further metrics and a text, for a run whose model was learned from the user's file."""
    metrics, text = _review_data(outcome, folder, pictures)
    if text and outcome.assessment and (check := outcome.assessment.motion):
        if pictures:
            motion_check_figure(check).savefig(folder / "motion_check.png")
        text += f"\n\n{describe_motion_check(check)}"
    return metrics, text


def _review_data(outcome: Outcome, folder: Path, pictures: bool) -> tuple[dict[str, Any], str]:
    """What was learned from the user's file; for a movie also a fit check and diffusion."""
    observations, tracks = outcome.scene.observations, outcome.estimate.tracks
    if not observations.model.learned:
        return {}, ""
    from_zero = replace(tracks, frame=outcome.frames.searchsorted(tracks.frame))
    if observations.movie is None:
        return _review_table(outcome.scene, from_zero, folder, pictures)
    from trackbench.report.microscopy import review_movie

    fit = outcome.assessment.fit if outcome.assessment else None
    review = review_movie(observations, from_zero, folder, outcome.estimate.summary, fit, pictures)
    lines = [review.text, *(f"warning: {warning}" for warning in review.warnings)]
    return dict(review.metrics), "\n".join(lines)


def _review_table(
    scene: Scene, tracks: Tracks, folder: Path, pictures: bool
) -> tuple[dict[str, Any], str]:
    from trackbench.calibration.tables.values import CalibratedPointModel

    model = scene.observations.model
    if not isinstance(model, CalibratedPointModel):
        return {}, ""
    text = model.calibration.save(folder, model.given)
    if not (scene.conventions.unit_um or scene.conventions.frame_time_s):
        return {}, text
    from trackbench.report.microscopy import review_points

    review = review_points(scene, tracks, folder, pictures)
    return dict(review.metrics), f"{text}\n\n{review.text}"


def _run_one(job: Job, options: Options, metrics: list[Component], command: str) -> int:
    from trackbench.report.modes import describe_modes

    started = time.monotonic()
    scene = file_stem(job.sequence) if job.sequence else Path(job.scene_name).stem
    out = options.folder(DEFAULT_OUT / f"{scene}-{job.algo.name}-seed{job.seed}")
    with showing_progress():
        refuse_at_once(job, options, out)
        task = Task.of(job, options, command, review=partial(_review, pictures=options.pictures))
        (run,) = with_own_metrics([run_single(task, out, _Notice())], metrics)
    if run.status != OK:
        say(f"{job.title} failed: {run.reason} (details in {run.folder / ERROR})")
        if run.folder != out:
            say(f"What {out} held before is kept.")
        return 1
    # A run with a time limit was made in a worker, which has no terminal.
    for warning in run.about["warnings"] if options.timeout else ():
        say(f"warning: {warning}")
    if run.about["review"]:
        print(run.about["review"], end="\n\n")
    if (modes := describe_modes(run.about["summary"])) not in run.about["review"]:
        print(modes, end="\n\n")
    _print_scores(job, run, time.monotonic() - started)
    if expectation := describe_expectation(run.metrics):
        print(expectation)
    if (out / "viewer.html").is_file() and options.pictures:
        print(f"To watch the tracks, open {out / 'viewer.html'}")
    print(f"Results in {out}")
    return 0


def _has_many_sequences(composer: Composer, overrides: Overrides) -> bool:
    """A data set is a sweep even without -m, unless one sequence of it is chosen."""
    scenario = composer.first_scenario(overrides).build()
    if not isinstance(scenario, SequenceSet):
        return False
    return len(overrides.get("scenario.sequence", ())) > 1 or len(scenario.sequences()) > 1


def start(arguments: argparse.Namespace, overrides: Overrides, command: str) -> int:
    """Make the run or the sweep that `overrides` describe, and return the exit status."""
    composer = composer_for(arguments)
    overrides = composer.with_names(overrides)
    if arguments.cfg or arguments.info:
        from trackbench.cli.hydra_flags import show

        return show(arguments, composer, overrides)
    if arguments.resolve or arguments.package:
        raise InputError("--resolve and --package go with --cfg: add --cfg job")
    if arguments.multirun or "experiment" in overrides or _has_many_sequences(composer, overrides):
        from trackbench.cli.sweep import start_sweep

        return start_sweep(composer, overrides, command, arguments.dry_run)
    for key, values in overrides.items():
        if is_for_hydra(key) or key == MORE_TRACKERS or (key == "tune" and values != [0]):
            raise InputError(f"{key} is for a sweep: add -m")
        if len(values) > 1 and key not in Options.LISTS:
            raise InputError(f"{key} has several values: add -m to sweep over them")
    options, overrides = split_options(overrides)
    algo = overrides.get("algo") or [composer.default_algo(overrides)]
    try:
        return _start_one(arguments, composer, overrides | {"algo": algo}, options, command)
    except OtherContent as refusal:
        instead = composer.algo_instead(overrides, refusal.content)
        if instead is None:
            raise
        say(refusal.change_to(instead))
    return _start_one(arguments, composer, overrides | {"algo": [instead]}, options, command)


def _start_one(
    arguments: argparse.Namespace,
    composer: Composer,
    overrides: Overrides,
    options: Options,
    command: str,
) -> int:
    (job,) = composer.jobs(next(combinations(overrides)))
    for key in ("detector", "smooth"):
        if overrides.get(key, [None])[0] and not getattr(job, key):
            say(f"warning: {key} is not used by {job.algo.name} on {job.scene_name}")
    metrics = own_metrics(composer, options.metric)
    if arguments.dry_run:
        print(as_yaml(job.config()), end="")
        return 0
    return _run_one(job, options, metrics, command)


def main(argv: list[str]) -> int:
    if argv[0] in ("-sc", "--shell-completion"):
        from trackbench.cli.hydra_flags import complete

        return complete(" ".join(argv[1:]))
    parser = Parser()
    parser.add_run_arguments()
    arguments = parser.parse_intermixed_args(argv)
    return start(arguments, parse_overrides(arguments.overrides), command_line(argv))
