"""The settings of trackers that link by distance, with defaults that follow from the model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from trackbench.arrays import Array
from trackbench.association.points import credible_rows, points_of
from trackbench.data import Observations
from trackbench.models.scales import longest_gap, step_sd, typical_count
from trackbench.protocols import Reads
from trackbench.settings import Settings, setting

# The range in deviations of a step, and the shares of gaps left open, of open ends that take
# clutter, and of tracks that are clutter.
_RANGE_SDS = 3.5
_OPEN_GAPS = 0.002
_STRAY_LINKS = 0.35
_FALSE_TRACKS = 0.01


class Limits(NamedTuple):
    """`rows` are the detections worth linking, in order of frame."""

    rows: Array
    max_speed: float
    max_gap: int
    min_length: int


@dataclass(frozen=True)
class Linker(Settings):
    reads: ClassVar[Reads] = "points"

    max_speed: float | None = setting(
        None, "Longest step from a frame to the next; null follows the model", above=0
    )
    max_gap: int | None = setting(
        None, "Most frames that one link spans; null follows the model", at_least=1, at_most=100
    )
    min_length: int | None = setting(
        None, "Fewest detections in a track; null follows the clutter", at_least=1
    )

    def limits(self, observations: Observations) -> Limits:
        model, n_frames = observations.model, observations.n_frames
        sensor, (rows, clutter_rate) = points_of(observations)[1], credible_rows(observations)
        max_speed = self.max_speed or _RANGE_SDS * step_sd(model, n_frames, sensor.noise_sd)
        n_axes = len(model.region.low)
        in_range = math.pi * (4 / 3 if n_axes == 3 else 1) * max_speed**n_axes
        # The chance that an open end meets clutter in one frame limits how long it may wait.
        chance = max(clutter_rate * in_range / model.region.volume, 1e-9)
        patience = max(2, round(_STRAY_LINKS / chance))
        max_gap = self.max_gap or min(longest_gap(sensor, _OPEN_GAPS), patience)
        # Tracks must be long enough that chains of clutter are rare beside targets.
        false_share = max(clutter_rate / typical_count(model, n_frames), _FALSE_TRACKS)
        further = math.log(_FALSE_TRACKS / false_share) / math.log(min(chance * max_gap, 0.35))
        shortest = max(2, min(1 + math.ceil(further), n_frames // 3))
        return Limits(rows, max_speed, max_gap, self.min_length or shortest)
