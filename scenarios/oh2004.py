"""The crossing groups of Oh, Russell and Sastry (2004), sections IV-A to IV-C."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackbench.data import Scene, Scoring, Tracks
from trackbench.models.model import Model, Region
from trackbench.models.motion import ConstantVelocity
from trackbench.models.population import Population
from trackbench.models.sensor import PointSensor
from trackbench.models.speed_limit import SpeedLimited
from trackbench.protocols import Content
from trackbench.settings import Settings, setting
from trackbench.simulation.points import observe_points
from trackbench.simulation.targets import scene_streams

SIDE = 1000.0
REGION = Region((0.0, 0.0), (SIDE, SIDE))
FREE_MOTION = ConstantVelocity(variance=(100.0, 100.0), piecewise=True)
NOISE_SD = 5.0
SCORING = Scoring(cutoff=50.0, gate=20.0)

# The paper gives none of these.
MOTION = SpeedLimited(FREE_MOTION, max_speed=115.0)
SHORTEST_TRIP, LONGEST_TRIP = 400.0, 600.0
SURVIVAL = 0.98


@dataclass(frozen=True)
class Oh2004(Settings):
    """Two groups of points that start in the lower quadrants and cross diagonally."""

    content: ClassVar[Content | None] = "points"

    n_frames: int = setting(10, "Number of scans", at_least=2, at_most=5000)
    n_targets: int = setting(10, "Targets, all there from the start", at_least=0, at_most=2000)
    clutter_rate: float = setting(1.0, "False alarms a frame", at_least=0, at_most=2000)
    p_detect: float = setting(1.0, "Chance that a target is detected", above=0, at_most=1)

    def build(self, seed: int) -> Scene:
        paths, sensing = scene_streams(seed, 2)
        # Trackers are told the paper's model, which knows nothing of the two groups.
        speed = (SHORTEST_TRIP + LONGEST_TRIP) / 2 / (self.n_frames - 1)
        population = Population(
            SURVIVAL, initial_count=self.n_targets, velocity_sd=min(speed, MOTION.max_speed)
        )
        sensor = PointSensor(self.p_detect, self.clutter_rate, NOISE_SD)
        model = Model(REGION, MOTION, population, sensor=sensor)
        return observe_points(self._sample_tracks(paths), model, self.n_frames, SCORING, sensing)

    def _sample_tracks(self, rng: np.random.Generator) -> Tracks:
        ids = np.arange(self.n_targets)
        from_right = ids % 2
        position = rng.uniform(0, SIDE / 2, (len(ids), 2)) + np.outer(from_right, [SIDE / 2, 0])
        velocity = rng.uniform(SHORTEST_TRIP, LONGEST_TRIP, (len(ids), 2)) / (self.n_frames - 1)
        velocity *= np.minimum(MOTION.max_speed / np.linalg.norm(velocity, axis=1), 1)[:, None]
        velocity[:, 0] *= 1 - 2 * from_right
        states, rows = np.hstack([position, velocity]), []
        for frame in range(self.n_frames):
            rows.append((np.full(len(ids), frame), ids, states[:, :2]))
            states = MOTION.sample(states, rng)
            inside = REGION.contains(states[:, :2])
            states, ids = states[inside], ids[inside]
        frames, track_ids, positions = map(np.concatenate, zip(*rows, strict=True))
        return Tracks(frame=frames, track_id=track_ids, position=positions)
