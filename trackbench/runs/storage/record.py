"""A run's record: metrics.json, run.json and config.yaml. docs/result-format.md describes them."""

import json
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from trackbench.errors import InputError
from trackbench.runs.config.escaping import as_yaml
from trackbench.runs.config.jobs import Job
from trackbench.runs.storage.atomic import write_json
from trackbench.runs.storage.provenance import hardware, versions

FORMAT_VERSION = 1
OK, FAILED, SKIPPED = "ok", "failed", "skipped"

# metrics.json has these keys even where there is no truth, or no result.
ALWAYS_PRESENT = (
    *("ospa", "nca", "icar", "link_precision", "link_recall", "link_f1", "precision", "recall"),
    *("runtime_s", "cpu_s", "calibration_s", "compile_s", "peak_memory_mb"),
    "expected_link_f1",
)


def finite_numbers(values: Mapping[str, Any]) -> dict[str, float | None]:
    """JSON has no NaN, and what is undefined is null."""

    def plain(value: Any) -> float | None:
        if value is None or not math.isfinite(value):
            return None
        return int(value) if isinstance(value, numbers.Integral) else float(value)

    return {str(key): plain(value) for key, value in values.items()}


def metrics_record(status: str, metrics: Mapping[str, Any]) -> dict[str, Any]:
    known = dict.fromkeys(ALWAYS_PRESENT) | finite_numbers(metrics)
    return {"format_version": FORMAT_VERSION, "status": status, **known}


def write_config(path: Path, config: Mapping[str, Any]) -> None:
    path.write_text(as_yaml({**config, "versions": versions()}), encoding="utf-8")


def write_record(
    folder: Path, job: Job, status: str, metrics: Mapping[str, Any], **about: Any
) -> None:
    """Complete a run's folder. `about` goes into run.json."""
    write_config(folder / "config.yaml", job.config())
    write_json(folder / "metrics.json", metrics_record(status, metrics))
    record = {
        "format_version": FORMAT_VERSION,
        "config": job.config(),
        **about,
        "versions": versions(),
        "hardware": hardware(),
        "finished": datetime.now(UTC).isoformat(),
        "files": sorted(path.name for path in folder.iterdir()),
    }
    write_json(folder / "run.json", record)


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    metrics: Mapping[str, Any]
    about: Mapping[str, Any]

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """The run in `folder`, or None if there is no whole one."""
        try:
            metrics, about = (
                json.loads((folder / name).read_bytes()) for name in ("metrics.json", "run.json")
            )
            version = int(about["format_version"])
            if version <= FORMAT_VERSION:
                whole = metrics["status"] != OK or (folder / "tracks.csv").is_file()
                return cls(folder, metrics, about) if whole else None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        raise InputError(
            f"{folder} has format version {version}, and this trackbench reads up to "
            f"{FORMAT_VERSION}: upgrade trackbench"
        )

    @property
    def status(self) -> str:
        return str(self.metrics["status"])

    @property
    def config(self) -> Mapping[str, Any]:
        return self.about["config"]

    @property
    def algo(self) -> str:
        return str(self.config["names"]["algo"])

    @property
    def scenario(self) -> str:
        return str(self.config["names"]["scenario"])

    @property
    def sequence(self) -> str | None:
        return self.config["scenario"].get("sequence")

    @property
    def seed(self) -> int:
        return int(self.config["seed"])

    @property
    def extras(self) -> set[str]:
        return set(self.about.get("extras", ()))

    @property
    def reason(self) -> str:
        """Why the run failed or was skipped."""
        return str(self.about.get("reason", ""))
