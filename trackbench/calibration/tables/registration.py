"""Matching the points of two frames without a model, where all of them have moved at once.

These links are only a start for a shared motion, which then has to raise the objective.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from trackbench.calibration.tables.fit import Links, Recording
from trackbench.calibration.tables.shared import FEWEST_FOR_SHIFT, flow_lengths, patterns_of
from trackbench.calibration.tables.table import Table
from trackbench.inference.matchings import pair_probabilities, pairs_of
from trackbench.support.arrays import Array

# At most this many points of a frame vote on its shift.
_VOTERS = 100
# Each votes for the steps to this many of its nearest, which reach about five spacings.
_CANDIDATES = 100
# Votes are counted in cells of these shares of the spacing, for targets of any mobility.
_CELLS = (1 / 3, 1 / 8, 1 / 24)
# The fullest cell must beat chance, which has as many tries as there are votes, by these log odds.
_CLEAR_WIN = 6.0
# This many frames vote on whether the others need to.
_PROBES = 4
# A frame has lost its links if it has under this share of the usual ones.
_KEPT_SHARE = 0.85
# Counts of links differ by chance, and a partner lies, within this many standard deviations.
_SDS = 3.0
# Warps are annealed from these shares of the spacing. A hot one reaches further, but may slip
# from targets to their neighbours where a cool one holds.
_HEATS = (0.6, 0.4, 0.2)
# The standard deviations that a warp may have, as shares of the spacing.
_WARP_SDS = np.geomspace(0.01, 1, 9)
# It cools in this many steps.
_COOLING_STEPS = 25
# A warped point may match this many of its nearest.
_NEIGHBOURS = 8
# The share of points that a warp takes to have no partner.
_UNMATCHED = 0.1


def voted_links(recording: Recording) -> Links | None:
    """The links of the shifts that the frames vote for, unless they vote for staying put."""
    frames = np.flatnonzero(recording.table.counts)[:-1].tolist()
    probes = (_vote(recording, frame) for frame in frames[:: len(frames) // _PROBES + 1])
    if not any(np.linalg.norm(step) > cell / 2 for step, cell in filter(None, probes)):
        return None
    votes = {frame: _vote(recording, frame) for frame in frames}
    return _joined([_matches(recording, frame, *vote) for frame, vote in votes.items() if vote])


def mended_links(recording: Recording, links: Links, own_sd: float, warps: bool) -> Links | None:
    """`links` with new ones in the frames that have lost theirs, or None if there are none.

    A frame is registered by a shift, or if `warps` are allowed by one whose matches are more
    probable. So is a frame in which a flow bursts, for that may have lost the links of one corner.
    `own_sd` is the standard deviation of a target's own step.
    """
    table = recording.table
    frame = table.points.frame
    direct = recording.direct(links)
    linked = np.bincount(frame[direct.earlier], minlength=table.n_frames)
    possible = np.minimum(table.counts, np.append(table.counts, 0)[recording.next_seen])
    if not possible.any():
        return None
    usual = np.quantile(linked[possible > 0] / possible[possible > 0], 0.75)
    by_chance = _SDS * np.sqrt(possible * usual * (1 - usual) + 0.5)
    margin = np.maximum((1 - _KEPT_SHARE) * usual * possible, by_chance)
    warps = warps and bool(flow_lengths(table))
    is_lost = linked < usual * possible - margin
    is_short = warps & _bursts(recording, own_sd) & (linked < usual * possible)
    found = {}
    for lost in np.flatnonzero(is_lost | is_short).tolist():
        shift = (_vote(recording, lost) or [np.zeros(table.region.n_axes)])[0]
        new = _matches(recording, lost, shift, _SDS * own_sd)
        is_likelier = False
        if warps:
            fields = [_warp(recording, lost, shift, own_sd, heat) for heat in _HEATS]
            if recording.shared:
                known = recording.shared.motion.at(lost, table.points.position[table.rows_of(lost)])
                fields += [_warp(recording, lost, known, own_sd, heat) for heat in _HEATS[1:]]
            rivals = [new, *(_matches(recording, lost, one, _SDS * own_sd) for one in fields)]
            scores = [_log_odds(table, rival, own_sd) for rival in rivals]
            new = rivals[np.argmax(scores)]
            to_beat = _log_odds(table, direct.take(frame[direct.earlier] == lost), own_sd)
            is_likelier = max(scores) > max(to_beat, 0.0) + _CLEAR_WIN
        if is_likelier or len(new.later) > linked[lost] + margin[lost] / 2:
            found[lost] = new
    kept = links.take(~np.isin(frame[links.earlier], list(found)))
    return _joined([kept, *found.values()]) if found else None


def _bursts(recording: Recording, own_sd: float) -> Array:
    """The frames (frames,) whose flow is unlike the usual one by more than a target's own step."""
    if not recording.shared or recording.shared.motion.is_shift:
        return np.zeros(recording.table.n_frames, bool)
    steps = recording.shared.motion.steps
    unusual = steps - np.median(steps, axis=0)
    return np.append(unusual.std(axis=(1, 2)).max(axis=1) > _SDS * own_sd, False)


def _warp_design(table: Table, rows: Array) -> Array:
    """The patterns (rows, patterns) that a warp sums, at these points."""
    return patterns_of(table, flow_lengths(table)[:2][-1]).at(0, table.points.position[rows])


def _lone_intensity(table: Table, rows: Array) -> Array:
    """What leaving each of these points unmatched weighs, with the point that it would match."""
    return np.asarray(_UNMATCHED**2 * table.counts[table.points.frame[rows]] * table.density[rows])


def _log_odds(table: Table, links: Links, own_sd: float) -> float:
    """Of one frame's `links` against none, with the warp summed out.

    A count of matches would not do, since a warp that is wild enough matches almost any points.
    """
    if not len(links.later):
        return 0.0
    design = _warp_design(table, links.earlier)
    steps = table.points.position[links.later] - table.points.position[links.earlier]
    patterns, sizes, _ = np.linalg.svd(design, full_matrices=False)
    along = np.sum((patterns.T @ steps) ** 2, axis=1) / own_sd**2
    gained = np.outer(_WARP_SDS * table.spacing / own_sd, sizes) ** 2
    of_warp = np.sum(along * gained / (1 + gained) - steps.shape[1] * np.log1p(gained), axis=1)
    of_steps = np.sum(steps**2 / own_sd**2 + math.log(2 * math.pi * own_sd**2))
    return float((of_warp.max() - of_steps) / 2 - np.log(_lone_intensity(table, links.later)).sum())


def _joined(parts: list[Links]) -> Links:
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


def _rows(recording: Recording, frame: int) -> tuple[Array, Array]:
    """The rows of `frame`, and of the next that is not blind."""
    return recording.table.rows_of(frame), recording.table.rows_of(recording.next_seen[frame])


def _vote(recording: Recording, frame: int) -> tuple[Array, float] | None:
    """The step that many points of `frame` take alike and how closely, if there plainly is one."""
    table = recording.table
    earlier, later = _rows(recording, frame)
    if min(len(earlier), len(later)) < FEWEST_FOR_SHIFT:
        return None
    voters = table.points.position[earlier[:: len(earlier) // _VOTERS + 1]]
    candidates = table.points.position[later]
    nearest = KDTree(candidates).query(voters, min(_CANDIDATES, len(later)))[1]
    steps = (candidates[nearest] - voters[:, None]).reshape(-1, voters.shape[1])
    # The votes that a unit of volume gets by chance, at most.
    by_chance = len(voters) * table.density[later].sum()
    best = _CLEAR_WIN + math.log(len(steps))
    found = None
    for cell in np.multiply(_CELLS, table.spacing):
        expected = by_chance * np.prod(np.minimum(cell, table.sides))
        for offset in (0.25, 0.75):
            alike = _fullest_cell(steps / cell + offset)
            count = max(len(alike), expected)
            if (surprise := count * math.log(count / expected) - count + expected) > best:
                best = surprise
                found = np.mean(steps[alike], axis=0), float(cell)
    if found is None:
        return None
    step, cell = found
    for _ in range(2):
        step = np.median(steps[np.linalg.norm(steps - step, axis=1) < cell], axis=0)
    return step, cell


def _fullest_cell(steps: Array) -> Array:
    """The rows of `steps` that lie in the unit cell with the most of them."""
    cells = np.floor(steps).astype(np.int64).T.copy()
    cells -= cells.min(axis=1, keepdims=True)
    keys = np.ravel_multi_index(tuple(cells), cells.max(axis=1) + 1)
    values, counts = np.unique(keys, return_counts=True)
    # In a lattice many steps do equally well, and then the shortest is meant.
    rivals = values[counts >= counts.max() - math.sqrt(counts.max()) / 2]
    inside = np.flatnonzero(np.isin(keys, rivals))
    return np.flatnonzero(keys == keys[inside[np.argmin(np.sum(steps[inside] ** 2, axis=1))]])


def _matches(recording: Recording, frame: int, steps: Array, reach: float) -> Links:
    """The points of `frame` that `steps` take to within `reach` of a point that has none nearer."""
    earlier, later = _rows(recording, frame)
    position = recording.table.points.position
    distance, nearest = KDTree(position[later]).query(position[earlier] + steps)
    order = np.argsort(distance)[: np.sum(distance < reach)]
    first = order[np.unique(nearest[order], return_index=True)[1]]
    return Links(earlier[first], later[nearest[first]])


def _warp(recording: Recording, frame: int, shift: Array, own_sd: float, heat: float) -> Array:
    """The steps of the points of `frame` in a smooth field that takes them onto the next frame's.

    This is coherent point drift (Myronenko and Song, 2010) from a `shift` of all points or of
    each, with one-to-one matches that sharpen from `heat` spacings to `own_sd`.
    """
    table = recording.table
    rows, later_rows = _rows(recording, frame)
    design = _warp_design(table, rows)
    start = table.points.position[rows] + shift
    later = table.points.position[later_rows]
    tree = KDTree(later)
    ranks = np.arange(1, min(_NEIGHBOURS, len(later)) + 1)
    lone = _lone_intensity(table, later_rows)
    hottest = heat * table.spacing
    field = np.zeros_like(start)
    field_variance = np.zeros(len(start))
    for sd in np.geomspace(max(hottest, own_sd), own_sd, _COOLING_STEPS):
        distance, near = tree.query(start + field, ranks)
        variance = sd**2 + field_variance[:, None]
        volume = (2 * math.pi * variance) ** (table.region.n_axes / 2)
        odds = np.exp(-(distance**2) / (2 * variance)) / volume / lone[near]
        pairs = pairs_of(np.repeat(np.arange(len(start)), len(ranks)), near.ravel(), odds.ravel())
        probability = pair_probabilities(pairs).reshape(near.shape)
        pull = design.T @ np.einsum("ij,ijk->ik", probability, later[near] - start[:, None])
        prior = (sd / hottest) ** 2 * np.eye(design.shape[1])
        inverse = np.linalg.inv(design.T * probability.sum(axis=1) @ design + prior)
        field = design @ (inverse @ pull)
        field_variance = sd**2 * np.sum(design @ inverse * design, axis=1)
    return np.asarray(shift + field)
