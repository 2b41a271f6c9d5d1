"""Tables of detections with every trait drawn at random, for measuring how often a run fails.

The paths come from no tracker's model. They are simulated in units of the mean distance between
targets, and only then given the table's own unit and origin.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from trackbench.data import CLUTTER, Detections, Scoring, Tracks
from trackbench.simulation.targets import scene_streams, stack_tracks
from trackbench.support.arrays import Array

# The share of the targets that each clump of an uneven field holds, and its width in field sides.
_CLUMP_SHARE = 0.25
_CLUMP_SD = 0.12
# Degrees of freedom of heavy-tailed steps: the fewest that leave them a variance.
_TAIL_DEGREES = 3


@dataclass(frozen=True)
class TableTraits:
    """What one draw is like. Lengths are in mean distances between targets, each `unit` long."""

    n_targets: int
    n_frames: int
    n_axes: int
    unit: float
    origin: float
    motion: str
    step_sd: float
    speed: float
    pace_spread: float
    heavy_tails: bool
    turn_rate: float
    drift: float
    shake: float
    noise_sd: float
    p_detect: float
    clutter_rate: float
    survival: float
    n_clumps: int
    n_far_rows: int

    @property
    def side(self) -> float:
        return float(self.n_targets ** (1 / self.n_axes))


class DrawnTable(NamedTuple):
    """`origin` is each detection's true track or `CLUTTER`. `traits` has `TableTraits`' fields."""

    truth: Tracks
    detections: Detections
    n_frames: int
    traits: dict[str, Any]
    origin: Array
    scoring: Scoring


def draw_table(seed: int) -> DrawnTable:
    """An ordinary table of a few hundred to about 3,000 rows, which depends on `seed` alone."""
    choosing, moving, sensing = scene_streams(seed, 3)
    traits = _draw_traits(choosing)
    clumps = choosing.uniform(0.2, 0.8, (traits.n_clumps, traits.n_axes))
    truth = _simulate(traits, clumps, moving)
    detections, origin = _observe(truth, traits, sensing)
    gate = traits.unit * max(4 * traits.noise_sd, traits.step_sd, traits.speed / 2)
    return DrawnTable(
        replace(truth, position=traits.unit * (truth.position + traits.origin)),
        replace(detections, position=traits.unit * (detections.position + traits.origin)),
        traits.n_frames,
        asdict(traits),
        origin,
        Scoring(cutoff=2.5 * gate, gate=gate),
    )


def _draw_traits(rng: np.random.Generator) -> TableTraits:
    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def sometimes(probability: float, value: float) -> float:
        return value if rng.random() < probability else 0.0

    n_targets = round(between(5, 120))
    motion = str(rng.choice(["diffusion", "directed", "slow and fast", "runs and pauses"]))
    is_directed = motion in ("directed", "runs and pauses")
    speed = between(0.04, 0.3) if is_directed else 0.0
    step_sd = speed * between(0.03, 0.2) if is_directed else between(0.01, 0.09)
    return TableTraits(
        n_targets=n_targets,
        n_frames=int(np.clip(between(400, 2500) / n_targets, 12, 120)),
        n_axes=3 if rng.random() < 0.25 else 2,
        unit=between(1e-5, 1e5),
        origin=sometimes(0.5, float(rng.choice([-1, 1])) * between(1, 1e4)),
        motion=motion,
        step_sd=step_sd,
        speed=speed,
        pace_spread=sometimes(0.4, rng.uniform(0.3, 0.9)),
        heavy_tails=bool(rng.random() < 0.3),
        turn_rate=sometimes(0.5 * is_directed, between(0.02, 0.1)),
        drift=sometimes(0.2, between(0.02, 0.2)),
        shake=sometimes(0.15, between(0.03, 0.3)),
        noise_sd=sometimes(0.75, step_sd * between(0.1, 1.0)),
        p_detect=1 - sometimes(0.65, between(0.02, 0.25)),
        clutter_rate=sometimes(0.6, n_targets * between(0.02, 0.6)),
        survival=1 - sometimes(0.8, between(0.01, 0.12)),
        n_clumps=int(sometimes(0.35, int(rng.integers(1, 4)))),
        n_far_rows=int(sometimes(0.2, int(rng.integers(1, 4)))),
    )


def _simulate(traits: TableTraits, clumps: Array, rng: np.random.Generator) -> Tracks:
    """The true tracks. A target that ends is replaced by a new one, somewhere else."""
    count = traits.n_targets
    shape = (count, traits.n_axes)
    ids = np.arange(count)
    position = _places(traits, clumps, rng)
    heading = _directions(shape, rng)
    pace = _paces(traits, rng)
    is_switching = traits.motion in ("slow and fast", "runs and pauses")
    is_fast = rng.random(count) < (0.5 if is_switching else 1.0)
    drift = traits.drift * _directions((1, traits.n_axes), rng)
    pieces = []
    for frame in range(traits.n_frames):
        shift = frame * drift + rng.normal(0, traits.shake, traits.n_axes)
        pieces.append((frame, ids, position + shift))
        if is_switching:
            is_fast = is_fast ^ (rng.random(count) < 0.1)
        turns = (rng.random(count) < traits.turn_rate) | ~is_fast
        heading = heading + 0.1 * _kicks(traits, rng) + turns[:, None] * rng.normal(size=shape)
        heading /= np.linalg.norm(heading, axis=1, keepdims=True)
        step_sd = traits.step_sd * np.where(is_fast | (traits.speed > 0), 1.0, 0.2)
        step = step_sd[:, None] * _kicks(traits, rng) + traits.speed * is_fast[:, None] * heading
        position = position + pace[:, None] * step

        is_new = rng.random(count) > traits.survival
        ids = np.where(is_new, ids.max() + np.cumsum(is_new), ids)
        position[is_new] = _places(traits, clumps, rng)[is_new]
        heading[is_new] = _directions(shape, rng)[is_new]
        pace[is_new] = _paces(traits, rng)[is_new]
    return stack_tracks(pieces)


def _places(traits: TableTraits, clumps: Array, rng: np.random.Generator) -> Array:
    """A place (targets, axes) for every target: in one of the `clumps`, or anywhere."""
    places = rng.random((traits.n_targets, traits.n_axes))
    clump = (rng.random(traits.n_targets) / _CLUMP_SHARE).astype(int)
    is_clumped = clump < len(clumps)
    places[is_clumped] = rng.normal(clumps[clump[is_clumped]], _CLUMP_SD)
    return traits.side * places


def _directions(shape: tuple[int, int], rng: np.random.Generator) -> Array:
    vectors = rng.normal(size=shape)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _paces(traits: TableTraits, rng: np.random.Generator) -> Array:
    """Log-normal factors on each target's steps, with a mean square of 1."""
    return rng.lognormal(-(traits.pace_spread**2), traits.pace_spread, traits.n_targets)


def _kicks(traits: TableTraits, rng: np.random.Generator) -> Array:
    """Random vectors (targets, axes) with a variance of 1 on each axis."""
    kicks = rng.normal(size=(traits.n_targets, traits.n_axes))
    if traits.heavy_tails:
        kicks *= np.sqrt((_TAIL_DEGREES - 2) / rng.chisquare(_TAIL_DEGREES, (len(kicks), 1)))
    return kicks


def _observe(
    truth: Tracks, traits: TableTraits, rng: np.random.Generator
) -> tuple[Detections, Array]:
    """The detections, shuffled within each frame, and each one's true track."""
    seen = truth.take(rng.random(len(truth)) < traits.p_detect)
    low, high = np.quantile(truth.position, [0.01, 0.99], axis=0)
    n_clutter = rng.poisson(traits.clutter_rate * traits.n_frames)
    distances = traits.side * 10 ** rng.uniform(1, 4, (traits.n_far_rows, 1))
    position = np.vstack(
        [
            rng.normal(seen.position, traits.noise_sd),
            rng.uniform(low, high, (n_clutter, traits.n_axes)),
            distances * _directions((traits.n_far_rows, traits.n_axes), rng),
        ]
    )
    n_false = n_clutter + traits.n_far_rows
    frame = np.append(seen.frame, rng.integers(traits.n_frames, size=n_false))
    origin = np.append(seen.track_id, np.full(n_false, CLUTTER))
    order = np.lexsort((rng.random(len(frame)), frame))
    return Detections(frame=frame[order], position=position[order]), origin[order]
