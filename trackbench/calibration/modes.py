"""Modes of motion, in the terms that users read, save and fix."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trackbench.errors import InputError
from trackbench.models.motion import ConstantVelocity, Diffusion, LinearMotion, Motion, Pause
from trackbench.models.switching import Switching
from trackbench.settings import Bounds, check_setting
from trackbench.support.arrays import Array

MOST_MODES = 4
# The chance that a mode is kept and not drawn anew, until it is measured.
_FIRST_PERSISTENCE = 0.8
# Chances that are written with a few digits need not add up exactly.
_ROUNDING = 0.02


class Mode(NamedTuple):
    """A random walk on top of a velocity that fades and is renewed. Without one, a plain walk."""

    step_sd: float
    velocity_sd: float = 0.0
    velocity_persistence: float = 0.0

    @property
    def pace(self) -> float:
        """The spread of a whole step on one axis."""
        return math.hypot(self.step_sd, self.velocity_sd)

    def linear(self, launch_sd: float = 0.0) -> LinearMotion:
        """A walk draws velocities of `launch_sd` for the run that may follow it."""
        variance = self.step_sd**2
        persistence = self.velocity_persistence
        if not self.velocity_sd:
            return Pause(variance, launch_sd) if launch_sd else Diffusion(variance)
        push = self.velocity_sd**2 * (1 - persistence**2)
        return ConstantVelocity((push,) * 3, diffusion=variance, persistence=persistence)


_SINGLE_MODE = ("motion", *Mode._fields)


class OwnMotion(NamedTuple):
    """`switching[a, b]` is the chance that a step by `modes[b]` follows one by `modes[a]`."""

    modes: tuple[Mode, ...]
    switching: Array = np.ones((1, 1))

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> OwnMotion:
        """From the `values` of a calibration."""
        if "modes" not in values:
            walk = values.get("motion") == "diffusion"
            return cls((Mode(*(values[name] for name in Mode._fields[: 1 if walk else 3])),))
        modes = tuple(Mode(**mode) for mode in values["modes"])
        if "switching" not in values:
            anew = (1 - _FIRST_PERSISTENCE) / len(modes)
            return cls(modes, _FIRST_PERSISTENCE * np.eye(len(modes)) + anew)
        switching = np.array(values["switching"], float)
        return cls(modes, switching / switching.sum(axis=1, keepdims=True))

    def values(self) -> dict[str, Any]:
        """As a calibration holds it, with the slowest mode first."""
        if len(self.modes) == 1:
            kind = "directed" if self.modes[0].velocity_sd else "diffusion"
            return {"motion": kind, **rounded(self.modes[0]._asdict())}
        order = np.argsort([mode.pace for mode in self.modes])
        modes = [
            mode._asdict() if mode.velocity_sd else {"step_sd": mode.step_sd}
            for mode in (self.modes[index] for index in order)
        ]
        return rounded({"modes": modes, "switching": self.switching[np.ix_(order, order)].tolist()})

    def with_mode(self, mode: Mode, share: float) -> OwnMotion:
        """With one more `mode`, which takes about this `share` of the steps."""
        entered = (1 - _FIRST_PERSISTENCE) * share / (1 - share)
        switching = np.pad((1 - entered) * self.switching, (0, 1), constant_values=entered)
        switching[-1] = *(1 - _FIRST_PERSISTENCE) * self.build().shares, _FIRST_PERSISTENCE
        return OwnMotion((*self.modes, mode), switching)

    def without_mode(self, index: int) -> OwnMotion:
        rest = np.delete(np.delete(self.switching, index, 0), index, 1)
        modes = self.modes[:index] + self.modes[index + 1 :]
        return OwnMotion(modes, rest / rest.sum(axis=1, keepdims=True))

    @property
    def velocity_sd(self) -> float:
        """That of a new target, and of a run that starts."""
        return max(mode.velocity_sd for mode in self.modes)

    def build(self) -> Motion:
        if len(self.modes) == 1:
            return self.modes[0].linear()
        modes = tuple(mode.linear(self.velocity_sd) for mode in self.modes)
        return Switching(modes, tuple(map(tuple, self.switching.tolist())))


def with_one_motion(values: Mapping[str, Any]) -> dict[str, Any]:
    """The `values` of a calibration, without those of a single mode if they hold `modes`."""
    return {k: v for k, v in values.items() if "modes" not in values or k not in _SINGLE_MODE}


def rounded(value: Any) -> Any:
    """With every number in it cut to five digits, as it is saved."""
    if isinstance(value, dict):
        return {name: rounded(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [rounded(entry) for entry in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


def check_modes(values: Mapping[str, Any]) -> None:
    """Refuse `modes` and `switching` that make no motion, or that other `values` contradict."""
    modes = values.get("modes")
    switching = values.get("switching")
    if modes is None:
        if switching is not None:
            raise InputError("switching needs modes: give both, or set both to null")
        return
    if rivals := [name for name in _SINGLE_MODE if name in values]:
        raise InputError(f"{rivals[0]} describes a single mode: set it or modes to null")
    if not (_is_list(modes) and 1 <= len(modes) <= MOST_MODES and all(map(_is_mode, modes))):
        raise InputError(
            f"modes is not valid: use a list of 1 to {MOST_MODES}, as in "
            "[{step_sd: 0.2}, {step_sd: 0.5, velocity_sd: 4, velocity_persistence: 0.95}]"
        )
    for mode in modes:
        for name, value in mode.items():
            below = 1 if name == "velocity_persistence" else None
            check_setting(f"modes: {name}", value, float, Bounds(at_least=0, below=below))
    if switching is None:
        return
    rows = switching if _is_list(switching) else []
    square = [len(row) if _is_list(row) else 0 for row in rows] == [len(modes)] * len(modes)
    for chance in (chance for row in rows if square for chance in row):
        check_setting("switching", chance, float, Bounds(at_least=0, at_most=1))
    if not square or any(abs(sum(row) - 1) > _ROUNDING for row in rows):
        raise InputError(
            f"switching is not valid: use {len(modes)} rows of {len(modes)} chances that add up "
            "to 1, or null"
        )


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _is_mode(value: Any) -> bool:
    return isinstance(value, Mapping) and set(value) in ({"step_sd"}, set(Mode._fields))
