"""An interacting multiple model filter for motion that is alike on all axes.

The axes then share one 2 × 2 covariance of position and velocity, which makes a step several times
cheaper than in `inference.kalman`. With one mode the two agree. Where modes are mixed, the scatter
of their means is averaged over the axes.
"""

import math
from typing import NamedTuple

import numpy as np

from trackbench.calibration.modes import OwnMotion
from trackbench.calibration.tables.table import Table
from trackbench.inference.kalman import MOST_AXES
from trackbench.inference.mode_records import mode_records
from trackbench.support.arrays import Array, Record
from trackbench.support.compiled import inner

# A belief is an array (modes,) of these. In the plane, z stays 0.
GAUSSIAN = np.dtype(
    [
        ("weight", float),
        ("position", float, (MOST_AXES,)),
        ("velocity", float, (MOST_AXES,)),
        ("position_variance", float),
        ("covariance", float),
        ("velocity_variance", float),
    ]
)

# Squared distances are cut off here, so that no density is 0 and no outlier outweighs a table.
_FURTHEST = 100.0


class Dynamics(NamedTuple):
    """`modes[kind[t]]` lead from frame t to the next. `newborn` is a belief but for its place.

    `noise_variance` adds to each point's own.
    """

    modes: Array
    kind: Array
    newborn: Array
    noise_variance: float
    n_axes: int


def dynamics_of(table: Table, own: OwnMotion, noise_sd: float) -> Dynamics:
    motion = own.build()
    intervals, kind = table.interval_kinds
    newborn = np.zeros(len(own.modes), GAUSSIAN)
    newborn["weight"] = motion.shares if len(own.modes) > 1 else 1.0
    newborn["velocity_variance"] = own.velocity_sd**2
    modes = mode_records(motion, intervals, [1.0])
    return Dynamics(modes, kind, newborn, float(noise_sd) ** 2, table.region.n_axes)


@inner
def start_belief(dynamics: Dynamics, point: Record, belief: Array) -> None:
    """Write the belief about a target that is first seen at `point`."""
    for mode in range(len(belief)):
        belief[mode] = dynamics.newborn[mode]
        belief[mode].position_variance = point.variance + dynamics.noise_variance
        for axis in range(MOST_AXES):
            belief[mode].position[axis] = point.position[axis]


@inner
def copy_modes(source: Array, target: Array) -> None:
    for mode in range(len(source)):
        target[mode] = source[mode]


@inner
def advance(dynamics: Dynamics, frame: int, belief: Array, spare: Array) -> None:
    """Carry the `belief` of `frame` on to the next, in place. `spare` is scratch space."""
    modes = dynamics.modes[dynamics.kind[frame]]
    if len(belief) > 1:
        copy_modes(belief, spare)
        for mode in range(len(belief)):
            _mix(modes, spare, mode, dynamics.n_axes, belief[mode])
    for mode in range(len(belief)):
        _step(modes[mode], belief[mode])


@inner
def _mix(modes: Array, source: Array, mode: int, n_axes: int, mixed: Record) -> None:
    """Write the Gaussian nearest to the belief `source`, if the next step is by `mode`."""
    mixed.weight = 1e-300
    for old in range(len(source)):
        part = source[old]
        weight = modes[old].switch[mode] * part.weight
        mixed.weight += weight
        # Each part is merged into the running mean and covariance, with this share.
        share = weight / mixed.weight if old else 1.0
        xx = xv = vv = 0.0
        for axis in range(MOST_AXES):
            dx = part.position[axis] - mixed.position[axis]
            dv = part.velocity[axis] - mixed.velocity[axis]
            mixed.position[axis] += share * dx
            mixed.velocity[axis] += share * dv
            xx += dx * dx
            xv += dx * dv
            vv += dv * dv
        scatter = (1 - share) / n_axes
        mixed.position_variance += share * (
            part.position_variance - mixed.position_variance + scatter * xx
        )
        mixed.covariance += share * (part.covariance - mixed.covariance + scatter * xv)
        mixed.velocity_variance += share * (
            part.velocity_variance - mixed.velocity_variance + scatter * vv
        )


@inner
def _step(mode: Record, gaussian: Record) -> None:
    """m ← F m and P ← F P Fᵀ + Q, where F = [[1, carry], [0, keep]] as in every `Mode`."""
    carry = mode.transition[0, 0, 1]
    keep = mode.transition[0, 1, 1]
    for axis in range(MOST_AXES):
        gaussian.position[axis] += carry * gaussian.velocity[axis]
        gaussian.velocity[axis] *= keep
    moved = gaussian.covariance + carry * gaussian.velocity_variance
    gaussian.position_variance += carry * (gaussian.covariance + moved) + mode.noise[0, 0, 0]
    gaussian.covariance = keep * moved + mode.noise[0, 0, 1]
    gaussian.velocity_variance = keep * keep * gaussian.velocity_variance + mode.noise[0, 1, 1]


@inner
def weighted_density(dynamics: Dynamics, gaussian: Record, point: Record) -> float:
    """The density of `point` under one mode of a belief, times that mode's weight."""
    precision = 1 / (gaussian.position_variance + point.variance + dynamics.noise_variance)
    squares = 0.0
    for axis in range(MOST_AXES):
        squares += (point.position[axis] - gaussian.position[axis]) ** 2
    peak = precision / (2 * math.pi)
    if dynamics.n_axes == MOST_AXES:
        peak *= math.sqrt(peak)
    return gaussian.weight * peak * math.exp(-min(squares * precision, _FURTHEST) / 2)


@inner
def condition(dynamics: Dynamics, belief: Array, point: Record) -> float:
    """Condition `belief` on a `point`, in place. Returns the point's density."""
    error = point.variance + dynamics.noise_variance
    total = 0.0
    for gaussian in belief:
        gaussian.weight = weighted_density(dynamics, gaussian, point)
        total += gaussian.weight
        precision = 1 / (gaussian.position_variance + error)
        for axis in range(MOST_AXES):
            pull = (point.position[axis] - gaussian.position[axis]) * precision
            gaussian.position[axis] += gaussian.position_variance * pull
            gaussian.velocity[axis] += gaussian.covariance * pull
        gaussian.velocity_variance -= gaussian.covariance**2 * precision
        gaussian.covariance *= error * precision
        gaussian.position_variance *= error * precision
    for gaussian in belief:
        gaussian.weight /= total
    return total
