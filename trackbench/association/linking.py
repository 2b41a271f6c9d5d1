"""The settings of trackers that link by distance, with defaults that follow from the model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from trackbench.data import Observations
from trackbench.models.scales import longest_gap, step_sd, typical_count
from trackbench.models.sensor import PointSensor
from trackbench.protocols import Reads
from trackbench.settings import Settings, setting


class Limits(NamedTuple):
    max_speed: float
    max_gap: int
    min_length: int


@dataclass(frozen=True)
class Linker(Settings):
    reads: ClassVar[Reads] = "points"

    # The default range in deviations of a step, and the share of gaps that may stay open.
    range_sds: ClassVar[float] = 3.5
    open_gaps: ClassVar[float] = 0.01

    max_speed: float | None = setting(
        None, "Longest step from a frame to the next; null follows the model", above=0
    )
    max_gap: int | None = setting(
        None, "Most frames that one link spans; null follows the model", at_least=1, at_most=100
    )
    min_length: int | None = setting(
        None, "Fewest detections in a track; null follows the clutter", at_least=1
    )

    def limits(self, observations: Observations, sensor: PointSensor) -> Limits:
        model, n_frames = observations.model, observations.n_frames
        max_speed = self.max_speed or self.range_sds * step_sd(model, n_frames, sensor.noise_sd)
        max_gap = self.max_gap or longest_gap(sensor, self.open_gaps)
        # Tracks must be long enough that chains of clutter are rare beside targets.
        n_axes = len(model.region.low)
        chance = sensor.clutter_rate * max_gap * (2 * max_speed) ** n_axes / model.region.volume
        false_share = sensor.clutter_rate / typical_count(model, n_frames)
        further = math.log(0.002 / max(false_share, 0.002)) / math.log(min(chance + 1e-9, 0.3))
        min_length = self.min_length or min(max(1 + math.ceil(further), 2), max(n_frames // 3, 2))
        return Limits(max_speed, max_gap, min_length)
