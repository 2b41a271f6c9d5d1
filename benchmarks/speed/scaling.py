"""What ten times the frames, or ten times the targets at one density, costs each of the five.

The scene is `vesicles` with 10 spots per 10,000 pixels. The small movie has 30 frames of 192 x 192.
"""

from __future__ import annotations

import math

from benchmarks.commands import run
from benchmarks.rows import Row, main

TRACKERS = ("rjmcmc", "mb_tbd", "mcmcda", "rbmcda", "mrf_mcmc")
N_FRAMES, SIZE = 30, 192
LARGER = {"frames": (10 * N_FRAMES, SIZE), "targets": (N_FRAMES, round(math.sqrt(10) * SIZE))}
SEEDS = (100, 101, 102)
KEPT = ["runtime_s", "peak_memory_mb", "link_f1"]
# rjmcmc would spend more sweeps on the small movie, which would flatter its ratio.
SETTINGS = {"rjmcmc": "algo.sweeps=1"}


def measure() -> list[Row]:
    rows = []
    for name in TRACKERS:
        same = f"algo={name} {SETTINGS.get(name, '')} scenario=vesicles scenario.density=10"
        scenes = {
            key: f"scenario.n_frames={n_frames} scenario.size={size}"
            for key, (n_frames, size) in {"small": (N_FRAMES, SIZE), **LARGER}.items()
        }
        # One small movie's count of targets is noisy, so three stand for it.
        scene = scenes.pop("small")
        small = sum(run(same, scene, seed=seed)[KEPT] for seed in SEEDS) / len(SEEDS)
        runs = {key: run(same, scene) for key, scene in scenes.items()}
        rows.append(Row(f"{name}, small movie: seconds", small.runtime_s))
        for key, large in runs.items():
            label = f"{name}, ten times the {key}"
            rows += [
                Row(f"{label}: time ratio", large.runtime_s / small.runtime_s, at_most=13),
                Row(
                    f"{label}: memory ratio", large.peak_memory_mb / small.peak_memory_mb, None, 13
                ),
                Row(f"{label}: change in link F1", large.link_f1 - small.link_f1, at_least=-0.02),
            ]
    return rows


if __name__ == "__main__":
    main(measure)
