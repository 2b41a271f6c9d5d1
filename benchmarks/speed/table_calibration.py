"""The calibration of a table beside one run of laptrack on it, as a ratio of CPU times.

The real tables are not part of the project, and are left out where their folder is absent.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.rows import Row, main
from trackbench.algorithms.peers.laptrack import Laptrack
from trackbench.calibration.tables.calibrate import calibrate_points
from trackbench.data import Detections, Observations
from trackbench.io import read_table
from trackbench.scenarios.assorted_tables import draw_table

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "real"
# Those of about 3,000 rows.
REAL = ("aircraft", "embryo", "lysosomes", "myoblasts", "ships")
SEEDS = range(100, 105)
REPEATS = 3


def _tables() -> Iterator[tuple[str, Detections]]:
    for name in REAL if FOLDER.is_dir() else ():
        yield name, read_table(FOLDER / f"{name}.csv", with_ids=False).points
    for seed in SEEDS:
        yield f"assorted table {seed}", draw_table(seed).detections


def _cpu_seconds(work: Callable[[], object]) -> float:
    """The least of a few runs, which leaves out compiling."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def _rows(name: str, detections: Detections) -> list[Row]:
    n_frames = int(detections.frame.max()) + 1
    seen = Observations(n_frames, calibrate_points(detections, n_frames), detections=detections)
    ours = _cpu_seconds(lambda: calibrate_points(detections, n_frames))
    theirs = _cpu_seconds(lambda: Laptrack().track(seen, 0))
    return [
        Row(f"{name}: calibration (CPU s)", ours),
        Row(
            f"{name}: calibration over laptrack", ours / theirs, None, 10 if name in REAL else None
        ),
    ]


def measure() -> list[Row]:
    return [row for name, detections in _tables() for row in _rows(name, detections)]


if __name__ == "__main__":
    main(measure)
