"""A model of some tables: what they have in common, and what each recording has of its own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackbench.calibration.modes import OwnMotion
from trackbench.calibration.tables.table import Table
from trackbench.inference.association import NONE
from trackbench.models.sensor import Feature
from trackbench.models.shared_motion import SharedMotion
from trackbench.support.arrays import Array

# The parameters of a run of blind frames: where it starts, where it stops, and its own p_detect.
BLIND_RUN_PARAMETERS = 3


class Links(NamedTuple):
    """Rows of a table that follow each other."""

    earlier: Array
    later: Array

    @classmethod
    def of(cls, previous: Array) -> Links:
        """From each row's previous one, or NONE."""
        later = np.flatnonzero(previous != NONE)
        return cls(previous[later], later)

    def take(self, chosen: Array) -> Links:
        return Links(self.earlier[chosen], self.later[chosen])


class Rates(NamedTuple):
    """As `PointCalibration` names them, but the three counts are shares of `Table.per_frame`.

    So they hold for a sample as for its table, and for tables that differ in crowding.
    """

    p_detect: float
    survival: float
    clutter_rate: float
    birth_rate: float
    initial_count: float

    def scaled(self, factor: float) -> Rates:
        """With `factor` times the counts."""
        return Rates(self.p_detect, self.survival, *(factor * count for count in self[2:]))


class SharedFit(NamedTuple):
    """A shared `motion`, whose many values gain `occam` in log likelihood just by being fitted.

    `leverage` (frames,) is the share of the variance of a target's own step that the fit takes up,
    and `own_sd` the standard deviation of the steps that it leaves.
    """

    motion: SharedMotion
    occam: float
    leverage: Array
    own_sd: float

    @property
    def n_parameters(self) -> int:
        """The sizes of the steady shift and of each frame's, and as many again for a flow."""
        return 2 if self.motion.is_shift else 4


@dataclass(frozen=True, eq=False)
class Recording:
    """A table, the frames (frames,) that are taken to be `blind`, and its `shared` motion."""

    table: Table
    blind: Array
    shared: SharedFit | None = None

    @cached_property
    def next_seen(self) -> Array:
        """The next frame that is not blind, after each frame, or the number of frames."""
        frames = np.arange(self.table.n_frames)
        seen = np.append(frames[~self.blind], len(frames))
        return np.asarray(seen[np.searchsorted(seen, frames, "right")])

    @property
    def n_parameters(self) -> int:
        n_runs = np.count_nonzero(np.diff(self.blind & ~self.table.blind, prepend=0) > 0)
        return BLIND_RUN_PARAMETERS * int(n_runs) + (self.shared.n_parameters if self.shared else 0)

    def direct(self, links: Links) -> Links:
        """The `links` that span no miss."""
        frame = self.table.points.frame
        return links.take(frame[links.later] == self.next_seen[frame[links.earlier]])

    def own_steps(self, links: Links) -> Array:
        """The steps (links, axes) of the `links`, less the shared motion."""
        points = self.table.points
        start = points.position[links.earlier]
        if self.shared:
            until = points.frame[links.later]
            start = self.shared.motion.carry(points.frame[links.earlier], start, until)
        return np.asarray(points.position[links.later] - start)


class Fit(NamedTuple):
    """`noise_sd` is the position error, beyond any that the rows state.

    A `noise_sd` of 0 and a `p_detect` of 1 are simpler models, in which these are no parameters.
    """

    recordings: tuple[Recording, ...]
    own: OwnMotion
    noise_sd: float
    rates: Rates
    feature: Feature | None = None

    @property
    def n_rows(self) -> int:
        return sum(len(recording.table) for recording in self.recordings)

    @property
    def n_parameters(self) -> int:
        modes = self.own.modes
        of_modes = sum(3 if mode.velocity_sd else 1 for mode in modes)
        of_switching = len(modes) * (len(modes) - 1)
        of_sensor = (self.noise_sd > 0) + (self.feature is not None)
        of_rates = len(self.rates) - (self.rates.p_detect == 1)
        of_recordings = sum(recording.n_parameters for recording in self.recordings)
        return of_modes + of_switching + of_sensor + of_rates + of_recordings


class Scored(NamedTuple):
    """A `fit`, its scores, and for each recording what the filter found.

    `frame_scores` (frames,) are each frame's log likelihood given the earlier ones. `draws`
    (draws, rows) are draws of the links from their posterior: each row's previous one, or NONE.
    """

    fit: Fit
    log_likelihood: float
    objective: float
    frame_scores: tuple[Array, ...]
    draws: tuple[Array, ...]

    @property
    def links(self) -> list[Links]:
        """One draw for each recording."""
        return [Links.of(draws[0]) for draws in self.draws]
