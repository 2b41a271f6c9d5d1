"""Handing tasks to one of Hydra's launchers: joblib on this machine, or submitit on a cluster.

One Hydra job is a batch of one tracker's runs, so that its imports are paid for once and its
memory is not mixed up with another's.
"""

import itertools
import math
import os
import pickle
import shutil
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cloudpickle
import psutil

from trackbench.errors import InputError
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.escaping import escaped
from trackbench.runs.execution.execute import Task
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.supervisor import Supervisor
from trackbench.runs.storage.atomic import staging
from trackbench.runs.storage.checkpoints import checkpoint_folder
from trackbench.runs.storage.provenance import usable_cores
from trackbench.runs.storage.store import Store

# Marks an unfinished run whose tracker is being compiled.
COMPILING_MARK = ".compiling"
SMALLEST_BATCH, USUAL_BATCH = 4, 20
# Slurm's default limit on an array is 1,001 jobs.
MOST_BATCHES = 900
OWNER_POLL_S = 0.3
# Hydra takes a key for a config group if the working folder has a subfolder of that name.
BATCH_KEY = "trackbench_launcher.batch"

Batch = list[tuple[str, Task]]


@dataclass(frozen=True)
class _Marker(Watcher):
    folder: Path

    def compiling(self) -> None:
        (self.folder / COMPILING_MARK).touch()


def _exit_with(owner: int) -> None:
    """After a kill -9 of the command, its workers must not carry on unseen."""
    process = psutil.Process(owner)
    try:
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(OWNER_POLL_S)
    finally:
        os._exit(1)


@dataclass(frozen=True)
class _BatchRunner:
    """Hydra's task function. Batches stay pickled until their classes can be imported."""

    batches: Sequence[bytes]
    store: Store
    threads: int
    owner: int | None
    working_folder: Path
    import_path: Sequence[str]

    def __call__(self, config: Any) -> None:
        from omegaconf import OmegaConf

        if self.owner not in (None, os.getpid()):
            threading.Thread(target=_exit_with, args=(self.owner,), daemon=True).start()
        os.chdir(self.working_folder)
        sys.path[:] = self.import_path
        batch: Batch = pickle.loads(self.batches[OmegaConf.select(config, BATCH_KEY)])
        for _, tasks in itertools.groupby(batch, key=lambda item: item[1].job.algo.name):
            with Supervisor(self.threads) as supervisor:
                for name, task in tasks:
                    # Another sweep in the same folder may have made it by now.
                    if not self.store.has(name, task.options):
                        self._run(supervisor, name, task)

    def _run(self, supervisor: Supervisor, name: str, task: Task) -> None:
        checkpoints = checkpoint_folder(self.store.runs, name)
        with staging(self.store.runs) as holder:
            staged = holder / name
            staged.mkdir()
            supervisor.execute(staged, replace(task, checkpoints=checkpoints), _Marker(holder))
            self.store.publish(staged, name)
        if self.store.has(name, task.options):
            shutil.rmtree(checkpoints, ignore_errors=True)


def _batches(tasks: Mapping[str, Task], workers: int) -> list[Batch]:
    """The trackers take turns, so that each is compiled once and the pace is soon known."""
    by_tracker: dict[str, Batch] = {}
    for name, task in tasks.items():
        by_tracker.setdefault(task.job.algo.name, []).append((name, task))
    size = max(USUAL_BATCH, len(tasks) / MOST_BATCHES)
    fewest = math.ceil(workers / len(by_tracker))
    shares = []
    for turn, own in enumerate(by_tracker.values()):
        count = max(
            min(2 * workers, len(own) // SMALLEST_BATCH), math.ceil(len(own) / size), fewest
        )
        # Trackers that run side by side start from opposite ends, or both would calibrate a scene.
        shares.append([own[start::count][:: (-1) ** turn] for start in range(count)])
    return [batch for turn in itertools.zip_longest(*shares) for batch in turn if batch]


class Launcher:
    """Hydra's launcher, configured by overrides such as `hydra.launcher.n_jobs=4`."""

    def __init__(self, store: Store, overrides: Sequence[str], catalog: Catalog) -> None:
        from hydra.core.override_parser.types import Quote, QuotedString

        if any("submitit" in override for override in overrides) and not find_spec("submitit"):
            raise InputError("submitit is not installed: run `pip install '.[slurm]'` in a clone")
        self._store = Store(store.folder.resolve())
        logs = escaped(str(self._store.folder / ".launcher"))
        own = f"hydra.sweep.dir={QuotedString(logs, Quote.single).with_quotes()}"
        self._hydra = catalog.hydra
        self._config = self._hydra.compose([own, *overrides])
        self._settings = self._config.hydra.launcher
        self._kind = self._settings._target_.rpartition(".")[2]

    def workers(self) -> int:
        """How many runs share this machine."""
        from joblib import effective_n_jobs

        if self._kind == "JoblibLauncher":
            if self._settings.n_jobs == 0:
                raise InputError("hydra.launcher.n_jobs=0 runs nothing: use 1 or more, or -1")
            return int(effective_n_jobs(self._settings.n_jobs))
        return 1 if self._kind == "BasicLauncher" else usable_cores()

    def launch(self, tasks: Mapping[str, Task]) -> None:
        """Return when every task is in the store."""
        workers = min(self.workers(), len(tasks))
        batches = _batches(tasks, workers)
        if self._kind == "LocalLauncher":
            # submitit's local mode starts all of its jobs at once.
            batches = [list(itertools.chain(*batches[start::workers])) for start in range(workers)]
        is_local = self._kind in ("JoblibLauncher", "BasicLauncher", "LocalLauncher")
        share = max(1, usable_cores() // workers)
        runner = _BatchRunner(
            [cloudpickle.dumps(batch) for batch in batches],
            self._store,
            threads=share if is_local else self._settings.get("cpus_per_task") or 1,
            owner=os.getpid() if is_local else None,
            working_folder=Path.cwd(),
            import_path=list(sys.path),
        )
        jobs = [[f"+{BATCH_KEY}={index}"] for index in range(len(batches))]
        for result in self._hydra.launcher(self._config, runner).launch(jobs, initial_job_idx=0):
            _ = result.return_value  # Raises what the job raised.
