"""The scenes, tuned peers and helpers that the point trackers' benchmarks share.

`python -m benchmarks.point_scenes` tunes the peers again, on seeds below 100, and prints the
settings that `TUNED` holds.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from trackbench.algorithms.peers.laptrack import Laptrack
from trackbench.algorithms.peers.stonesoup import StonesoupGnn, StonesoupJpda
from trackbench.algorithms.peers.trackpy import Trackpy
from trackbench.data import Scene, Tracks
from trackbench.errors import InputWarning
from trackbench.metrics import score_tracks
from trackbench.scenarios.gress2012 import Gress2012
from trackbench.scenarios.oh2004 import Oh2004

SEEDS = range(100, 110)
TUNING_SEEDS = range(2)

OH2004 = {
    "100 targets": Oh2004(n_targets=100),
    "100 false alarms": Oh2004(clutter_rate=100),
    "p_detect 0.5": Oh2004(p_detect=0.5, n_frames=15),
}
PEERS = {
    "trackpy": Trackpy,
    "laptrack": Laptrack,
    "stonesoup_gnn": StonesoupGnn,
    "stonesoup_jpda": StonesoupJpda,
}
TUNED: dict[str, dict[str, dict[str, Any]]] = {
    "100 targets": {
        "trackpy": {"predict": True},
        "laptrack": {},
        "stonesoup_gnn": {},
        "stonesoup_jpda": {"gate": 2.7},
    },
    "100 false alarms": {
        "trackpy": {"predict": True, "min_length": 6},
        "laptrack": {},
        "stonesoup_gnn": {"gate": 2.7, "min_length": 6},
        "stonesoup_jpda": {"gate": 2.7, "min_length": 6},
    },
    "p_detect 0.5": {
        "trackpy": {"min_length": 2, "max_gap": 3},
        "laptrack": {"min_length": 2, "max_gap": 3},
        "stonesoup_gnn": {"max_speed": 100.0, "gate": 4.5, "max_gap": 3},
        "stonesoup_jpda": {"max_speed": 100.0, "max_gap": 3},
    },
    "gress2012": {"trackpy": {"max_speed": 21.0}, "laptrack": {}},
}


def tuned_peers(case: str) -> dict[str, Any]:
    return {name: PEERS[name](**settings) for name, settings in TUNED[case].items()}


def timed(tracker: Any, scene: Scene) -> tuple[Tracks, float]:
    """The tracks, and the seconds that they took."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        start = time.perf_counter()
        result = tracker.track(scene.observations, 0)
    return getattr(result, "tracks", result), time.perf_counter() - start


def link_scores(scene: Scene, tracks: Tracks) -> dict[str, float]:
    detections = scene.observations.detections
    scores = score_tracks(
        scene.truth, tracks, scene.scoring, origin=scene.origin, detections=detections
    )
    return {name: value or 0.0 for name, value in scores.items()}


def mean_scores(tracker: Any, scenes: Iterable[Scene]) -> pd.Series:
    return pd.DataFrame([link_scores(scene, timed(tracker, scene)[0]) for scene in scenes]).mean()


def _tune(tracker: Any, scenes: list[Scene], grid: dict[str, list[Any]]) -> dict[str, Any]:
    """One pass through the settings, keeping each value that raises the link F1."""
    chosen, best = {}, mean_scores(tracker, scenes)["link_f1"]
    for name, values in grid.items():
        for value in values if hasattr(tracker, name) else []:
            score = mean_scores(replace(tracker, **chosen | {name: value}), scenes)["link_f1"]
            if score > best + 0.001:
                chosen[name], best = value, score
    return chosen


def _main() -> None:
    for case, scenario in OH2004.items():
        scenes = [scenario.build(seed) for seed in TUNING_SEEDS]
        grid = {"max_speed": [100.0], "predict": [True], "gate": [2.7], "confirm": [3]}
        grid |= {"gap_range": [2.0], "min_length": [2, 6]}
        if scenario.p_detect < 1:
            grid |= {"max_speed": [70.0, 100.0], "gate": [3.0, 4.5], "max_gap": [3, 5]}
        for name, peer in PEERS.items():
            print(case, name, _tune(peer(), scenes, grid), flush=True)
    scenes = [Gress2012().build(seed) for seed in TUNING_SEEDS]
    grid = {"max_speed": [15.0, 21.0], "gap_range": [1.0, 1.6]}
    grid |= {"max_gap": [3], "min_length": [2, 4]}
    for name in ("trackpy", "laptrack"):
        print("gress2012", name, _tune(PEERS[name](), scenes, grid), flush=True)


if __name__ == "__main__":
    _main()
