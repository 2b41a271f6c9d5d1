"""Annealed chains over partitions, and what they found together."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from trackbench.arrays import Array
from trackbench.association import NONE
from trackbench.association.problem import BACKWARD, FORWARD, Problem, evaluate
from trackbench.progress import progress

from .chain import start_chain
from .sweep import MIXTURE, Tally, run_rounds

# Rounds of cooling to temperature 1, of samples, and of freezing into a mode.
BURN_IN, COUNTED, QUENCH = 100, 100, 10
_ROUNDS_PER_CALL = 10
_COLDEST_BETA = 8.0

# A detection whose links are in doubt is the anchor this many times for each neighbour in a frame,
# within these limits, and any other just once.
_TURNS_PER_NEIGHBOUR, _FEWEST_TURNS, _MOST_TURNS = 4, 8, 48
# By default a round has as many proposals as this many turns of all anchors, or at least this many.
_TURNS_PER_ROUND, _FEWEST_PROPOSALS = 0.15, 1000


class Findings(NamedTuple):
    """`traces` has shape (chains, rounds, 2), and `moves` counts proposals and acceptances."""

    best: Array
    edge_probability: Array
    traces: Array
    moves: Array
    samples: int


def schedule(temperature: float, burn_in: int, counted: int, quench: int) -> Array:
    """Inverse temperatures that cool from `temperature` to 1, stay there, and then freeze."""
    warm = np.linspace(1 / temperature, 1, burn_in, endpoint=False)
    cold = np.geomspace(1, _COLDEST_BETA if temperature > 1 else 1, quench + 1)[1:]
    return np.concatenate([warm, np.ones(counted), cold])


class Run:
    """One chain, from a starting partition."""

    def __init__(self, problem: Problem, start: Array, rng: np.random.Generator) -> None:
        self.chain, self.rng = start_chain(problem, start), rng
        self.anchors = np.arange(len(start))
        counts = np.zeros(problem.start[BACKWARD, -1], np.int64)
        self.tally = Tally(counts, start.copy(), self.chain.nodes["score"].sum(keepdims=True))

    def favour(self, chosen: Array) -> None:
        """Give the `chosen` detections more turns as anchor than the others."""
        problem = self.chain.problem
        crowd = np.diff(problem.start[: FORWARD + 1]).max(axis=0) / (len(problem.gaps) - 1)
        turns = np.clip(_TURNS_PER_NEIGHBOUR * crowd, _FEWEST_TURNS, _MOST_TURNS).astype(int)
        turns[~chosen] = 1
        # Each detection's turns are spread over many passes through the frames.
        passes = _MOST_TURNS // _FEWEST_TURNS
        points = np.arange(len(turns))
        shares = [(turns + (points + done) % passes) // passes for done in range(passes)]
        self.anchors = np.concatenate([np.repeat(points, share) for share in shares])

    def advance(self, betas: Array, proposals: int) -> Array:
        """Run a round at each of `betas`. Returns the log weight and the tracks after each."""
        traces = np.zeros((len(betas), 2))
        mixture = np.array(MIXTURE)
        run_rounds(
            self.chain, self.tally, self.anchors, mixture, betas, proposals, traces, self.rng
        )
        return traces


def sample(
    problem: Problem, start: Array, samples: int | None, chains: int, temperature: float, seed: int
) -> Findings:
    """Without `samples`, the effort follows the detections, and most of all those in doubt."""
    betas = schedule(temperature, BURN_IN, COUNTED, QUENCH)
    runs = [Run(problem, start, rng) for rng in np.random.default_rng(seed).spawn(chains)]
    # Compile here, where the time it takes is seen, and not on a thread.
    runs[0].advance(betas[:0], 0)
    pieces, counts, made = [], [], 0
    config: Any = numba.config
    with ThreadPoolExecutor(min(chains, config.NUMBA_NUM_THREADS)) as pool:
        for first in progress(range(0, len(betas), _ROUNDS_PER_CALL), "sampling"):
            if 0 < first < BURN_IN:
                _favour_doubtful(runs)
            if first in (BURN_IN, BURN_IN + COUNTED):
                counts.append(np.sum([run.tally.edge_counts for run in runs], axis=0))
            wanted = max(_TURNS_PER_ROUND * len(runs[0].anchors), _FEWEST_PROPOSALS)
            proposals = math.ceil(samples / len(betas) if samples else wanted)
            now = betas[first : first + _ROUNDS_PER_CALL]
            jobs = [pool.submit(run.advance, now, proposals) for run in runs]
            pieces.append([job.result() for job in jobs])
            made += proposals * len(now)
    best = start
    for run in runs:
        best = better_parts(problem, best, run.tally.best)
    return Findings(
        best=best,
        edge_probability=(counts[1] - counts[0]) / (chains * COUNTED),
        traces=np.concatenate(pieces, axis=1),
        moves=np.sum([run.chain.status["moves"][0] for run in runs], axis=0),
        samples=made,
    )


def _favour_doubtful(runs: list[Run]) -> None:
    """Favour the detections that some chain has relinked, and the ends of tracks.

    Only the burn-in adapts, so the samples come from a fixed kernel.
    """
    links = [run.chain.nodes["link"] for run in runs]
    changed = np.any([run.chain.nodes["changes"] for run in runs], axis=0)
    at_end = np.any([np.sum(link == NONE, axis=1) == 1 for link in links], axis=0)
    for run in runs:
        run.favour(changed | at_end)


def better_parts(problem: Problem, one: Array, other: Array) -> Array:
    """A partition at least as probable as both: the better in each group of tangled tracks."""
    count = len(one)
    if not count:
        return one
    earlier, later = np.concatenate([one, other]), np.tile(np.arange(count), 2)
    links = (earlier[earlier != NONE], later[earlier != NONE])
    group = connected_components(coo_array((np.ones(len(links[0])), links), (count, count)))[1]
    gain = np.bincount(group, evaluate(problem, other)[1] - evaluate(problem, one)[1])
    return np.where(gain[group] > 0, other, one)
