"""The long surveillance of Oh, Russell and Sastry (2004), section IV-D."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackbench.data import Scene, Tracks
from trackbench.models.model import Model, Region
from trackbench.models.population import Population
from trackbench.models.sensor import PointSensor
from trackbench.models.speed_limit import SpeedLimited
from trackbench.protocols import Content
from trackbench.settings import Settings, setting
from trackbench.simulation.points import observe_points
from trackbench.simulation.targets import scene_streams

from .oh2004 import FREE_MOTION, NOISE_SD, SCORING

REGION = Region((0.0, 0.0), (10_000.0, 10_000.0))

# The paper gives none of these. The top speed leaves room for noise under its v̄ of 230.
MOTION = SpeedLimited(FREE_MOTION, max_speed=210.0)
VELOCITY_SD = 50.0
MEAN_LIFE = 50.0


@dataclass(frozen=True)
class Oh2004Online(Settings):
    """Points that appear and disappear at random times and places, over a long run."""

    content: ClassVar[Content | None] = "points"

    n_frames: int = setting(1000, "Number of scans", at_least=2, at_most=100_000)
    n_targets: int = setting(100, "Tracks over the whole run", at_least=0, at_most=100_000)
    clutter_rate: float = setting(10.0, "False alarms a frame", at_least=0, at_most=2000)
    p_detect: float = setting(0.9, "Chance that a target is detected", above=0, at_most=1)

    def build(self, seed: int) -> Scene:
        paths, sensing = scene_streams(seed, 2)
        population = Population(
            1 - 1 / MEAN_LIFE, birth_rate=self.n_targets / self.n_frames, velocity_sd=VELOCITY_SD
        )
        sensor = PointSensor(self.p_detect, self.clutter_rate, NOISE_SD)
        model = Model(REGION, MOTION, population, sensor=sensor)
        return observe_points(self._sample_tracks(paths), model, self.n_frames, SCORING, sensing)

    def _sample_tracks(self, rng: np.random.Generator) -> Tracks:
        count = self.n_targets
        ids, frames = np.arange(count), np.sort(rng.integers(self.n_frames, size=count))
        states = np.hstack([REGION.sample(count, rng), rng.normal(0, VELOCITY_SD, (count, 2))])
        rows = [np.column_stack([frames, ids, states[:, :2]])]
        while len(ids):
            states, frames = MOTION.sample(states, rng), frames + 1
            alive = (rng.random(len(ids)) > 1 / MEAN_LIFE) & (frames < self.n_frames)
            alive &= REGION.contains(states[:, :2])
            states, frames, ids = states[alive], frames[alive], ids[alive]
            rows.append(np.column_stack([frames, ids, states[:, :2]]))
        table = np.vstack(rows)
        table = table[np.argsort(table[:, 0], kind="stable")]
        return Tracks(frame=table[:, 0], track_id=table[:, 1], position=table[:, 2:])
