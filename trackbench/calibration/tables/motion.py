"""The modes of motion and the position error, by their likelihood given the links."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from trackbench.calibration.modes import Mode, OwnMotion
from trackbench.calibration.tables.beliefs import (
    GAUSSIAN,
    Dynamics,
    advance,
    condition,
    dynamics_of,
    start_belief,
)
from trackbench.calibration.tables.fit import Fit, Links, Recording
from trackbench.calibration.tables.table import Table
from trackbench.inference.association import NONE
from trackbench.inference.association.links import first_of_track
from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel

# More rows of a table's tracks than this would take time, and hardly change the estimate.
_MOST_ROWS = 4000
# A handful of links would be fitted exactly, and then allow nothing else.
_FEWEST_LINKS = 5
# A velocity that fades faster, or is smaller than the random step, is what motion blur looks like.
_LEAST_PERSISTENCE = 0.6
# With a persistence of 1, a velocity could never change.
_MOST_PERSISTENCE = 0.9995
# One of several modes steps at most this share of the spacing. A wider one would join the ends of
# some targets to the births of others, wherever their number is steadier than Poisson's.
_WIDEST_MODE = 1 / 3
# The least odds of a switch, against staying, so that none is impossible.
_RAREST_SWITCH = 1e-4
# The finite difference, on the scale of logarithms and logits.
_NUDGE = 1e-4
# No value moves further on that scale in one step, which rests on links drawn for the old one.
_LONGEST_STEP = 1.5
# A step is damped as if so much information spoke for each value as it is.
_DAMPING = 0.5


class _Paths(NamedTuple):
    """The tracks of some draws of a table's links, one after another, less the shared motion.

    `is_first` marks each track's first point. A row counts with `weight`, so that all the rows
    together stand for one draw.
    """

    table: Table
    points: Array
    frame: Array
    is_first: Array
    weight: float

    @classmethod
    def of(cls, recording: Recording, draws: Array) -> Self:
        table = recording.table
        offsets = len(table) * np.arange(len(draws))[:, None]
        previous = np.where(draws == NONE, NONE, draws + offsets).ravel()
        track = first_of_track(previous)
        linked = np.flatnonzero(np.bincount(track)[track] > 1)
        linked = linked[np.argsort(track[linked], kind="stable")]
        # Whole tracks are left out evenly, and only then is the rest cut off.
        number = np.cumsum(previous[linked] == NONE) - 1
        kept = linked[number % (len(linked) // _MOST_ROWS + 1) == 0][: 2 * _MOST_ROWS]
        is_first = previous[kept] == NONE
        rows = kept % max(len(table), 1)
        points = table.measurements[rows]
        if recording.shared:
            later = np.flatnonzero(~is_first)
            links = Links(rows[later - 1], rows[later])
            # The shared motion was fitted to these steps, and has taken up a part of each.
            left = 1 - recording.shared.leverage[table.points.frame[links.earlier], None]
            steps = np.zeros((len(rows), table.region.n_axes))
            steps[later] = recording.own_steps(links) / np.sqrt(left)
            points["position"][:, : table.region.n_axes] = np.cumsum(steps, axis=0)
        weight = len(linked) / len(draws) / max(len(rows), 1)
        return cls(table, points, table.points.frame[rows], is_first, weight)

    def log_densities(self, own: OwnMotion, noise_sd: float) -> Array:
        """Of each row given its track's earlier ones."""
        dynamics = dynamics_of(self.table, own, noise_sd)
        result = np.zeros(len(self.points))
        scratch = np.zeros((2, len(own.modes)), GAUSSIAN)
        _filter_paths(self.points, self.frame, self.is_first, dynamics, scratch, result)
        return result


@kernel
def _filter_paths(
    points: Array, frames: Array, is_first: Array, dynamics: Dynamics, scratch: Array, result: Array
) -> None:
    belief = scratch[0]
    for row in range(len(points)):
        if is_first[row]:
            start_belief(dynamics, points[row], belief)
            continue
        for frame in range(frames[row - 1], frames[row]):
            advance(dynamics, frame, belief, scratch[1])
        result[row] = math.log(condition(dynamics, belief, points[row]))


class _Coordinates:
    """A fit's motion and position error as logarithms and logits: a `start`, and its bounds.

    The values that are `given` are left as they are, and no length falls under `finest`.
    """

    def __init__(self, fit: Fit, given: Mapping[str, Any], finest: float) -> None:
        self._fit = fit
        self._given = given
        own = fit.own
        lengths = math.log(finest), math.inf
        widest = _WIDEST_MODE * max(one.table.spacing for one in fit.recordings)
        steps = lengths if len(own.modes) == 1 else (lengths[0], math.log(widest))
        persistences = logit([_LEAST_PERSISTENCE, _MOST_PERSISTENCE])
        switches = math.log(_RAREST_SWITCH), -math.log(_RAREST_SWITCH)
        entries: dict[tuple[Any, ...], tuple[float, ...]] = {}
        if fit.noise_sd:
            entries["noise_sd",] = math.log(fit.noise_sd), *lengths
        for index, mode in enumerate(() if "modes" in given else own.modes):
            entries["step_sd", index] = math.log(max(mode.step_sd, finest)), *steps
            if mode.velocity_sd:
                persistence = logit(mode.velocity_persistence)
                entries["velocity_sd", index] = math.log(mode.velocity_sd), *lengths
                entries["velocity_persistence", index] = persistence, *persistences
        switching = own.switching.clip(_RAREST_SWITCH)
        for old, new in np.argwhere(~np.eye(len(own.modes), dtype=bool)):
            odds = switching[old, new] / switching[old, old]
            entries["switching", old, new] = math.log(odds), *switches
        self._keys = [key for key in entries if key[0] not in given]
        start, self.low, self.high = np.reshape([entries[key] for key in self._keys], (-1, 3)).T
        self.start = start.clip(self.low, self.high)

    def decode(self, place: Array) -> tuple[OwnMotion, float]:
        """The motion and the position error at a `place`."""
        own = self._fit.own
        noise_sd = self._fit.noise_sd
        modes = list(own.modes)
        odds = own.switching.copy() if "switching" in self._given else np.eye(len(modes))
        for (name, *index), number in zip(self._keys, place.tolist(), strict=True):
            value = float(expit(number)) if name == "velocity_persistence" else math.exp(number)
            if name == "noise_sd":
                noise_sd = value
            elif name == "switching":
                odds[tuple(index)] = value
            else:
                modes[index[0]] = modes[index[0]]._replace(**{name: value})
        if not {"modes", "step_sd"} & self._given.keys():
            modes = [m._replace(step_sd=min(m.step_sd, m.velocity_sd or math.inf)) for m in modes]
        if "switching" not in self._given:
            # No mode is entered more readily than it is kept. Modes that alternate would be the
            # rhythm of the frames, as in pairs of exposures, and would link unrelated targets.
            odds /= odds.sum(axis=1, keepdims=True)
            np.fill_diagonal(odds, odds.max(axis=0))
        return OwnMotion(tuple(modes), odds / odds.sum(axis=1, keepdims=True)), noise_sd


def as_given(mode: Mode, given: Mapping[str, Any]) -> Mode:
    """`mode` with the `given` values that it has a use for."""
    names = Mode._fields if mode.velocity_sd else Mode._fields[:1]
    return mode._replace(**{name: given[name] for name in names if name in given})


def error_sd(noise_sd: float, finest: float) -> float:
    """What the filters take for the position error, which they need to be above 0."""
    return noise_sd or finest / 10


def fit_motion(fit: Fit, draws: Sequence[Array], given: Mapping[str, Any], finest: float) -> Fit:
    """`fit` with a likelier motion and position error, given the `draws` of each table's links.

    The values that are `given` stay, and no length falls under `finest`.
    """
    paths = list(map(_Paths.of, fit.recordings, draws))
    weights = np.concatenate([one.weight * ~one.is_first for one in paths])
    coordinates = _Coordinates(fit, given, finest)
    if weights.sum() < _FEWEST_LINKS or not len(coordinates.start):
        return fit

    def log_densities(place: Array) -> Array:
        own, noise_sd = coordinates.decode(place)
        return np.concatenate([one.log_densities(own, error_sd(noise_sd, finest)) for one in paths])

    own, noise_sd = coordinates.decode(_step_uphill(log_densities, weights, coordinates))
    return fit._replace(own=own, noise_sd=noise_sd)


def _step_uphill(terms: Callable[[Array], Array], weights: Array, box: _Coordinates) -> Array:
    """A place in the `box` where the weighted sum of `terms` is higher than at its start.

    The method is that of Berndt, Hall, Hall and Hausman (1974): the scatter of the terms' gradients
    stands for the curvature.
    """
    place = box.start
    here = terms(place)
    nudged = place + _NUDGE * np.eye(len(place))
    slopes = (np.array([terms(other) for other in nudged]) - here) / _NUDGE
    is_pinned = np.where(slopes @ weights < 0, box.low, box.high) == place
    slopes[is_pinned] = 0.0
    information = slopes * weights @ slopes.T + _DAMPING * np.eye(len(place))
    step = np.linalg.solve(information, slopes @ weights)
    best = here @ weights
    # Far from the peak the scatter overstates the curvature, so longer steps are tried too.
    for factors in ((1, 2, 4), (1 / 2,), (1 / 8,)):
        for factor in factors:
            trial = box.start + np.clip(factor * step, -_LONGEST_STEP, _LONGEST_STEP)
            trial = trial.clip(box.low, box.high)
            if (height := terms(trial) @ weights) <= best:
                break
            place = trial
            best = height
        if place is not box.start:
            break
    return np.asarray(place)
