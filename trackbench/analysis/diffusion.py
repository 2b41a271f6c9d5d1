"""Mean squared displacement, and a diffusion coefficient that position errors do not bias.

On each axis, a random walk of step variance q seen with position error s² has
MSD(τ) = q τ + 2 s². A tracker that smooths shortens the steps instead: the posterior mean has
MSD(τ) = q τ - 2 s² (1 - ρ^τ), where s² = q ρ / (1 - ρ²). The two curves form one family, and q is
read from the member that fits the first lags best. Where the tracker states its errors and the
data agree, the member is known, and single steps give q twice as exactly.

Heavy smoothing differs from track to track, a sampler's mean adds noise of its own, and a tracker
that overrates the noise smooths more than it should, so no one member fits the first lags. There q
is read from later lags, with a free offset and a free excess of smoothing.

Where frames are unevenly spaced, the term q τ takes the mean time that passed in τ frames.
Errors along z are unlike those in the plane, so z has a curve of its own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trackbench.data import MISSED, Tracks
from trackbench.inference.steadying import shared_path, summed_along
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.state import AXES, Z_AXIS
from trackbench.support.arrays import Array

FITTED_LAGS, SHOWN_LAGS = 4, 10
FEWEST_WINDOWS = 10
# Bootstrap draws of the tracks, and the quantiles that bound the interval.
RESAMPLES, INTERVAL = 400, (0.025, 0.975)
# A drift of its own for each frame needs this many tracks in it.
CROWD = 20
# It wanders from this many times the variance of chance. A steady one needs this z-score.
WANDERING, DRIFT_Z = 2.5, 3
# The values of ρ and of s² / q that are tried.
MEMORIES, ERRORS = np.linspace(0, 0.6, 241), np.geomspace(1e-3, 1e3, 1200)
# Above this ρ, in all but this share of the draws, smoothing is heavy: the fit takes more lags,
# and tries these values of ρ, of an offset over q, and of the assumed noise's absent share.
HEAVY_MEMORY, DOUBT, HEAVY_LAGS = 0.2, 0.05, 8
HEAVY_MEMORIES, OFFSETS = np.linspace(HEAVY_MEMORY, 0.8, 61), np.linspace(0, 0.3, 31)
EXCESSES = np.linspace(0, 1, 11)
# Stated errors are believed where the curve agrees with them to this many standard errors.
AGREEMENT = 4
# The exponent is read from this lag, past most of the errors' bend, and needs this many windows.
EARLY_LAG, EXPONENT_WINDOWS = 3, 100
# Tracks are cut at a pause of more typical intervals than this, over which links are guesses.
LONGEST_INTERVAL = 5.0


@dataclass(frozen=True, eq=False)
class DiffusionEstimate:
    """In pixels and frames.

    `msd` and `fitted` are summed over the axes at each of `lags`, where `msd` is a mean of `pairs`
    displacements, and `elapsed` the mean time that they took, in typical frame intervals.
    `low` and `high` bound a 95% interval over tracks; with one track they are NaN.
    `position_error` is on one axis, and 0 for smoothed tracks. `drift` is the mean speed taken out.
    `exponent` is the power of the lag by which the MSD grows later on: 1 for a walk, 2 for a run.
    In 3-D, `coefficient` is the mean over all axes, and `lateral` and `axial` are its two parts.
    """

    lags: Array
    elapsed: Array
    msd: Array
    pairs: Array
    fitted: Array
    coefficient: float
    low: float
    high: float
    position_error: float
    drift: float
    exponent: float
    lateral: float | None = None
    axial: float | None = None


def estimate_diffusion(
    tracks: Tracks, frame_times: Array | None = None, shared: SharedMotion | None = None
) -> DiffusionEstimate | None:
    """None where the tracks have no identities, or too few points in a row.

    `frame_times`, of shape (n_frames,), is in typical frame intervals, and None if they are even.
    The `shared` motion is taken out. Without one, so is any drift that the tracks clearly show.
    """
    if "detection" in tracks.columns:
        tracks = tracks.take(tracks.columns["detection"] != MISSED)
    if not tracks.labelled or len(tracks) < FEWEST_WINDOWS:
        return None
    tracks = _cut_at_pauses(tracks.take(np.lexsort((tracks.frame, tracks.track_id))), frame_times)
    times = tracks.frame if frame_times is None else frame_times[tracks.frame]
    tracks, drift = (
        _without_shared(tracks, times, shared) if shared else _without_drift(tracks, times)
    )
    lateral = _estimate_on(slice(Z_AXIS), tracks, times, drift)
    if lateral is None or tracks.position.shape[1] <= Z_AXIS:
        return lateral
    axial = _estimate_on(slice(Z_AXIS, None), tracks, times, drift)
    return axial and _in_space(lateral, axial)


def _in_space(lateral: DiffusionEstimate, axial: DiffusionEstimate) -> DiffusionEstimate:
    """The two parts' errors are independent."""
    parts = np.array([[one.coefficient, one.low, one.high] for one in (lateral, axial)])
    parts *= np.array([[2 / 3], [1 / 3]])
    mean, (below, above) = parts[:, 0].sum(), np.hypot(*(parts[:, 1:] - parts[:, :1]))
    return replace(
        lateral,
        msd=lateral.msd + axial.msd,
        fitted=lateral.fitted + axial.fitted,
        coefficient=float(mean),
        low=float(mean - below),
        high=float(mean + above),
        lateral=lateral.coefficient,
        axial=axial.coefficient,
    )


def _estimate_on(
    axes: slice, tracks: Tracks, times: Array, drift: float
) -> DiffusionEstimate | None:
    """From some `axes` of sorted tracks that share no motion."""
    tracks = replace(tracks, position=tracks.position[:, axes])
    squares = _squared_displacements(tracks)
    durations = np.sqrt(_squared_displacements(replace(tracks, position=times[:, None])))
    # Every fitted lag uses the same starting points, or short tracks would bend the curve.
    unbroken = np.cumprod(np.isfinite(squares[:, :HEAVY_LAGS]), axis=1).astype(bool)
    most_lags = int(np.sum(unbroken.sum(axis=0) >= FEWEST_WINDOWS))
    if most_lags < 2:
        return None

    pairs = np.isfinite(squares).sum(axis=0)
    lags = np.arange(1, np.flatnonzero(pairs)[-1] + 2)
    elapsed = (np.nansum(durations, axis=0) / np.maximum(pairs, 1))[: len(lags)]
    interval = elapsed[0]

    def curves_to(n_lags: int) -> tuple[Array, Array, Array]:
        """Resampled curves, their tracks' ids, and the mean intervals by which each lag is late."""
        windows = unbroken[:, n_lags - 1]
        ids = tracks.track_id[windows]
        delays = durations[windows, :n_lags].mean(axis=0) / interval - lags[:n_lags]
        return _resampled_curves(squares[windows, :n_lags], ids), ids, delays

    curves, ids, delays = curves_to(min(most_lags, FITTED_LAGS))
    # MSD / q for ever more smoothing and for ever more error, with each one's s² / q if raw.
    shapes = np.vstack([_smoothed(lags, MEMORIES), lags + 2 * ERRORS[:, None]])
    errors = np.append(0 * MEMORIES, ERRORS)
    slopes, members = _fit(curves, shapes[:, : len(delays)] + delays)
    n_axes = tracks.position.shape[1]
    stated = _stated_member(tracks, tuple(AXES[axes]), curves[0, 0] / n_axes)
    factors = 1 / shapes[:, 0]
    tolerance = AGREEMENT * factors[members].std()
    if most_lags > FITTED_LAGS and _is_heavily_smoothed(members, stated):
        curves, ids, delays = curves_to(most_lags)
        shapes = _heavily_smoothed(lags)
        errors = np.zeros(len(shapes))
        slopes, members = _fit(curves, shapes[:, :most_lags] + delays)
    elif stated is not None and abs(factors[members[0]] - factors[stated]) <= tolerance:
        curves, ids, _ = curves_to(1)
        slopes, members = curves[:, 0] / shapes[stated, 0], np.array([stated])
    coefficients = slopes / (2 * n_axes * interval)
    several = len(np.unique(ids)) > 1
    low, high = np.quantile(coefficients[1:], INTERVAL) if several else (math.nan,) * 2
    return DiffusionEstimate(
        lags=lags,
        elapsed=elapsed,
        msd=np.nansum(squares, axis=0)[: len(lags)] / np.maximum(pairs[: len(lags)], 1),
        pairs=pairs[: len(lags)],
        fitted=slopes[0] * (shapes[members[0]] + elapsed / interval - lags),
        coefficient=float(coefficients[0]),
        low=float(low),
        high=float(high),
        position_error=math.sqrt(slopes[0] / n_axes * errors[members[0]]),
        drift=drift,
        exponent=_exponent(squares[:, : len(lags)], slopes[0] * (shapes[members[0]] - lags)),
    )


def _is_heavily_smoothed(members: Array, stated: int | None) -> bool:
    """Whether the stated errors and nearly all curves say so. Runs alone bend a curve alike."""
    if stated is None or MEMORIES[stated] <= HEAVY_MEMORY:
        return False
    memories = np.append(MEMORIES, 0)[np.minimum(members, len(MEMORIES))]
    return bool(np.quantile(memories, DOUBT) > HEAVY_MEMORY)


def _stated_member(tracks: Tracks, axes: tuple[str, ...], step_variance: float) -> int | None:
    """The curve that the tracker's own position errors imply, if it gives any."""
    names = [f"{axis}_sd" for axis in axes]
    if not tracks.columns.keys() >= set(names):
        return None
    error = np.nanmean([tracks.columns[name] ** 2 for name in names])
    # The error over the variance of a smoothed step, for each ρ.
    return int(np.argmin(np.abs(MEMORIES / (1 - MEMORIES) ** 2 * step_variance - error)))


def _exponent(squares: Array, offsets: Array) -> float:
    """From the starting points that have every lag, less what position errors add to each."""
    whole = squares[np.isfinite(squares).all(axis=1)]
    if len(offsets) < 2 * EARLY_LAG or len(whole) < EXPONENT_WINDOWS:
        return math.nan
    early, late = (whole.mean(axis=0) - offsets)[[EARLY_LAG - 1, -1]]
    return math.log(late / early, len(offsets) / EARLY_LAG) if min(early, late) > 0 else math.nan


def _cut_at_pauses(tracks: Tracks, frame_times: Array | None) -> Tracks:
    """Sorted tracks, with a new id after each long pause in the recording."""
    if frame_times is None:
        return tracks
    pauses_before = np.cumsum(np.diff(frame_times, prepend=frame_times[0]) > LONGEST_INTERVAL)
    starts = (np.diff(tracks.track_id) != 0) | (np.diff(pauses_before[tracks.frame]) != 0)
    return replace(tracks, track_id=np.append(0, np.cumsum(starts)))


def _without_shared(tracks: Tracks, times: Array, shared: SharedMotion) -> tuple[Tracks, float]:
    """Take out the shared motion, and the mean step that it leaves in each frame.

    An estimate from n targets holds up to 1/n of their own steps' variance, and errors of its own.
    Without the mean, exactly that share is gone whatever the estimate was, and is made up for.
    """
    earlier, later = tracks.links()
    path = shared_path(tracks, shared)
    taken = path[later] - path[earlier]
    steps = tracks.position[later] - tracks.position[earlier] - taken
    adjacent = np.flatnonzero(tracks.frame[later] - tracks.frame[earlier] == 1)
    index = np.unique(tracks.frame[later[adjacent]], return_inverse=True)[1]
    count = np.bincount(index)[index, None]
    mean = np.column_stack([np.bincount(index, axis)[index] for axis in steps[adjacent].T]) / count
    centred = (steps[adjacent] - mean) * np.sqrt(count / np.maximum(count - 1, 1))
    steps[adjacent] = np.where(count > 1, centred, steps[adjacent])
    speed = np.linalg.norm(taken, axis=1).sum() / (np.sum(times[later] - times[earlier]) or 1)
    return replace(tracks, position=summed_along(tracks, steps)), float(speed)


def _without_drift(tracks: Tracks, times: Array) -> tuple[Tracks, float]:
    """Take out the step that all tracks share, where chance cannot explain it."""
    earlier, later = tracks.links()
    adjacent = tracks.frame[later] - tracks.frame[earlier] == 1
    earlier, later = earlier[adjacent], later[adjacent]
    steps = tracks.position[later] - tracks.position[earlier]
    # What only a few tracks share may well be their own motion.
    if len(np.unique(tracks.track_id[later])) < CROWD:
        return tracks, 0.0
    frames, index, counts = np.unique(tracks.frame[later], return_inverse=True, return_counts=True)
    shared = np.column_stack([np.bincount(index, axis) for axis in steps.T]) / counts[:, None]
    mean, variance = steps.mean(axis=0), steps.var(axis=0).sum()
    intervals = np.bincount(index, times[later] - times[earlier]) / counts
    wanders = np.mean(counts * np.sum((shared - mean) ** 2, axis=1)) > WANDERING * variance
    if not (wanders and counts.min() >= CROWD):
        if len(steps) * np.sum(mean**2) <= DRIFT_Z**2 * variance:
            return tracks, 0.0
        shared = np.outer(intervals / np.average(intervals, weights=counts), mean)
    path = np.vstack([np.zeros(len(mean)), np.cumsum(shared, axis=0)])
    steady = tracks.position - path[np.searchsorted(frames, tracks.frame, side="right")]
    speed = np.linalg.norm(shared, axis=1).sum() / intervals.sum()
    return replace(tracks, position=steady), float(speed)


def _squared_displacements(tracks: Tracks) -> Array:
    """From each point of sorted tracks to its own 1, 2, ... frames later; NaN where it has none."""
    squares = np.full((len(tracks), SHOWN_LAGS), np.nan)
    for ahead in range(1, min(SHOWN_LAGS + 1, len(tracks))):
        lag = tracks.frame[ahead:] - tracks.frame[:-ahead]
        same = tracks.track_id[ahead:] == tracks.track_id[:-ahead]
        rows = np.flatnonzero(same & (lag <= SHOWN_LAGS))
        moved = tracks.position[rows + ahead] - tracks.position[rows]
        squares[rows, lag[rows] - 1] = np.sum(moved**2, axis=1)
    return squares


def _resampled_curves(squares: Array, track_id: Array) -> Array:
    """The mean of `squares`, and after it the means of tracks drawn with replacement."""
    _, track, counts = np.unique(track_id, return_inverse=True, return_counts=True)
    sums = np.column_stack([*(np.bincount(track, lag) for lag in squares.T), counts])
    rng = np.random.default_rng(0)
    drawn = [sums[rng.integers(len(sums), size=len(sums))].sum(axis=0) for _ in range(RESAMPLES)]
    totals = np.array([sums.sum(axis=0), *drawn])
    return totals[:, :-1] / totals[:, -1:]


def _smoothed(lags: Array, memories: Array) -> Array:
    memory = memories[:, None]
    return np.asarray(lags - 2 * memory * (1 - memory**lags) / (1 - memory**2))


def _smoothed_without_noise(lags: Array, memories: Array) -> Array:
    """The same smoother on an exact walk, from its steps' autocovariance. `lags` count from 1."""
    memory, apart = memories[:, None], lags - 1
    gain = (1 - memory) / (1 + memory)
    covariance = gain**2 * memory**apart * (apart + (1 + memory**2) / (1 - memory**2))
    return np.cumsum(2 * np.cumsum(covariance, axis=1) - covariance[:, :1], axis=1)


def _heavily_smoothed(lags: Array) -> Array:
    """The MSD is linear in the true noise, so it lies between those for the assumed and none."""
    matched = _smoothed(lags, HEAVY_MEMORIES)
    change = _smoothed_without_noise(lags, HEAVY_MEMORIES) - matched
    return np.vstack(
        [matched + excess * change + offset for excess in EXCESSES for offset in OFFSETS]
    )


def _fit(curves: Array, shapes: Array) -> tuple[Array, Array]:
    """For each curve, the best multiple of any of `shapes`, and which shape that is."""
    # The error of a mean squared displacement grows about as the lag to the power 3/2.
    weight = np.arange(1.0, curves.shape[1] + 1) ** -3
    overlap, energy = (curves * weight) @ shapes.T, shapes**2 @ weight
    members = np.argmax(overlap**2 / energy, axis=1)
    return overlap[np.arange(len(curves)), members] / energy[members], members
