"""Moves that cut and join tracks, or pass single detections between them."""

from __future__ import annotations

import math

import numpy as np

from trackbench.association import NONE
from trackbench.association.problem import BACKWARD, BESIDE, FORWARD, edge_between
from trackbench.compiled import inner

from .chain import EXCHANGE, MERGE, SPLIT, SWITCH, TRANSFER, Chain, close, connect, settle
from .choice import draw, weigh_neighbours


@inner
def _may_link(chain: Chain, earlier: int, later: int) -> bool:
    return earlier == NONE or later == NONE or edge_between(chain.problem, earlier, later) != NONE


@inner
def _name(old: int, new: int) -> int:
    return MERGE if old == NONE else SPLIT if new == NONE else SWITCH


@inner
def _neighbour(chain: Chain, anchor: int, side: int, index: int) -> int:
    """The neighbour of this rank, or NONE for one past the last."""
    edge = chain.problem.start[side, anchor] + index
    return chain.problem.neighbour[edge] if edge < chain.problem.start[side, anchor + 1] else NONE


@inner
def choose_successor(chain: Chain, anchor: int, rng: np.random.Generator) -> None:
    """Split after the anchor, merge it with a later track, or switch tails with another track.

    The belief at the anchor stays as it is, so the reverse move chooses by the same weights. They
    are square roots of the odds, which leaves room for later detections to overrule them.
    """
    nodes, weights, old = chain.nodes, chain.weights, chain.nodes[anchor].link[FORWARD]
    count = weigh_neighbours(chain, chain.beliefs[nodes[anchor].slot], anchor, FORWARD, False)
    weights[count] = 0.1 * chain.problem.points[anchor].end
    total, old_weight = 0.0, 0.0
    for index in range(count + 1):
        weights[index] = math.sqrt(weights[index])
        total += weights[index]
        if _neighbour(chain, anchor, FORWARD, index) == old:
            old_weight = weights[index]
    index = draw(weights, count, total, rng)
    new = _neighbour(chain, anchor, FORWARD, index)
    rival = NONE if new == NONE else nodes[new].link[BACKWARD]
    # Taking a tail without giving one back is not undone from this anchor: see choose_predecessor.
    if new == old or (rival != NONE and old == NONE) or not _may_link(chain, rival, old):
        return
    connect(chain, anchor, new)
    connect(chain, rival, old)
    settle(chain, _name(old, new), math.log(old_weight / weights[index]), rng)


@inner
def choose_predecessor(chain: Chain, anchor: int, rng: np.random.Generator) -> None:
    """Hang the track from the anchor on after any open end, or after none. It is symmetric."""
    old = chain.nodes[anchor].link[BACKWARD]
    count = chain.problem.start[BACKWARD, anchor + 1] - chain.problem.start[BACKWARD, anchor]
    total = 0.0
    for index in range(count + 1):
        other = _neighbour(chain, anchor, BACKWARD, index)
        is_open = other == NONE or chain.nodes[other].link[FORWARD] == NONE
        chain.weights[index] = is_open and other != old
        total += chain.weights[index]
    if total:
        new = _neighbour(chain, anchor, BACKWARD, draw(chain.weights, count, total, rng))
        connect(chain, old, NONE)
        connect(chain, new, anchor)
        settle(chain, _name(old, new), 0.0, rng)


@inner
def exchange(chain: Chain, anchor: int, rng: np.random.Generator) -> None:
    """Let the anchor and a rival in its frame trade places. The move is its own reverse."""
    count = chain.problem.start[BESIDE, anchor + 1] - chain.problem.start[BESIDE, anchor]
    if not count:
        return
    rival = _neighbour(chain, anchor, BESIDE, int(rng.random() * count))
    ours, theirs = chain.nodes[anchor].link, chain.nodes[rival].link
    places = ((theirs[BACKWARD], anchor, theirs[FORWARD]), (ours[BACKWARD], rival, ours[FORWARD]))
    for earlier, point, later in places:
        if not (_may_link(chain, earlier, point) and _may_link(chain, point, later)):
            return
    for earlier, point, later in places:
        connect(chain, earlier, point)
        connect(chain, point, later)
    settle(chain, EXCHANGE, 0.0, rng)


@inner
def transfer(chain: Chain, anchor: int, rng: np.random.Generator) -> None:
    """Take the anchor out of its track, and put it where another has a gap, or nowhere.

    Once it is out, the places open to it are those of the reverse move, so the move is symmetric.
    """
    nodes = chain.nodes
    old, later = nodes[anchor].link[BACKWARD], nodes[anchor].link[FORWARD]
    if (old == NONE and later != NONE) or not _may_link(chain, old, later):
        return
    connect(chain, old, later)
    count = chain.problem.start[BACKWARD, anchor + 1] - chain.problem.start[BACKWARD, anchor]
    total = 0.0
    for index in range(count + 1):
        host = _neighbour(chain, anchor, BACKWARD, index)
        after = NONE if host == NONE else nodes[host].link[FORWARD]
        fits = after == NONE or (after > anchor and _may_link(chain, anchor, after))
        chain.weights[index] = fits and host != old
        total += chain.weights[index]
    if not total:
        close(chain, False)
        return
    host = _neighbour(chain, anchor, BACKWARD, draw(chain.weights, count, total, rng))
    connect(chain, anchor, NONE if host == NONE else nodes[host].link[FORWARD])
    connect(chain, host, anchor)
    settle(chain, TRANSFER, 0.0, rng)
