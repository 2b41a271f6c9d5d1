"""Fourteen real fish, against FastTrack's output for them. The model is learned from the movie."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.rows import Row, main
from trackbench.algorithms.baselines.nearest import Nearest
from trackbench.algorithms.mrf_mcmc import IndependentPf, MrfMcmc
from trackbench.calibration import calibrate_movie
from trackbench.data import Observations, Scoring, Tracks
from trackbench.detection import Detector
from trackbench.io import Columns, read_movie, read_tracks
from trackbench.metrics import score_tracks

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "fish"
SEEDS = range(100, 105)
N_FISH = 14


def measure() -> list[Row]:
    if not FOLDER.is_dir():
        return []
    movie = read_movie(FOLDER / "frames.tif")
    reference = read_tracks(FOLDER / "tracking.txt", Columns(x="xBody", y="yBody"))
    observations = Observations(len(movie), calibrate_movie(movie), "learned model", movie)

    def judge(tracks: Tracks) -> tuple[float, float, float]:
        scores = score_tracks(reference, tracks, Scoring(cutoff=20, gate=10))
        counts = np.bincount(tracks.frame, minlength=len(movie))
        return scores["recall"], np.mean(counts == N_FISH), scores["id_switches"]

    recall, counted, switches = np.transpose(
        [judge(MrfMcmc().track(observations, seed)) for seed in SEEDS]
    )
    independent = np.mean([judge(IndependentPf().track(observations, seed))[2] for seed in SEEDS])
    nearest = judge(Nearest().track(Detector().detect(observations), SEEDS[0]))[2]
    return [
        Row("fish, mrf_mcmc: positions within 10 px, worst seed", recall.min(), at_least=0.95),
        Row("fish, mrf_mcmc: frames with 14 fish", counted.mean(), at_least=0.9),
        Row("fish, mrf_mcmc: frames with 14 fish, worst seed", counted.min(), at_least=0.9),
        Row(
            "fish, mrf_mcmc: identity switches", switches.mean(), at_most=min(independent, nearest)
        ),
        Row("fish, independent_pf: identity switches", independent),
        Row("fish, blobs and nearest: identity switches", nearest),
    ]


if __name__ == "__main__":
    main(measure)
