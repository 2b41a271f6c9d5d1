"""Scans: the frames in which something could be seen, numbered from 0 without a break.

Point trackers count gaps, windows and misses in scans, so a blind frame is no miss. Targets still
move, end and are born while it lasts.
"""

from typing import NamedTuple, Self

import numpy as np

from trackbench.data import Detections, Observations
from trackbench.support.arrays import Array
from trackbench.support.rows import ranges

# Empty frames are a blackout if they part frames of so many detections, and chance would give such
# a run in under this share of tables.
_FEWEST_BESIDE, _BY_CHANCE = 3, 1e-3
# No link is sought across blind frames that under this share of the targets live through.
_FEWEST_SURVIVORS = 1e-4
# Two frames with one time stamp are taken to be this far apart.
SHORTEST_INTERVAL = 1e-3
# A model that allows no miss or no death would make one surprise fatal.
MOST_CERTAIN = 0.999


def blackouts(detections: Detections) -> tuple[Array, Array]:
    """The first frame and length of each run of frames in which the sensor evidently failed."""
    frames, counts = np.unique(detections.frame, return_counts=True)
    lengths, per_frame = np.diff(frames) - 1, len(detections) / max(len(frames), 1)
    is_dark = len(frames) * np.exp(-per_frame * lengths) < _BY_CHANCE
    is_dark &= np.minimum(counts[:-1], counts[1:]) >= _FEWEST_BESIDE
    return frames[:-1][is_dark] + 1, lengths[is_dark]


class Clock(NamedTuple):
    """`blind` lists frames in rising order. `delays[t]` is frame t's time less t."""

    blind: Array
    delays: Array
    n_frames: int

    @classmethod
    def of(cls, observations: Observations, detections: Detections) -> Self:
        """With the model's blind frames, and the blackouts among the detections."""
        model, n_frames = observations.model, observations.n_frames
        survival = np.clip(model.population.survival, 1 - MOST_CERTAIN, MOST_CERTAIN)
        longest = np.log(_FEWEST_SURVIVORS) / np.log(survival)
        firsts, lengths = blackouts(detections)
        found = ranges(firsts[lengths < longest], lengths[lengths < longest])[1]
        blind = np.union1d(found, list(model.blind_frames)).astype(np.int64)
        _, run, length = np.unique(
            blind - np.arange(len(blind)), return_inverse=True, return_counts=True
        )
        delays = np.cumsum([0.0, *(np.maximum(model.intervals, SHORTEST_INTERVAL) - 1)])
        return cls(blind[(length[run] < longest) & (blind < n_frames)], delays, n_frames)

    @property
    def n_scans(self) -> int:
        return self.n_frames - len(self.blind)

    def scan_of(self, frames: Array) -> Array:
        return frames - np.searchsorted(self.blind, frames)

    def frame_of(self, scans: Array | int) -> Array:
        scans_before = self.blind - np.arange(len(self.blind))
        return np.asarray(scans + np.searchsorted(scans_before, scans, side="right"))

    def frames_across(self, scans: Array | int, gap: Array | int = 1) -> Array:
        """The frames that pass from these scans to those `gap` later."""
        return np.asarray(self.frame_of(scans + gap) - self.frame_of(scans))

    def time_across(self, scans: Array, gap: int) -> Array:
        """The same as a time, in typical frame intervals."""
        start, end = self.frame_of(np.array([scans, scans + gap]))
        late = self.delays.take(end, mode="clip") - self.delays.take(start, mode="clip")
        return np.asarray(end - start + late)
