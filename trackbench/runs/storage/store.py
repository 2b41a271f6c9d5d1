"""A sweep's folder: finished runs under runs/, and under sweeps/ what each command asked for.

A run appears by one rename, so it is whole or absent, and sweeps can share a folder without locks.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trackbench.errors import InputError
from trackbench.metrics.names import METRICS
from trackbench.runs.config.jobs import Job, Options
from trackbench.runs.storage.atomic import flush, staging, write_json
from trackbench.runs.storage.keys import digest, run_key
from trackbench.runs.storage.ownership import OwnFiles
from trackbench.runs.storage.record import FORMAT_VERSION, OK, StoredRun

# Lists a report's files, so that the next one can take away those that it does not replace.
REPORT_INDEX = ".report.json"
_REPORT_PAGES = ("results.csv", "report.html")
# The names that a report's figures and tables can have, by which a clash is found before any run.
# The names that it does use are checked again as it is written.
_REPORT_PARTS = re.compile(
    rf"figures/(\d+_)?(scores|overview|over_time|side_by_side|who_wins|trust|winners_.+|"
    rf"(all|{'|'.join(METRICS)})_vs_.+)\.(png|pdf|gif|html)|"
    r"tables/(\d+_)?(means|paper|sequences|trackers|who_wins|trust|(ranking|differences)_.+)"
    r"\.(csv|md|tex)"
)


def file_stem(name: str) -> str:
    """Any name, as a part of a file's name."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name).strip("._-")[:60] or "_"


def run_name(job: Job) -> str:
    scene = file_stem(job.sequence or job.scenario.name)
    return f"{scene}-{file_stem(job.algo.name)}-seed{job.seed}-{run_key(job)}"


@dataclass(frozen=True)
class Store:
    folder: Path

    @property
    def runs(self) -> Path:
        return self.folder / "runs"

    @property
    def report_files(self) -> OwnFiles:
        return OwnFiles(self.folder, REPORT_INDEX, "a report", implied=_REPORT_PAGES)

    def refuse_if_foreign(self) -> None:
        """A report must not replace files of the same names that the user made."""
        paths = [*self.folder.glob("figures/*"), *self.folder.glob("tables/*")]
        names = (path.relative_to(self.folder).as_posix() for path in paths)
        self.report_files.refuse_foreign([*_REPORT_PAGES, *filter(_REPORT_PARTS.fullmatch, names)])

    def has(self, name: str, options: Options) -> bool:
        """Whether the run succeeded, and left the files that `options` ask for."""
        run = StoredRun.read(self.runs / name)
        return run is not None and run.status == OK and options.extras <= run.extras

    def publish(self, staged: Path, name: str, force: bool = False) -> None:
        """Rename `staged` into place. Unless forced, a success gives way only to more files."""
        target = self.runs / name
        old, new = StoredRun.read(target), StoredRun.read(staged)
        if old and new and old.status == OK and new.extras <= old.extras and not force:
            return
        flush(staged)
        with staging(self.runs) as bin_folder:
            with suppress(FileNotFoundError):
                target.rename(bin_folder / name)
            try:
                staged.rename(target)
            except OSError:
                # Another sweep may have finished the same run in this very moment.
                if not target.is_dir():
                    raise

    def save_manifest(self, manifest: Mapping[str, Any]) -> None:
        with staging(self.folder / "sweeps") as staged:
            write_json(staged / "sweep.json", {"format_version": FORMAT_VERSION, **manifest})
            name = f"{digest(manifest['command'])}.json"
            (staged / "sweep.json").replace(staged.parent / name)


def find_runs(folder: Path) -> Iterator[StoredRun]:
    """Every whole run in or under `folder`."""
    for parent, subfolders, files in os.walk(folder):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        if "run.json" in files and (run := StoredRun.read(Path(parent))):
            yield run


def find_manifests(folder: Path) -> Iterator[dict[str, Any]]:
    for path in sorted(folder.rglob("sweeps/*.json")):
        try:
            manifest = json.loads(path.read_bytes())
        except ValueError as error:
            raise InputError(f"{path} is damaged: delete it and repeat its sweep") from error
        if isinstance(manifest, dict) and {"format_version", "studies"} <= manifest.keys():
            yield manifest
