"""The motion that all targets share, by Gaussian process regression on their steps.

A frame's shared step is a steady field, such as a drift, plus a field of its own. The size of the
latter is one of a ladder that starts at zero, with probabilities that are learned from all frames.
So a single jump or a burst is taken in full, and the frames between are left alone. The fields are
shifts, or smooth over one of a few lengths.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from trackbench.calibration.selection import charge, penalised
from trackbench.calibration.tables.fit import Links, Recording, SharedFit
from trackbench.calibration.tables.table import Table
from trackbench.models.shared_motion import SharedMotion
from trackbench.support.arrays import Array

# With fewer targets in a frame, a shift cannot be told from their own steps.
FEWEST_FOR_SHIFT = 3
# Nor can a flow with fewer than these.
_FEWEST_FOR_FLOW = 15
# A flow is smooth over one of these shares of the field's side, but over no less than one spacing.
_LENGTHS = (1 / 2, 1 / 4, 1 / 8)
# Its grid has this many cells to a length, so that bilinear steps follow it closely.
_CELLS_PER_LENGTH = 2.5
# It leaves out the patterns that have under this share of the first one's variance.
_LEAST_VARIANCE = 5e-3
# The variances that a field may have, over that of a typical own step.
_LADDER = np.append(0.0, np.geomspace(1e-3, 1e7, 21))
# Own steps are weighed as Student's t with these degrees of freedom, for some targets are fast.
_DEGREES = 4.0
# The rounds of each estimate that is found by iteration.
_ROUNDS = 8
# A field's patterns are known to the links of a frame long before this many.
_MOST_LINKS_A_FRAME = 1000
# A fit that takes up more of the own steps leaves too little to scale them back up.
_MOST_LEVERAGE = 0.5


def flow_lengths(table: Table) -> list[float]:
    """The lengths over which a flow could be told in this table, longest first."""
    side = float(table.sides[:2].max())
    spacing = math.sqrt(table.sides[:2].prod() / table.per_frame)
    lengths = [share * side for share in _LENGTHS if share * side >= spacing]
    return lengths if table.per_frame >= _FEWEST_FOR_FLOW else []


def patterns_of(table: Table, length: float) -> SharedMotion:
    """Patterns on a grid, in place of the axes of one step. A field sums them with normal weights.

    The first is a shift. The others, if `length` is finite, make fields that are smooth over it.
    """
    if length == math.inf:
        return SharedMotion(np.ones((1, 1, 1, 1)), table.region)
    sides = table.sides[1::-1]
    lines = [np.linspace(0, s, math.ceil(_CELLS_PER_LENGTH * s / length) + 1) for s in sides]
    (down, rows), (across, columns) = (
        np.linalg.eigh(np.exp(-(np.subtract.outer(line, line) ** 2) / (2 * length**2)))
        for line in lines
    )
    variances = np.outer(down, across)
    one, other = np.nonzero(variances > _LEAST_VARIANCE * variances.max())
    smooth = rows[:, None, one] * columns[None, :, other] * np.sqrt(variances[one, other])
    return SharedMotion(np.dstack([np.ones(smooth.shape[:2]), smooth])[None], table.region)


class _Steps(NamedTuple):
    """The `steps` of links from `start`, in order of frame.

    Each of the `frames` that has links has these `rows` of them, which take this `time`. `group`
    is each link's index into those three.
    """

    table: Table
    start: Array
    steps: Array
    frames: Array
    rows: list[slice]
    time: Array
    group: Array

    @classmethod
    def of(cls, recording: Recording, links: Links) -> Self:
        table = recording.table
        frame = table.points.frame
        links = links.take(np.argsort(frame[links.earlier], kind="stable"))
        most = _MOST_LINKS_A_FRAME * len(np.unique(frame[links.earlier]))
        links = links.take(np.arange(0, len(links.later), len(links.later) // most + 1))
        start = table.points.position[links.earlier]
        frames, first, group = np.unique(frame[links.earlier], True, True)
        rows = list(map(slice, first, [*first[1:], len(start)]))
        times = np.append(0.0, np.cumsum(table.intervals))
        time = times[recording.next_seen[frames]] - times[frames]
        return cls(
            table, start, table.points.position[links.later] - start, frames, rows, time, group
        )


class _OwnSteps(NamedTuple):
    """The scale of the steps that a shared motion leaves, and a link's weight in a regression."""

    variance: float
    weights: Array
    log_likelihood: float

    @classmethod
    def of(cls, steps: _Steps, residuals: Array, leverage: Array | float) -> Self:
        n_axes = residuals.shape[1]
        time = steps.time[steps.group]
        squares = np.sum(residuals**2, axis=1) / time
        unshrunk = squares / (1 - leverage)
        # Exact copies of a position must not make every other step an outlier.
        least = 1e-4 * np.mean(steps.steps**2) or 1.0
        variance = max(np.median(unshrunk) / n_axes, least)
        for _ in range(_ROUNDS):
            trust = (_DEGREES + n_axes) / (_DEGREES + unshrunk / variance)
            variance = max(trust @ unshrunk / trust.sum() / n_axes, least)
        # Scaled to the curvature of the t distribution's log density.
        weights = trust / time / variance * _DEGREES / (_DEGREES + 1)
        tails = (_DEGREES + n_axes) * np.log1p(squares / variance / _DEGREES)
        return cls(variance, weights, -float(np.sum(tails + n_axes * math.log(variance))) / 2)


def fit_shared(recording: Recording, links: Links, kind: str | None) -> SharedFit | None:
    """The shared motion that best explains the steps of `links`, or None if none explains more.

    `kind` is "shift" or "flow" to seek only that, "none", or None for any.
    """
    links = recording.direct(links)
    frames = np.unique(recording.table.points.frame[links.earlier])
    per_frame = len(links.later) / max(len(frames), 1)
    if kind == "none" or per_frame < FEWEST_FOR_SHIFT:
        return None
    steps = _Steps.of(recording, links)
    flows = flow_lengths(steps.table) if kind != "shift" and per_frame >= _FEWEST_FOR_FLOW else []
    n_links = len(steps.steps)
    own = _OwnSteps.of(steps, steps.steps, 0.0)
    best = None
    best_score = own.log_likelihood
    for length in flows if kind == "flow" and flows else [math.inf, *flows]:
        patterns = patterns_of(steps.table, length)
        score = -math.inf
        # Each fit weighs the steps by what the last one left, until the two agree.
        for _ in range(_ROUNDS):
            last_score = score
            shared, own = _regress(steps, patterns, own)
            score = penalised(own.log_likelihood - shared.occam, shared.n_parameters, n_links)
            if score < best_score or abs(score - last_score) < charge(n_links):
                break
        if score > best_score:
            best = shared
            best_score = score
        elif length in flows[1:]:
            break
    return best


def _regress(steps: _Steps, patterns: SharedMotion, own: _OwnSteps) -> tuple[SharedFit, _OwnSteps]:
    """The posterior mean of the fields given the `own` steps' weights, and the steps it leaves."""
    table = steps.table
    design = patterns.at(0, steps.start)
    weighted = design * own.weights[:, None]
    # In each frame's eigenvectors, the weights of its field are independent.
    precision, axes = np.linalg.eigh([weighted[rows].T @ design[rows] for rows in steps.rows])
    precision = precision.clip(0)
    information = axes.mT @ np.array([weighted[rows].T @ steps.steps[rows] for rows in steps.rows])
    time = steps.time[:, None, None]
    ladder = _LADDER * own.variance
    variance, _ = _shrink(precision, information, ladder)
    for _ in range(2):
        # A frame with a large field of its own says little about the steady one.
        open_to = (1 - variance * precision)[..., None] * time
        total = np.sum((axes * (open_to * time).mT * precision[:, None]) @ axes.mT, axis=0)
        values, vectors = np.linalg.eigh(total)
        pull = vectors.T @ np.sum(axes @ (open_to * information), axis=0)
        steady_variance, steady_occam = _shrink(values[None].clip(0), pull[None], ladder)
        steady = vectors @ (steady_variance.T * pull)
        left = information - time * precision[..., None] * (axes.mT @ steady)
        variance, occam = _shrink(precision, left, ladder)
    fields = axes @ (variance[..., None] * left)

    whole = fields + time * steady
    fitted = np.vstack([design[rows] @ one for rows, one in zip(steps.rows, whole, strict=True)])
    leverage = np.zeros(table.n_frames)
    leverage[steps.frames] = np.sum(variance * precision, axis=1) / np.bincount(steps.group)
    leverage = np.minimum(leverage, _MOST_LEVERAGE)
    own = _OwnSteps.of(steps, steps.steps - fitted, leverage[steps.frames[steps.group]])
    weights = table.intervals[:-1, None, None] * steady
    weights[steps.frames] += fields
    motion = SharedMotion(patterns.steps @ weights[:, None], table.region)
    return SharedFit(motion, steady_occam + occam, leverage, math.sqrt(own.variance)), own


def _shrink(precision: Array, information: Array, ladder: Array) -> tuple[Array, float]:
    """The posterior variance (fields, patterns) of each weight, and the fields' Occam factor.

    The data give independent weights this `precision` (fields, patterns) and `information` (fields,
    patterns, axes). Each field's prior variance is one of the `ladder`.
    """
    squares = np.sum(information**2, axis=2)
    gained = ladder[:, None, None] * precision
    variances = ladder[:, None, None] / (1 + gained)
    evidence = np.sum(variances * squares - information.shape[2] * np.log1p(gained), axis=2) / 2
    ratios = np.exp(evidence - evidence.max(axis=0))
    # One more field, which is likelier zero than any other size, keeps the prior modest.
    extra = np.where(ladder, 1 / len(ladder), 1.0)
    prior = np.ones(len(ladder))
    for _ in range(2 * _ROUNDS):
        posterior = prior[:, None] * ratios / (prior @ ratios)
        prior = (posterior.sum(axis=1) + extra) / (len(precision) + extra.sum())
    variance = np.einsum("lf,lfp->fp", posterior, variances)
    at_mean = np.sum(squares * variance * (1 - variance * precision / 2))
    return variance, float(at_mean - np.sum(evidence.max(axis=0) + np.log(prior @ ratios)))
