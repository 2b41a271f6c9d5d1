"""The MCMCDA trackers and their settings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from trackbench.association.bayesian import BayesianLinker
from trackbench.data import Estimate, Observations, Tracks
from trackbench.settings import setting

_SAMPLES_PER_DETECTION = 400
# Small problems are cheap, so they get more.
_SAMPLES_AT_LEAST = 400_000


@dataclass(frozen=True)
class Mcmcda(BayesianLinker):
    """Samples partitions of all the detections into tracks and clutter (Oh et al., 2004)."""

    samples: int | None = setting(
        None, "Proposals in each chain; null follows the number of detections", at_least=1
    )
    chains: int = setting(2, "Independent chains", at_least=1, at_most=64)
    temperature: float = setting(
        1.5, "Where annealing starts; 1 keeps the paper's constant temperature", at_least=1
    )
    estimate: Literal["consensus", "best"] = setting(
        "consensus", "Report the most probable links, or the most probable partition"
    )

    def track(self, observations: Observations, seed: int) -> Estimate:
        from trackbench.association.consensus import consensus, link_probability
        from trackbench.association.greedy import greedy_partition
        from trackbench.association.problem import evaluate

        from .diagnostics import draw_diagnostics, summarise
        from .sampler import sample

        posed = self.pose(observations)
        problem = posed.problem
        samples = self.samples or max(_SAMPLES_PER_DETECTION * len(posed.rows), _SAMPLES_AT_LEAST)
        found = sample(
            problem, greedy_partition(problem), samples, self.chains, self.temperature, seed
        )
        best = self.estimate == "best"
        previous = found.best if best else consensus(problem, found.edge_probability)
        tracks = posed.tracks(previous, link_probability(problem, previous, found.edge_probability))
        summary = {"samples": samples, "log_posterior": float(evaluate(problem, previous)[1].sum())}
        figures = {"diagnostics": partial(draw_diagnostics, found)}
        return Estimate(tracks, summary | summarise(found), figures)


@dataclass(frozen=True)
class McmcdaOnline(BayesianLinker):
    """MCMCDA on a sliding window of frames, each started from the one before (Oh et al., 2004)."""

    window: int = setting(10, "Frames whose links may still change", at_least=2, at_most=1000)
    samples: int | None = setting(
        None, "Proposals a frame; null follows the detections in the window", at_least=1
    )

    def track(self, observations: Observations, seed: int) -> Tracks:
        from .online import track_online

        return track_online(self, observations, np.random.default_rng(seed))
