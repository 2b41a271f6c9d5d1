"""`tune`: search a tracker's settings, and write the best as a tracker of its own."""

import shlex
from pathlib import Path
from typing import Any

import yaml

from trackbench.cli import say
from trackbench.cli.arguments import DEFAULT_OUT, Parser
from trackbench.errors import InputError
from trackbench.report.labels import metric_label
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.composer import Composer, split_options
from trackbench.runs.config.escaping import as_yaml
from trackbench.runs.config.jobs import Job
from trackbench.runs.config.overrides import MORE_TRACKERS, Overrides, is_for_hydra, parse_overrides
from trackbench.runs.config.plan import make_plan
from trackbench.runs.storage.atomic import make_folder, staging
from trackbench.runs.storage.provenance import usable_cores
from trackbench.support.progress import showing_progress
from trackbench.tuning.plan import TRAINING_SEEDS
from trackbench.tuning.study import Tuning, own_metric_named, reads_files, run_tunings

USUAL_TRIALS = 30
# Hydra reads a file with this first line as the whole run's config, and not only the tracker's.
HEADER = "# @package _global_\n# Written by `trackbench tune`.\n"


def _training_jobs(composer: Composer, overrides: Overrides) -> list[list[Job]]:
    """Each tracker's jobs. Several values of a scene's setting are tuned on together."""
    for key, values in overrides.items():
        if len(values) > 1 and key.partition(".")[0] not in ("scenario", "seed") and key != "algo":
            raise InputError(f"{key} has several values: give one to fix it, or none to tune it")
    (study,) = make_plan(composer, {"seed": list(range(TRAINING_SEEDS))} | overrides).studies
    by_tracker: dict[str, list[Job]] = {}
    for label, job in study.jobs:
        if "seed" in overrides or job.seed == 0 or not reads_files(job):
            by_tracker.setdefault(label, []).append(job)
    for label, jobs in by_tracker.items():
        if len({job.detector is None for job in jobs}) > 1:
            raise InputError(f"{label} cannot be tuned on frames and points at once: choose one")
    return list(by_tracker.values())


def _write(tuning: Tuning, file: Path) -> None:
    job = tuning.applied_to(tuning.jobs[0])
    config: dict[str, Any] = {"algo": job.algo.node()}
    if job.detector:
        chosen = [{"override /detector": job.detector.name}]
        config = {"defaults": chosen, **config, "detector": job.detector.node()}
    config |= {"smooth": job.smooth, "tuning": job.tuning}
    with staging(file.parent) as staged:
        (staged / file.name).write_text(HEADER + as_yaml(config), encoding="utf-8")
        (staged / file.name).replace(file)


def _print_result(tuning: Tuning) -> None:
    first, best, label = tuning.trials[0], tuning.best, metric_label(str(tuning.metric))
    failed = [trial for trial in tuning.trials if trial.failure]
    counts = f"{len(tuning.trials)} trials, {tuning.reused} reused, {len(failed)} failed"
    print(f"{tuning.name} on {tuning.on}: {counts}")
    if len(tuning.trials) < tuning.budget:
        print("  No other settings were left to try.")
    for reason in list(dict.fromkeys(trial.failure for trial in failed))[:3]:
        print(f"  failed: {reason}")
    scores = [tuning.score(trial) for trial in (first, best)]
    rows = {
        "": ("default", "tuned"),
        label: ["failed" if s is None else f"{s:.3f}" for s in scores],
    }
    for key in tuning.space:
        values = (trial.values[key] for trial in (first, best))
        rows[key] = [yaml.safe_dump([value])[2:].strip() for value in values]
    for name, (before, after) in rows.items():
        print(f"  {name:<{max(map(len, rows))}}  {before:>8}  {after:>8}")


def main(argv: list[str]) -> int:
    parser = Parser("tune", "Search a tracker's settings, its detector's and the smoother.")
    parser.add_overrides("as in a run; a setting that you give is held fixed")
    text = f"a tracker; {USUAL_TRIALS} by default"
    parser.add_argument("--trials", type=int, default=USUAL_TRIALS, metavar="N", help=text)
    parser.add_argument("--metric", metavar="M", help="by default link_f1, or a data set's own")
    parser.add_config_dir()
    arguments = parser.parse_intermixed_args(argv)
    overrides = parse_overrides(arguments.overrides)
    for key in overrides:
        if is_for_hydra(key) or key in ("experiment", "tune", MORE_TRACKERS):
            raise InputError(f"{key} is for a sweep: see `trackbench tune --help`")
    if "algo" not in overrides:
        raise InputError("name the tracker to tune, as in `trackbench tune algo=trackpy`")
    if (budget := arguments.trials) < 1:
        raise InputError(f"--trials {budget} is not valid: use 1 or more")
    options, overrides = split_options(overrides)
    out = options.folder(DEFAULT_OUT / "tuned")
    composer = Composer(Catalog(arguments.config_dir))
    metric = arguments.metric or next(iter(options.metric), None)
    tunings = [
        Tuning(jobs, budget, metric, own_metric_named(composer, metric), options.timeout)
        for jobs in _training_jobs(composer, overrides)
    ]
    files = [out / "algo" / f"{tuning.name}_tuned.yaml" for tuning in tunings]
    for tuning, file in zip(tunings, files, strict=True):
        if not tuning.space:
            raise InputError(
                f"{tuning.name} has nothing to tune: declare a range beside a setting that you do "
                "not give, as in setting(3.0, 'Its help', search=Range(1, 10))"
            )
        if file.exists() and not file.read_text("utf-8", "replace").startswith(HEADER):
            raise InputError(f"{file} exists and is not from `tune`: choose another out=")
    make_folder(out)
    with showing_progress():
        run_tunings(tunings, out / "trials", usable_cores())
    status = 0
    for tuning, file in zip(tunings, files, strict=True):
        if tuning.refusal or tuning.best.loss is None:
            cause = tuning.refusal or f"every trial of {tuning.name} failed: {tuning.best.failure}"
            say(f"error: {cause}")
            status = max(status, 2 if tuning.refusal else 1)
            continue
        _write(tuning, file)
        _print_result(tuning)
        print(f"Wrote {file}. Use it with: --config-dir {shlex.quote(str(out))} algo={file.stem}")
    return status
