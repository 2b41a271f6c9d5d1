"""Annealed chains over partitions, and what they found together."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from trackbench.arrays import Array
from trackbench.association import NONE
from trackbench.association.problem import BACKWARD, Problem, evaluate
from trackbench.progress import progress

from .chain import start_chain
from .sweep import MIXTURE, Tally, run_rounds

_ROUNDS = 200
_ROUNDS_PER_CALL = 10
# Shares of the rounds: before the samples that count, and after them to climb to a mode.
_BURN_IN, _QUENCH = 0.4, 0.1
_COLDEST_BETA = 8.0


class Findings(NamedTuple):
    """`traces` has shape (chains, rounds, 2), and `moves` counts proposals and acceptances."""

    best: Array
    edge_probability: Array
    betas: Array
    traces: Array
    moves: Array


def schedule(temperature: float, rounds: int) -> Array:
    """Inverse temperatures that cool from `temperature` to 1, stay there, and then freeze."""
    burn_in, quench = round(_BURN_IN * rounds), math.ceil(_QUENCH * rounds)
    if temperature == 1:
        return np.ones(rounds)
    warm = np.linspace(1 / temperature, 1, burn_in, endpoint=False)
    cold = np.geomspace(1, _COLDEST_BETA, quench + 1)[1:]
    return np.concatenate([warm, np.ones(rounds - burn_in - quench), cold])


class Run:
    """One chain, from a starting partition."""

    def __init__(self, problem: Problem, start: Array, rng: np.random.Generator) -> None:
        self.chain, self.rng = start_chain(problem, start), rng
        counts = np.zeros(problem.start[BACKWARD, -1], np.int64)
        self.tally = Tally(counts, start.copy(), self.chain.nodes["score"].sum(keepdims=True))

    def advance(self, betas: Array, proposals: int) -> Array:
        """Run a round at each of `betas`. Returns the log weight and the tracks after each."""
        traces = np.zeros((len(betas), 2))
        run_rounds(self.chain, self.tally, np.array(MIXTURE), betas, proposals, traces, self.rng)
        return traces


def sample(
    problem: Problem, start: Array, samples: int, chains: int, temperature: float, seed: int
) -> Findings:
    betas, proposals = schedule(temperature, _ROUNDS), math.ceil(samples / _ROUNDS)
    runs = [Run(problem, start, rng) for rng in np.random.default_rng(seed).spawn(chains)]
    # Compile here, where the time it takes is seen, and not on a thread.
    runs[0].advance(betas[:0], 0)
    pieces = []
    with ThreadPoolExecutor(min(chains, vars(numba.config)["NUMBA_NUM_THREADS"])) as pool:
        for first in progress(range(0, _ROUNDS, _ROUNDS_PER_CALL), "sampling"):
            if first == round(_BURN_IN * _ROUNDS):
                for run in runs:
                    run.tally.edge_counts.fill(0)
            now = betas[first : first + _ROUNDS_PER_CALL]
            jobs = [pool.submit(run.advance, now, proposals) for run in runs]
            pieces.append([job.result() for job in jobs])
    best = start
    for run in runs:
        best = better_parts(problem, best, run.tally.best)
    counts = np.sum([run.tally.edge_counts for run in runs], axis=0)
    return Findings(
        best=best,
        edge_probability=counts / (chains * counted_rounds(betas).sum()),
        betas=betas,
        traces=np.concatenate(pieces, axis=1),
        moves=np.sum([run.chain.status["moves"][0] for run in runs], axis=0),
    )


def counted_rounds(betas: Array) -> Array:
    """Which rounds are samples of the posterior."""
    return np.asarray((betas == 1) & (np.arange(len(betas)) >= round(_BURN_IN * len(betas))))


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
