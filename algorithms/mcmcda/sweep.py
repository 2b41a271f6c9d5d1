"""Running a chain (algorithm 1), in rounds that each have a temperature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from trackbench.arrays import Array
from trackbench.association import NONE
from trackbench.association.problem import BACKWARD, FORWARD, edge_between
from trackbench.compiled import inner, kernel

from .chain import Chain
from .growth import regrow
from .relinking import choose_predecessor, choose_successor, exchange, transfer

# How often each proposal is made, in the order of `_propose`.
MIXTURE = (0.15, 0.1, 0.4, 0.1, 0.15, 0.1)

LOG_WEIGHT, N_TRACKS = range(2)


class Tally(NamedTuple):
    """What is kept of a chain: the use of each edge at temperature 1, and its best partition."""

    edge_counts: Array
    best: Array
    best_log_weight: Array


@inner
def _propose(chain: Chain, anchor: int, kind: int, rng: np.random.Generator) -> None:
    if kind < 2:
        regrow(chain, anchor, FORWARD if kind == 0 else BACKWARD, rng)
    elif kind == 2:
        choose_successor(chain, anchor, rng)
    elif kind == 3:
        choose_predecessor(chain, anchor, rng)
    elif kind == 4:
        exchange(chain, anchor, rng)
    else:
        transfer(chain, anchor, rng)


@inner
def _record(chain: Chain, tally: Tally, trace: Array) -> None:
    nodes, counted = chain.nodes, chain.status[0].beta == 1
    trace[LOG_WEIGHT] = trace[N_TRACKS] = 0.0
    for point in range(len(nodes)):
        earlier = nodes[point].link[BACKWARD]
        trace[LOG_WEIGHT] += nodes[point].score
        if earlier != NONE:
            trace[N_TRACKS] += nodes[point].link[FORWARD] == NONE
            tally.edge_counts[edge_between(chain.problem, earlier, point)] += counted
    if trace[LOG_WEIGHT] > tally.best_log_weight[0]:
        tally.best_log_weight[0] = trace[LOG_WEIGHT]
        for point in range(len(nodes)):
            tally.best[point] = nodes[point].link[BACKWARD]


@kernel
def run_rounds(
    chain: Chain,
    tally: Tally,
    mixture: Array,
    betas: Array,
    proposals: int,
    traces: Array,
    rng: np.random.Generator,
) -> None:
    """Make `proposals` at each inverse temperature, and record the state after each such round.

    Every move is reversible for a fixed anchor, so the anchor can simply go round the detections.
    """
    status = chain.status[0]
    for index in range(len(betas)):
        status.beta = betas[index]
        for _ in range(proposals if len(chain.nodes) else 0):
            kind, left = 0, rng.random()
            while kind < len(mixture) - 1 and left >= mixture[kind]:
                kind, left = kind + 1, left - mixture[kind]
            _propose(chain, status.anchor, kind, rng)
            status.anchor = (status.anchor + 1) % len(chain.nodes)
        _record(chain, tally, traces[index])
