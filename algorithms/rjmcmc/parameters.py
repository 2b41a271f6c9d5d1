"""The model's parameters, as records that compiled code reads and learning overwrites."""

from typing import Any, NamedTuple

import numpy as np

from trackbench.errors import InputError
from trackbench.models.model import Model
from trackbench.models.motion import ConstantVelocity, LinearMotion, Pause
from trackbench.models.population import BirthSite
from trackbench.models.shared_kernels import Flow, flow_of
from trackbench.models.spots import SpotImaging
from trackbench.models.switching import Switching
from trackbench.support.arrays import Array

# Records have room for these, so that one compiled sampler serves every model.
MOST_AXES, MOST_MODES = 3, 4
# The entries of the `mark_` fields. Both components of the elongation have the last.
BRIGHTNESS, WIDTH, ELONGATION = range(3)

# These keep every density finite: a step's variance in square pixels, a spread of brightness as a
# share of its mean, and the chance of dying.
LEAST_DIFFUSION, LEAST_SPREAD, LEAST_DEATH = 1e-6, 1e-3, 1e-6
# No frame shows a smaller change of shape, and without it two fragments of a track could not join.
LEAST_SHAPE_STEP = 0.02
# Proposals expect a velocity to have built up for at most this many frames.
LONGEST_MEMORY = 10.0


class TrackPrior(NamedTuple):
    """`parameters` is one record for all tracks. `sources` has one for each way to be born.

    `intervals` holds the time from each frame to the next.
    """

    parameters: Array
    sources: Array
    intervals: Array
    flow: Flow


def _records(rows: list[dict[str, Any]]) -> Array:
    fields = [
        (name, np.int64 if name.startswith("n_") else float, np.shape(value))
        for name, value in rows[0].items()
    ]
    return np.array([tuple(row.values()) for row in rows], fields)


def _padded(values: Any, *shape: int) -> Array:
    padded = np.zeros(shape + np.shape(values)[len(shape) :])
    padded[tuple(map(slice, np.shape(values)))] = values
    return padded


def _mode_parameters(motion: LinearMotion, n_axes: int) -> dict[str, Any]:
    """One mode in terms that can be learned.

    On each axis, Q = acceleration · [[position_share, cross_share], [cross_share, 1]], with
    diffusion · diffusion_share more in the position's variance.
    """
    transition, noise = np.stack([motion.axis_matrices(axis) for axis in range(n_axes)], axis=1)
    carry, acceleration = float(transition[0, 0, 1]), noise[:, 1, 1]
    if (transition[:, :, 0] != [1, 0]).any() or (transition[:, 0, 1] != carry).any():
        raise InputError(
            "rjmcmc needs a transition [[1, c], [0, p]] with one c for all axes: for confined "
            "motion, keep the offset from the target's own centre in place of the velocity"
        )
    divisor = np.where(acceleration > 0, acceleration, np.inf)
    cross_share = noise[:, 0, 1] / divisor
    # White acceleration explains this much of the position's noise; the rest is diffusion.
    position_share = np.minimum(noise[:, 0, 0] / divisor, 4 * cross_share**2 / 3)
    walk = noise[:, 0, 0] - position_share * acceleration
    walk[np.isclose(walk, 0, atol=1e-12 * acceleration)] = 0
    walk = np.where(position_share > 0, walk, np.maximum(walk, LEAST_DIFFUSION))
    by_axis = {
        "acceleration": acceleration,
        "position_share": position_share,
        "cross_share": cross_share,
        "diffusion_share": walk / (walk.max() or 1),
        "velocity_persistence": transition[:, 1, 1],
    }
    padded = {name: _padded(values, MOST_AXES) for name, values in by_axis.items()}
    return padded | {"carry": carry, "diffusion": walk.max()}


def _motion_parameters(model: Model) -> dict[str, Any]:
    modes, switch = model.motion.linear_modes()
    if len(modes) > MOST_MODES:
        raise InputError(f"rjmcmc takes at most {MOST_MODES} motion modes: merge some")
    rows = [_mode_parameters(mode, model.region.n_axes) for mode in modes]
    return {name: _padded([row[name] for row in rows], MOST_MODES) for name in rows[0]} | {
        "n_modes": len(modes),
        "n_directed": sum(row["carry"] != 0 for row in rows),
        "switch": _padded(switch, MOST_MODES, MOST_MODES),
        "first_mode": _padded(model.motion.shares, MOST_MODES),
    }


def _mark_parameters(imaging: SpotImaging) -> dict[str, Any]:
    marks = list(imaging.marks.values())[: ELONGATION + 1]
    least = [LEAST_SPREAD * marks[BRIGHTNESS].mean, LEAST_SHAPE_STEP, LEAST_SHAPE_STEP]
    values = {
        name: _padded([getattr(mark, name) for mark in marks], ELONGATION + 1)
        for name in ("mean", "sd", "step_sd", "persistence")
    }
    values |= {name: np.maximum(values[name], least) for name in ("sd", "step_sd")}
    return {f"mark_{name}": value for name, value in values.items()} | {
        "floor": max(imaging.brightness.floor, 0.0),
        "blink": imaging.brightness.blink,
        "blur": imaging.shapes.blur,
        "tails": 0.0,
        "sigma": imaging.psf.sigma,
    }


def prior_of(model: Model, imaging: SpotImaging, shape: tuple[int, ...]) -> TrackPrior:
    """The prior of tracks in a movie of `shape`: frames, any slices, rows and columns."""
    population, n_axes = model.population, len(shape) - 1
    parameters = _motion_parameters(model) | _mark_parameters(imaging)
    parameters |= {
        "survival": min(population.survival, 1 - LEAST_DEATH),
        "n_frames": shape[0],
        "n_axes": n_axes,
        "n_channels": n_axes + len(imaging.marks),
        "extent": _padded(shape[:0:-1], MOST_AXES),
    }
    # A position_sd of 0 stands for anywhere.
    origin, is_carried = (0.0,) * n_axes, parameters["n_directed"] > 0
    anywhere = BirthSite(population.birth_rate, origin, 0.0, population.velocity_sd, origin)
    sources = [
        {
            "rate": site.rate,
            "initial_count": population.initial_count if site is anywhere else 0.0,
            "position": _padded(site.position, MOST_AXES),
            "position_sd": site.position_sd,
            "velocity": is_carried * _padded(site.velocity, MOST_AXES),
            "velocity_sd": is_carried * site.velocity_sd,
        }
        for site in (anywhere, *population.sites)
    ]
    intervals = np.array([model.interval(frame) for frame in range(shape[0])], float)
    return TrackPrior(_records([parameters]), _records(sources), intervals, flow_of(model.shared))


def switching_of(parameters: Array) -> Switching:
    """The modes of a record of parameters, as the nearest models of the usual kinds."""
    n_modes, n_axes = parameters["n_modes"], parameters["n_axes"]
    modes: list[LinearMotion] = []
    for mode in range(n_modes):
        push, walk = parameters["acceleration"][mode, :n_axes], parameters["diffusion"][mode]
        keep = parameters["velocity_persistence"][mode, 0]
        if parameters["carry"][mode]:
            modes.append(ConstantVelocity(tuple(push), diffusion=walk, persistence=keep))
        else:
            own = parameters["position_share"][mode, 0] * push[0]
            modes.append(Pause(walk + own, np.sqrt(push[0])))
    return Switching(tuple(modes), tuple(map(tuple, parameters["switch"][:n_modes, :n_modes])))


def speed_variance(prior: TrackPrior) -> float:
    """The mean square of one axis's velocity, part-way through a life."""
    parameters, sources = prior.parameters[0], prior.sources
    if not parameters["n_directed"]:
        return 0.0
    squares = np.sum(sources["velocity"] ** 2, axis=1) / parameters["n_axes"]
    staying = parameters["survival"] * parameters["switch"].diagonal()
    fading = 1 - staying * parameters["velocity_persistence"].max(axis=1) ** 2
    push = parameters["acceleration"][:, : parameters["n_axes"]].mean(axis=1)
    built_up = parameters["carry"] * np.minimum(0.5 / fading, LONGEST_MEMORY) * push
    at_start = max(np.max(squares + sources["velocity_sd"] ** 2), push.max())
    return float(at_start + built_up.max())


def step_sd(prior: TrackPrior) -> float:
    """The spread of a step along one axis, in the fastest mode, where velocity is unknown."""
    parameters = prior.parameters[0]
    variances = parameters["carry"] ** 2 * speed_variance(prior) + parameters["diffusion"]
    # A confined target's step is mostly the noise that it shares with its offset from the centre.
    shared_noise = parameters["position_share"] * parameters["acceleration"]
    return float(np.sqrt(max(variances.max(), shared_noise.max())))
