"""Where a target whose track has ended would be, if it has only gone dark and is seen again."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trackbench.data import Tracks
from trackbench.inference.association import NONE
from trackbench.models.model import Model, Region
from trackbench.models.scales import typical_speed
from trackbench.support.arrays import Array

# The velocity at a track's end is filtered from this many of its last points.
_LAST_POINTS = 6
# An end may continue at this many of the nearest starts in each later frame.
_NEAREST = 3
# They lie within this many standard deviations of where it is expected.
_GATE = 5.0


class Returns(NamedTuple):
    """Pairs of an `end` and a later `start`, as indices into those that were given.

    The target would be `dark` for so many frames, and then be at the start with this probability
    `density`. `horizon` (ends,) is the longest dark spell that was sought after each end.
    `clearance` is how near to the edge of the field the target is expected while it is dark.
    """

    end: Array
    start: Array
    dark: Array
    density: Array
    horizon: Array
    clearance: Array


class _Filter:
    """Kalman filters of several targets, with the modes of motion merged into one.

    `mean` (targets, axes, 2) and `cov` (targets, axes, 2, 2) are of position and velocity.
    """

    def __init__(self, model: Model, n_frames: int, position: Array, noise_sd: float) -> None:
        self.shared = model.shared
        self.noise = noise_sd**2
        motion = model.motion.linearised()
        intervals, self.kind = np.unique(
            [model.interval(frame) for frame in range(n_frames)], return_inverse=True
        )
        axes = range(position.shape[1])
        self.matrices = np.array([[motion.axis_matrices(a, dt) for a in axes] for dt in intervals])
        self.mean = np.stack([position, np.zeros_like(position)], axis=-1)
        at_first = np.diag([self.noise, typical_speed(model, n_frames) ** 2])
        self.cov = np.tile(at_first, (*position.shape, 1, 1))

    def predict(self, targets: Array, frames: Array) -> None:
        """Move these `targets` from their `frames` to the next."""
        transition, noise = np.moveaxis(self.matrices[self.kind[frames]], 2, 0)
        mean = (transition @ self.mean[targets, ..., None])[..., 0]
        if self.shared:
            mean[..., 0] += self.shared.at(frames, self.mean[targets, :, 0])
        self.mean[targets] = mean
        self.cov[targets] = transition @ self.cov[targets] @ transition.mT + noise

    def expected(self, targets: Array) -> tuple[Array, Array]:
        """The mean and the variance (targets, axes) of their measured positions."""
        return self.mean[targets, :, 0], self.cov[targets, :, 0, 0] + self.noise

    def update(self, targets: Array, position: Array) -> None:
        mean, variance = self.expected(targets)
        gain = self.cov[targets, :, 0] / variance[..., None]
        self.mean[targets] += gain * (position - mean)[..., None]
        self.cov[targets] -= gain[..., None] * self.cov[targets, :, :1]


def distance_to_edge(region: Region, position: Array) -> Array:
    """Of each `position` (N, axes). It is negative outside the `region`."""
    return np.asarray(np.minimum(position - region.low, region.high - position).min(axis=1))


def _filter_at_ends(
    points: Tracks, ends: Array, model: Model, n_frames: int, noise_sd: float
) -> _Filter:
    """A filter for each of the rows `ends`, which has seen the unbroken run of points up to it."""
    earlier, later = points.links()
    is_direct = points.frame[later] == points.frame[earlier] + 1
    previous = np.full(len(points) + 1, NONE)
    previous[later[is_direct]] = earlier[is_direct]
    history = [ends]
    first = ends
    for _ in range(_LAST_POINTS - 1):
        history.append(previous[history[-1]])
        first = np.where(history[-1] == NONE, first, history[-1])
    state = _Filter(model, n_frames, points.position[first], noise_sd)
    for rows in history[::-1]:
        targets = np.flatnonzero((rows != NONE) & (rows != first))
        state.predict(targets, points.frame[rows[targets]] - 1)
        state.update(targets, points.position[rows[targets]])
    return state


def possible_returns(
    points: Tracks,
    ends: Array,
    starts: Array,
    model: Model,
    horizon: Array,
    noise_sd: float,
    widest: float,
) -> Returns:
    """The starts at which each end may continue after at least one dark frame.

    Args:
        points: The measured rows of some tracks.
        ends: Rows that are the last of their tracks.
        starts: Rows that are the first of theirs.
        model: Its own and its shared motion carry a target through the dark.
        horizon: The longest dark spell (ends,) to seek, which must end within the frames.
        noise_sd: The error of a position, above 0.
        widest: A target is sought until its position is less certain than this, or until it is
            expected outside the field, where it would be unseen without being dark.
    """
    frame = points.frame[ends]
    state = _filter_at_ends(points, ends, model, int(np.max(frame + horizon)) + 2, noise_sd)
    # On one more axis, frames lie further apart than any gate reaches.
    apart = 2 * _GATE * widest
    tree = KDTree(np.column_stack([points.position[starts], apart * points.frame[starts]]))
    horizon = horizon.copy()
    found = [(ends[:0], ends[:0], ends[:0], np.empty(0), np.empty(0))]
    clearance = np.full(len(ends), math.inf)
    targets = np.arange(len(ends))
    state.predict(targets, frame)
    for dark in range(1, horizon.max() + 1):
        targets = targets[horizon[targets] >= dark]
        inside = distance_to_edge(model.region, state.expected(targets)[0])
        clearance[targets] = np.minimum(clearance[targets], inside)
        state.predict(targets, frame[targets] + dark)
        is_lost = (inside < 0) | (state.expected(targets)[1].max(axis=1) > widest**2)
        horizon[targets[is_lost]] = dark - 1
        targets = targets[~is_lost]
        if not len(targets):
            break
        mean, variance = state.expected(targets)
        places = np.column_stack([mean, apart * (frame[targets] + dark + 1)])
        reach = _GATE * math.sqrt(variance.max())
        distance, nearest = tree.query(places, _NEAREST, distance_upper_bound=reach)
        one, rank = np.nonzero(np.isfinite(distance))
        start = nearest[one, rank]
        squares = (points.position[starts[start]] - mean[one]) ** 2 / variance[one]
        density = np.exp(-np.sum(squares + np.log(2 * math.pi * variance[one]), axis=1) / 2)
        end = targets[one]
        found.append((end, start, np.full(len(one), dark), density, clearance[end]))
    end, start, darks, density, clearances = map(np.concatenate, zip(*found, strict=True))
    return Returns(end, start, darks, density, horizon, clearances)
