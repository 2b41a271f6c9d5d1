"""A check without truth: do the steps that the data show look like those that the model draws?

The tracks alone would flatter the model that chose them, so the steps are all those that the
second opinion finds likely, linked or not.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from trackbench.assessment.points import NO_ROW, LinkedPoints
from trackbench.assessment.second_opinion import SecondOpinion
from trackbench.data import Observations, Tracks
from trackbench.models.model import Model
from trackbench.models.scales import typical_age
from trackbench.models.switching import Switching
from trackbench.support.arrays import Array

DRAWS, FEWEST_STEPS = 4000, 20
# Step lengths are compared at this quantile, since it is the long ones that break tracks.
LONG_STEP = 0.9
# A model misfits where long steps differ by this factor, or the turns by this much in mean cosine.
MOST_RATIO, MOST_TURN = 1.5, 0.3
# Or where this share of the likely links are breaks between tracks.
MOST_BROKEN = 0.1
# Posterior means have lost the steps that are under their error. Noise of this many errors, on
# them and on the model's draws alike, hides the difference.
BLUR = 1.5


@dataclass(frozen=True, eq=False)
class Steps:
    """The `length` of steps and the `cosine` of the turn into each, or NaN, with their `weight`."""

    length: Array
    cosine: Array
    weight: Array

    @classmethod
    def of(cls, step: Array, before: Array, weight: Array) -> "Steps":
        length = np.linalg.norm(step, axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            cosine = np.sum(step * before, axis=1) / length / np.linalg.norm(before, axis=1)
        return cls(length, np.clip(cosine, -1, 1), weight)

    @property
    def long(self) -> float:
        return float(
            np.quantile(self.length, LONG_STEP, weights=self.weight, method="inverted_cdf")
        )

    @property
    def straightness(self) -> float:
        """The mean cosine: 0 in a random walk, and 1 on a straight line."""
        known = np.isfinite(self.cosine)
        return float(self.cosine[known] @ self.weight[known] / (self.weight[known].sum() or 1))


@dataclass(frozen=True, eq=False)
class MotionCheck:
    """`held` marks those `seen` steps that the tracks have, and `broken` is the share of them that
    join a track's end, or a point in no track, to another such.
    """

    seen: Steps
    drawn: Steps
    held: Array
    broken: float
    n_axes: int

    @property
    def step_ratio(self) -> float:
        return self.seen.long / self.drawn.long

    @property
    def step_sd(self) -> float:
        """On one axis, of a random walk whose long steps are those that were seen."""
        return self.seen.long / math.sqrt(2 * gammaincinv(self.n_axes / 2, LONG_STEP))

    @property
    def is_straighter(self) -> bool:
        return self.seen.straightness > self.drawn.straightness + MOST_TURN

    @property
    def misfit(self) -> float:
        """The worst of the differences, each over its limit."""
        lengths = abs(math.log(self.step_ratio or 1 / MOST_RATIO) / math.log(MOST_RATIO))
        turns = abs(self.seen.straightness - self.drawn.straightness) / MOST_TURN
        return max(lengths, turns, self.broken / MOST_BROKEN)

    def complaints(self) -> list[str]:
        """One line for each way in which the steps are not the model's."""
        found, seen, drawn = [], self.seen.straightness, self.drawn.straightness
        if not 1 / MOST_RATIO < self.step_ratio < MOST_RATIO:
            found.append(f"long steps are {self.step_ratio:.2g} times the model's")
        if abs(seen - drawn) > MOST_TURN:
            how = "straighter" if self.is_straighter else "less straight"
            found.append(f"targets move {how} than the model has it ({seen:.2f}, not {drawn:.2f})")
        return found


def check_motion(
    points: LinkedPoints, opinion: SecondOpinion, tracks: Tracks, seen: Observations
) -> MotionCheck | None:
    """None where there are too few steps to judge."""
    weight, model = opinion.probability, seen.model
    if weight.sum() < FEWEST_STEPS:
        return None
    is_end, is_start = points.next_row == NO_ROW, np.isnan(points.before[:, 0])
    broken = weight[is_end[opinion.tail] & is_start[opinion.head]].sum() / weight.sum()
    # A fixed seed, since the draws only stand in for distributions.
    rng, step, before = np.random.default_rng(0), opinion.step, points.before[opinion.tail]
    noise_sd = model.sensor.noise_sd if model.sensor and "detection" in tracks.columns else 0.0
    if "x_sd" in tracks.columns and len(tracks):
        noise_sd = BLUR * float(np.median(tracks.columns["x_sd"]))
        errors = np.diff(rng.normal(0, noise_sd, (3, *step.shape)), axis=0)
        before, step = before + errors[0], step + errors[1]
    only_axis = None if seen.detections is None else seen.detections.only_axis
    drawn = _drawn_steps(model, seen.n_frames, noise_sd, rng, only_axis)
    if not drawn.long > 0:
        return None
    steps = Steps.of(step, before, weight)
    return MotionCheck(steps, drawn, opinion.held, float(broken), model.region.n_axes)


def _drawn_steps(
    model: Model,
    n_frames: int,
    noise_sd: float,
    rng: np.random.Generator,
    only_axis: int | None = None,
) -> Steps:
    """Of targets of a typical age, by the linear modes that the trackers use."""
    n_axes, motion = model.region.n_axes, Switching.of(model.motion)
    population = model.population
    speeds = [math.hypot(site.velocity_sd, np.std(site.velocity)) for site in population.sites]
    velocity = rng.normal(0, max([population.velocity_sd, *speeds]), (DRAWS, n_axes))
    states = [np.hstack([0 * velocity, velocity, motion.sample_marks(DRAWS, rng)])]
    for _ in range(typical_age(model, n_frames) // 2 + 2):
        states = [*states[-2:], motion.sample(states[-1], rng)]
    path = rng.normal(np.array(states)[..., :n_axes], noise_sd)
    if only_axis is not None:
        path = path[..., [only_axis]]
    before, step = np.diff(path, axis=0)
    return Steps.of(step, before, np.ones(DRAWS))
