"""The links between each two frames, weighed again without the tracker's model of motion.

A posterior is sure of itself wherever its model leaves no rival, so a model with too short a step
gives chance neighbours a high probability. Here the density f of a step is learned afresh, by EM,
from all pairs of near points, whether or not the tracker linked them. It is a mixture of Gaussians
of many widths, about no step and about the steps that the tracks make before and after.

Points are of two classes at each end: a tail has a past or none, and a head has a future or none.
In a Poisson model of pairs and lone points, a link from class a to class b has the weight

    w = f(step) · links_ab · heads / (density of heads · lone tails_a · lone heads_b)

and belief propagation over the one-to-one matchings gives its probability (Williams and Lau, 2014).
"""

from typing import NamedTuple

import numpy as np

from trackbench.assessment.points import NO_ROW, LinkedPoints
from trackbench.inference.association.points import ball_volume
from trackbench.inference.matchings import pair_probabilities, pairs_of
from trackbench.inference.neighbours import nearest_in_frame
from trackbench.support.arrays import Array

# A point may go on to this many neighbours of its place, and this many of where it is heading.
NEIGHBOURS, AHEAD = 10, 3
# The mixture's widths double, from a share of the tracks' short steps up to the points' spacing.
SHORT_QUANTILE, MOST_WIDTHS = 0.2, 9
# EM starts from the tracks, with this share of other links. A kind of step that is more common than
# chance grows geometrically from there, and stopping early leaves the others negligible.
SEED_SHARE, ROUNDS, SWEEPS = 0.02, 40, 3
# Counts are never quite 0, or no link could be doubted and none proposed.
PSEUDO_COUNT = 0.5
# The tracks end at a frame if under this share of its points go on to the next.
MOST_ACROSS_CUT = 0.1
# It takes this many such frames to show that they come at a regular interval.
FEWEST_CUTS = 3
# Points have successors if the ball out to the nearest is under this share of that of chance.
NEARER_THAN_CHANCE = 0.5


class SecondOpinion(NamedTuple):
    """Candidate links from the rows `tail` to `head`, and which of them the tracks `hold`."""

    tail: Array
    head: Array
    step: Array
    held: Array
    probability: Array

    def linked(self, count: int) -> tuple[Array, Array]:
        """The chance that each of `count` points has a link out of it, and into it."""
        out, into = (np.bincount(end, self.probability, count) for end in (self.tail, self.head))
        return np.minimum(out, 1), np.minimum(into, 1)


def second_opinion(points: LinkedPoints, volume: float) -> SecondOpinion:
    """`volume` is that of the field."""
    frame, before, after = points.frame, points.before, points.after
    cuts = _ends_of_bursts(points)
    is_tail = np.isin(frame + 1, frame) & ~np.isin(frame, cuts)
    is_head = np.isin(frame - 1, frame) & ~np.isin(frame - 1, cuts)
    if not is_tail.any():
        none = np.empty(0, int)
        return SecondOpinion(none, none, points.position[:0], np.empty(0, bool), np.empty(0))
    tail, head, density = _candidates(points, volume)
    head = head[is_tail[tail]]
    tail = tail[is_tail[tail]]
    step, held = points.position[head] - points.carried[tail], points.following[tail] == head
    has_past, has_future = np.isfinite(before[:, 0]), np.isfinite(after[:, 0])
    widths = _widths(step[held], float(np.median(density)))
    kernels = _kernels(step, before[tail], after[head], widths) / density[tail, None]

    tails = np.bincount(has_past[is_tail], minlength=2)
    heads = np.bincount(has_future[is_head], minlength=2)
    kind = 2 * has_past[tail] + has_future[head]
    groups = [np.flatnonzero(kind == k) for k in range(4)]
    tables = [kernels[rows].astype(np.float32) for rows in groups]
    counts = np.array([_first_counts(t, held[r]) for t, r in zip(tables, groups, strict=True)])
    counts += SEED_SHARE * np.minimum.outer(tails, heads).reshape(4, 1) / counts.shape[1]

    pairs = pairs_of(tail, head)
    weight = pairs["odds"]
    for _ in range(ROUNDS):
        links = counts.sum(axis=1).reshape(2, 2)
        lone_tails = np.maximum(tails - links.sum(axis=1), 0) + PSEUDO_COUNT
        lone_heads = np.maximum(heads - links.sum(axis=0), 0) + PSEUDO_COUNT
        rates = counts * heads.sum() / np.outer(lone_tails, lone_heads).reshape(4, 1)
        for rows, table, rate in zip(groups, tables, rates, strict=True):
            weight[rows] = table @ rate.astype(np.float32) + 1e-20
        probability = pair_probabilities(pairs, SWEEPS)
        share = (probability / weight).astype(np.float32)
        counts = rates * [share[rows] @ table for rows, table in zip(groups, tables, strict=True)]
    return SecondOpinion(tail, head, step, held, probability)


def _ends_of_bursts(points: LinkedPoints) -> Array:
    """The frames after which all targets are new, as in double-frame velocimetry.

    The tracks end there at a regular interval, and the next frame's points are no nearer than
    chance. A step as long as the points' spacing would explain that too, but is not believed.
    """
    frames, index, counts = np.unique(points.frame, return_inverse=True, return_counts=True)
    has_next = np.isin(frames + 1, frames)
    going_on = np.bincount(index, points.next_row != NO_ROW, len(frames))
    is_cut = has_next & (going_on < MOST_ACROSS_CUT * counts)
    cuts = frames[is_cut]
    if len(cuts) < FEWEST_CUTS:
        return cuts[:0]
    period = np.gcd.reduce(np.diff(cuts))
    if period == 1 or np.any(has_next & ~is_cut & ((frames - cuts[0]) % period == 0)):
        return cuts[:0]
    last = points.take(is_cut[index])
    distance, _ = nearest_in_frame((last.frame + 1, last.carried), (points.frame, points.position))
    # The points of the same frame show how near chance brings two, however they crowd.
    chance, _ = nearest_in_frame((last.frame, last.position), (points.frame, points.position), 2)
    shrinkage = NEARER_THAN_CHANCE ** (1 / points.position.shape[1])
    return cuts if np.median(distance) > shrinkage * np.median(chance[:, 1]) else cuts[:0]


def _candidates(points: LinkedPoints, volume: float) -> tuple[Array, Array, Array]:
    """The tails and heads of possible links, and the density of heads around each point."""
    frame, position, carried, following = *points[:3], points.following
    count, n_axes = position.shape
    distance, near = nearest_in_frame((frame + 1, carried), (frame, position), NEIGHBOURS)
    heading_for = carried + np.nan_to_num(points.before)
    ahead = nearest_in_frame((frame + 1, heading_for), (frame, position), AHEAD)[1]
    own = np.where((following != NO_ROW) & (frame[following] == frame + 1), following, count)
    heads = np.column_stack([near, ahead, own])
    tail, rank = np.nonzero(heads < count)
    tail, head = np.divmod(np.unique(tail * count + heads[tail, rank]), count)
    # Points may crowd in a part of the field, where chance neighbours are more common.
    radius = np.maximum(distance[:, -1], 1e-6 * volume ** (1 / n_axes))
    ball = ball_volume(n_axes) * radius**n_axes
    even = count / len(np.unique(frame)) / volume
    return tail, head, np.maximum((NEIGHBOURS - 1) / ball, even)


def _widths(steps: Array, density: float) -> Array:
    spacing = density ** (-1 / steps.shape[1])
    lengths = np.sqrt(np.mean(steps**2, axis=1)) if len(steps) else np.zeros(1)
    widest = max(spacing, float(np.median(lengths)))
    narrowest = max(np.quantile(lengths, SHORT_QUANTILE) / 4, widest / 2 ** (MOST_WIDTHS - 1))
    return np.geomspace(narrowest, widest, 1 + max(round(np.log2(widest / narrowest)), 1))


def _kernels(step: Array, before: Array, after: Array, widths: Array) -> Array:
    """Each step's density (links, kernels) under each Gaussian. A missing step counts as none."""
    known = np.maximum(np.isfinite(before[:, :1]) * 1 + np.isfinite(after[:, :1]), 1)
    usual = (np.nan_to_num(before) + np.nan_to_num(after)) / known
    squares = np.stack([np.sum((step - centre) ** 2, axis=1) for centre in (0, usual)], axis=1)
    exponents = np.minimum(squares[..., None] / (2 * widths**2), 50).astype(np.float32)
    volumes = (2 * np.pi * widths**2) ** (step.shape[1] / 2)
    return np.asarray(np.exp(-exponents) / volumes).reshape(len(step), -1)


def _first_counts(kernels: Array, held: Array) -> Array:
    """The tracks' own links, shared out among the kernels."""
    own = kernels[held].astype(float)
    counts = np.ones(own.shape[1])
    for _ in range(ROUNDS // 4):
        counts = counts * (own.T @ (1 / (own @ counts)))
    return counts
