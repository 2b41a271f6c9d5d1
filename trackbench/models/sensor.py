"""How targets show as points."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PointSensor:
    """`clutter_rate` counts false points a frame; `noise_sd` is the position error on an axis."""

    p_detect: float
    clutter_rate: float
    noise_sd: float
