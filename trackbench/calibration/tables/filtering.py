"""A model's marginal likelihood, and the probabilities of links, from one pass over the frames.

The pass is a measurement-oriented multi-Bernoulli filter (Williams and Lau, 2015). Each detection
stands for the target that may have given it, with one belief for each of its likeliest origins.
Belief propagation weighs the ways to match these targets to the next frame, and its Bethe
approximation gives that frame's likelihood given the earlier ones. So a model is scored on
predictions alone, with the links summed out.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from trackbench.calibration.tables.beliefs import (
    GAUSSIAN,
    Dynamics,
    advance,
    condition,
    copy_modes,
    start_belief,
    weighted_density,
)
from trackbench.inference.association import NONE
from trackbench.inference.matchings import MOST_SWEEPS, PAIR, log_total_odds, propagate
from trackbench.models.shared_kernels import Flow, shared_step
from trackbench.support.arrays import Array, Record
from trackbench.support.compiled import inner, jit

# A detection keeps this many origins. The first is that it is a target's first.
ORIGINS = 8
# An origin is dropped under this share of its detection's probability.
_LEAST_SHARE = 1e-3
# A missed target is dropped under this probability. In heavy clutter, a new one starts at 1e-3.
_LEAST_PROBABILITY = 1e-4
# A pair is dropped under these odds, which are lower still for such a target.
_LEAST_ODDS = 1e-5
# A target is forgotten after this many misses, which no tracker bridges by default.
_MOST_MISSES = 12
# Points are sought within this many standard deviations of a mode's prediction.
_GATE_SDS = 5.0


class Intensities(NamedTuple):
    """What the rates mean for one table.

    `p_detect` is by frame. By point, `lone` is the intensity of clutter and first detections,
    `born` the latter's share, and `end` the probability that a target seen there is never seen
    again.
    """

    survival: float
    p_detect: Array
    lone: Array
    born: Array
    end: Array


class Likeness(NamedTuple):
    """A feature whose `values` differ by d multiplies a link's odds by `peak` exp(-d² / 2)."""

    values: Array
    peak: float


class Origins(NamedTuple):
    """Origin k of point j is the point `parent[j, k]`, with `probability[j, k]` given the past.

    `lineage[j, k]` are then the odds of that parent's own origins. `log_odds` (frames,) is each
    frame's log likelihood over that of all its points being lone.
    """

    parent: Array
    probability: Array
    lineage: Array
    log_odds: Array

    @classmethod
    def empty(cls, n_points: int, n_frames: int) -> Self:
        shape = (n_points, ORIGINS)
        lineage = np.zeros((*shape, ORIGINS), np.float32)
        return cls(np.full(shape, NONE), np.zeros(shape), lineage, np.zeros(n_frames))


# The target that was last seen at the point `owner`, if that point had this `origin`. An owner's
# targets exclude each other. They stand in a row from its `first`, which is its tail in a pair.
_TARGET = np.dtype(
    [
        ("owner", np.int64),
        ("origin", np.int64),
        ("first", np.int64),
        ("misses", np.int64),
        ("probability", float),
    ]
)


class _Scan(NamedTuple):
    """A frame's `points`, which are the table's from the row `offset`, and the targets before it.

    `missed[first]` is the probability that the owner with this first target gives no point.
    """

    points: Array
    offset: int
    p_detect: float
    targets: Array
    beliefs: Array
    missed: Array


@jit
def filter_table(
    points: Array,
    starts: Array,
    dynamics: Dynamics,
    flow: Flow,
    rates: Intensities,
    likeness: Likeness,
    out: Origins,
) -> None:
    """Fill `out`, for `points` in order of frame and of x. Frame t has rows from `starts[t]`."""
    n_modes = len(dynamics.newborn)
    spare = np.empty((1, n_modes), GAUSSIAN)
    beliefs = spare[:0]
    targets = np.empty(0, _TARGET)
    pairs = np.empty(64, PAIR)
    for frame in range(len(starts) - 1):
        for row in range(len(targets)):
            _carry(dynamics, flow, frame - 1, beliefs[row], spare[0])
            targets[row].probability *= rates.survival
        seen = points[starts[frame] : starts[frame + 1]]
        missed = np.empty(len(targets))
        scan = _Scan(seen, starts[frame], rates.p_detect[frame], targets, beliefs, missed)
        target_odds = np.empty(len(targets))
        point_odds = np.empty(len(seen))
        n_pairs = _pair(scan, dynamics, rates, likeness, point_odds, pairs)
        while n_pairs == len(pairs):
            pairs = np.empty(4 * len(pairs), PAIR)
            n_pairs = _pair(scan, dynamics, rates, likeness, point_odds, pairs)
        propagate(pairs[:n_pairs], target_odds, point_odds, MOST_SWEEPS)
        out.log_odds[frame] = log_total_odds(pairs[:n_pairs], target_odds, point_odds)
        for row in range(len(targets)):
            if targets[row].first == row:
                out.log_odds[frame] += math.log(missed[row])

        room = len(targets) + _keep_likeliest(scan, pairs[:n_pairs], point_odds, rates.born, out)
        targets = np.empty(room, _TARGET)
        beliefs = np.empty((room, n_modes), GAUSSIAN)
        count = _add_missed(scan, target_odds, targets, beliefs)
        count = _add_seen(scan, dynamics, out, targets, beliefs, count)
        targets = targets[:count]


@inner
def _carry(dynamics: Dynamics, flow: Flow, frame: int, belief: Array, spare: Array) -> None:
    x = belief[0].position[0]
    y = belief[0].position[1]
    advance(dynamics, frame, belief, spare)
    for axis in range(dynamics.n_axes if len(flow.steps) else 0):
        step = shared_step(flow, frame, x, y, axis)
        for gaussian in belief:
            gaussian.position[axis] += step


@inner
def _pair(
    scan: _Scan,
    dynamics: Dynamics,
    rates: Intensities,
    likeness: Likeness,
    densities: Array,
    pairs: Array,
) -> int:
    """List the odds of each owner giving each point, against its being missed and the point lone.

    Returns the number of `pairs`, which is all their room if that ran out. `densities` (points,)
    is scratch space.
    """
    targets = scan.targets
    error = 0.0
    for point in range(len(scan.points)):
        densities[point] = 0.0
        error = max(error, scan.points[point].variance)
    count = row = 0
    while row < len(targets):
        first = row
        alive = 0.0
        left = len(scan.points)
        right = 0
        while row < len(targets) and targets[row].first == first:
            start, stop = _add_densities(scan, row, dynamics, error, densities)
            left = min(left, start)
            right = max(right, stop)
            alive += targets[row].probability
            row += 1
        scan.missed[first] = 1 - scan.p_detect * alive
        for point in range(left, right):
            if not densities[point]:
                continue
            odds = scan.p_detect * densities[point] / scan.missed[first]
            odds /= rates.lone[scan.offset + point]
            if len(likeness.values):
                change = (
                    likeness.values[scan.offset + point] - likeness.values[targets[first].owner]
                )
                odds *= likeness.peak * math.exp(-(change**2) / 2)
            if odds > _LEAST_ODDS and count < len(pairs):
                pairs[count].tail = first
                pairs[count].head = point
                pairs[count].odds = odds
                pairs[count].to_tail = 1.0
                count += 1
            densities[point] = 0.0
    return count


@inner
def _add_densities(
    scan: _Scan, row: int, dynamics: Dynamics, error: float, densities: Array
) -> tuple[int, int]:
    """Add the target `row`'s part to the points in its gates. Returns the range that has them.

    `error` is the greatest variance that a point has of its own.
    """
    left = len(scan.points)
    right = 0
    for gaussian in scan.beliefs[row]:
        reach = _GATE_SDS * math.sqrt(gaussian.position_variance + dynamics.noise_variance + error)
        index = _first_beyond(scan.points, gaussian.position[0] - reach)
        left = min(left, index)
        while index < len(scan.points):
            point = scan.points[index]
            if point.position[0] > gaussian.position[0] + reach:
                break
            if abs(point.position[1] - gaussian.position[1]) < reach:
                density = weighted_density(dynamics, gaussian, point)
                densities[index] += scan.targets[row].probability * density
            index += 1
        right = max(right, index)
    return left, right


@inner
def _first_beyond(points: Array, x: float) -> int:
    low = 0
    high = len(points)
    while low < high:
        middle = (low + high) // 2
        if points[middle].position[0] < x:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _keep_likeliest(scan: _Scan, pairs: Array, point_odds: Array, born: Array, out: Origins) -> int:
    """Write each point's likeliest origins, with a pair's tail in place of the parent for now.

    Their probabilities add up to that of the point being a target. Returns how many are kept.
    """
    for pair in pairs:
        kept = out.probability[scan.offset + pair.head]
        weakest = 1
        for origin in range(2, ORIGINS):
            if kept[origin] < kept[weakest]:
                weakest = origin
        if pair.to_head > kept[weakest]:
            kept[weakest] = pair.to_head
            out.parent[scan.offset + pair.head, weakest] = pair.tail
    count = 0
    for point in range(len(point_odds)):
        kept = out.probability[scan.offset + point]
        kept[0] = born[scan.offset + point]
        target_odds = kept[0] + point_odds[point]
        total = 0.0
        for origin in range(ORIGINS):
            if kept[origin] < _LEAST_SHARE * target_odds:
                kept[origin] = 0.0
                out.parent[scan.offset + point, origin] = NONE
            total += kept[origin]
        for origin in range(ORIGINS):
            if kept[origin]:
                kept[origin] *= target_odds / (1 + point_odds[point]) / total
                count += 1
    return count


@inner
def _add_missed(scan: _Scan, target_odds: Array, targets: Array, beliefs: Array) -> int:
    """Begin the next frame's `targets` with those that may have been missed. Returns how many."""
    count = 0
    for row, old in enumerate(scan.targets):
        unmatched = 1 / (1 + target_odds[old.first])
        probability = old.probability * (1 - scan.p_detect) / scan.missed[old.first] * unmatched
        if probability > _LEAST_PROBABILITY and old.misses < _MOST_MISSES:
            _put(targets, count, old.owner, old.origin, probability)
            targets[count].misses = old.misses + (scan.p_detect > 0)
            copy_modes(scan.beliefs[row], beliefs[count])
            count += 1
    return count


@inner
def _add_seen(
    scan: _Scan, dynamics: Dynamics, out: Origins, targets: Array, beliefs: Array, count: int
) -> int:
    """Add a target for each origin of each point, after the first `count`. Returns the total."""
    for index, point in enumerate(scan.points):
        owner = scan.offset + index
        for origin in range(ORIGINS):
            if not out.probability[owner, origin]:
                continue
            _put(targets, count, owner, origin, out.probability[owner, origin])
            if origin:
                first = out.parent[owner, origin]
                out.parent[owner, origin] = scan.targets[first].owner
                best = _trace(scan, dynamics, first, point, out.lineage[owner, origin])
                copy_modes(scan.beliefs[best], beliefs[count])
                condition(dynamics, beliefs[count], point)
            else:
                start_belief(dynamics, point, beliefs[count])
            count += 1
    return count


@inner
def _trace(scan: _Scan, dynamics: Dynamics, first: int, point: Record, lineage: Array) -> int:
    """Write the odds of an owner's origins if it gave `point`. Returns its likeliest target."""
    targets = scan.targets
    stop = first + 1
    while stop < len(targets) and targets[stop].first == first:
        stop += 1
    best = first
    scale = 0.0
    for row in range(first, stop):
        density = 1.0
        if stop > first + 1:
            density = 0.0
            for gaussian in scan.beliefs[row]:
                density += weighted_density(dynamics, gaussian, point)
        # Odds are relative to the first, since densities in any unit would not fit a float32.
        scale = scale or 1 / density
        lineage[targets[row].origin] = targets[row].probability * density * scale
        if lineage[targets[row].origin] > lineage[targets[best].origin]:
            best = row
    return best


@inner
def _put(targets: Array, row: int, owner: int, origin: int, probability: float) -> None:
    target = targets[row]
    target.first = targets[row - 1].first if row and targets[row - 1].owner == owner else row
    target.owner = owner
    target.origin = origin
    target.misses = 0
    target.probability = probability
