"""Ordinary movies of spots, each with all its traits drawn at random.

Nothing here uses the trackers' model, so calibration meets shapes, backgrounds and cameras that it
cannot match exactly. Lengths are in pixels, times in frames and light in photons.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.special import expit, j1

from trackbench.data import Tracks
from trackbench.simulation.assorted_traits import MovieTraits, draw_traits
from trackbench.simulation.render import AIRY_HALF_MAXIMUM, OVERSAMPLING, SpotProfile
from trackbench.simulation.targets import scene_streams, stack_tracks
from trackbench.support.arrays import Array

# A profile is drawn out to this many times its full width at half maximum (FWHM).
REACH_IN_WIDTHS = 3.0
# In a mixture of two sizes, this share of the spots are large.
LARGE_SHARE = 0.2
# The large spots are this many times as wide as the small ones, and peak this much higher.
LARGE_RATIO = 3.0
# The correlation from frame to frame of a directed spot's velocity.
VELOCITY_PERSISTENCE = 0.95
# A bound spot's steps, as a share of a free one's.
BOUND_STEP = 0.1
# The chance in each frame that a bound spot comes free, or the reverse.
SWITCH_RATE = 0.05
# Dark spots take at most this share of the light from behind them, so that some is always left.
DEEPEST_SHADOW = 0.3


class AssortedMovie(NamedTuple):
    """The `frames` (frames, rows, columns) as the camera stores them, and what made them."""

    frames: Array
    truth: Tracks
    traits: MovieTraits


def draw_movie(seed: int, size: int = 96, n_frames: int = 24) -> AssortedMovie:
    """The movie of this `seed`, with `n_frames` square frames of this `size`."""
    choices, paths, noise = scene_streams(seed, 3)
    traits = draw_traits(choices, size)
    profile = _profile(traits.shape, traits.fwhm)
    peak, level = _exposure(traits, profile)
    backdrop = _Backdrop.draw(traits, size, choices)
    crowd = _Crowd(traits, size, paths)
    frames = []
    rows = []
    for frame in range(n_frames):
        travel = crowd.move()
        lit = paths.random(len(crowd.ids)) >= traits.blink
        heights = peak * crowd.height * lit * math.exp(-traits.bleaching * frame)
        spots = profile.render(crowd.position, heights, (size, size), crowd.stretch, travel)
        behind = level * backdrop.at(frame)
        photons = behind * np.exp(-spots / level) if traits.dark else behind + spots
        lamp = math.exp(noise.normal(0, traits.flicker))
        frames.append(_record(np.maximum(lamp * photons, 0), traits, noise))
        in_view = np.all(abs(crowd.position - (size - 1) / 2) < size / 2, axis=1)
        rows.append((frame, crowd.ids[in_view], crowd.position[in_view]))
    return AssortedMovie(_digitise(np.array(frames), traits), stack_tracks(rows), traits)


def _profile(shape: str, fwhm: float) -> SpotProfile:
    """A spot of this `shape` with a peak of 1, summed over each pixel."""
    radius = math.ceil(REACH_IN_WIDTHS * fwhm)
    samples = (radius + 1) * OVERSAMPLING
    offsets = (np.arange(-samples, samples + 1) + 0.5) / OVERSAMPLING
    r = np.hypot(offsets[:, None], offsets) / (fwhm / 2)
    if shape == "airy":
        light = (2 * j1(AIRY_HALF_MAXIMUM * r) / (AIRY_HALF_MAXIMUM * r)) ** 2
    elif shape == "winged":
        # Moffat's profile of power 2.
        light = (1 + (math.sqrt(2) - 1) * r**2) ** -2
    elif shape == "disc":
        light = expit(8 * (1 - r))
    elif shape == "ringed":
        light = 2 ** -(r**2) - 0.4 * np.exp(-2 * (r - 2.4) ** 2)
    else:
        light = 2 ** -(r**2)
    table = uniform_filter(light, OVERSAMPLING)
    return SpotProfile(table / table.max(), radius)


def _exposure(traits: MovieTraits, profile: SpotProfile) -> tuple[float, float]:
    """The photons in a typical spot's peak pixel, and in a pixel of the background."""
    energy = np.sum(profile.table**2) / OVERSAMPLING**2
    excess_noise = 2 if traits.camera == "emccd" else 1
    level = traits.level
    if traits.dark:
        level = max(level, excess_noise * (traits.snr / DEEPEST_SHADOW) ** 2 / energy)
    variance = excess_noise * level + traits.read_noise**2
    return traits.snr * math.sqrt(variance / energy), level


class _Crowd:
    """The living spots. They roam a field that is wider than the view, and wraps around."""

    def __init__(self, traits: MovieTraits, size: int, rng: np.random.Generator) -> None:
        self._traits = traits
        self._rng = rng
        self._margin = 2 * traits.fwhm
        self._side = size + 2 * self._margin
        self._sites = self._lattice() if traits.packed else None
        count = round((self._side / traits.spacing) ** 2)
        count = count if self._sites is None else len(self._sites)
        self.ids = np.arange(count)
        self.position = np.zeros((count, 2))
        self.height = np.ones(count)
        self.stretch = np.zeros((count, 2, 2))
        self._velocity = np.zeros((count, 2))
        self._is_bound = np.zeros(count, bool)
        self._renew(np.ones(count, bool))
        self._drift = rng.normal(0, traits.drift, 2)
        self._last_step = self._step()

    def _lattice(self) -> Array:
        spacing = self._traits.spacing
        row, column = np.indices((math.ceil(1.2 * self._side / spacing),) * 2).reshape(2, -1)
        sites = spacing * np.column_stack([column + row % 2 / 2, row * math.sqrt(3) / 2])
        return np.asarray(sites[np.all(sites < self._side, axis=1)] - self._margin)

    def _renew(self, new: Array) -> None:
        """Put new spots in the place of those that are marked."""
        traits = self._traits
        rng = self._rng
        count = int(new.sum())
        self.ids[new] = self.ids.max() + 1 + np.arange(count)
        anywhere = rng.uniform(0, self._side, (count, 2)) - self._margin
        self.position[new] = anywhere if self._sites is None else self._sites[new]
        self._velocity[new] = rng.normal(0, traits.speed, (count, 2))
        self._is_bound[new] = rng.random(count) < traits.bound_share
        ratio = np.where(traits.two_sizes & (rng.random(count) < LARGE_SHARE), LARGE_RATIO, 1.0)
        self.height[new] = ratio * rng.lognormal(0, traits.light_spread, count)
        width = ratio * rng.lognormal(0, traits.size_spread, count)
        angle = rng.uniform(0, math.pi, count)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).T
        sides = traits.elongation ** np.array([0.5, -0.5])
        self.stretch[new] = width[:, None, None] * turn * sides

    def _step(self) -> Array:
        traits = self._traits
        count = len(self.ids)
        push = traits.speed * math.sqrt(1 - VELOCITY_PERSISTENCE**2)
        self._velocity = self._rng.normal(VELOCITY_PERSISTENCE * self._velocity, push)
        if traits.bound_share:
            self._is_bound ^= self._rng.random(count) < SWITCH_RATE
        step_sd = traits.step_sd * np.where(self._is_bound, BOUND_STEP, 1.0)
        step = self._rng.normal(self._velocity, step_sd[:, None])
        if self._sites is not None:
            self._sites = self._sites + self._drift
            step += (self._sites - self.position) / 2
        return np.asarray(step + self._drift)

    def move(self) -> Array:
        """Go on to the next frame. Returns the travel (N, 2, 2) in each half of the exposure."""
        self.position = self.position + self._last_step
        if self._sites is None:
            wrapped = (self.position + self._margin) % self._side - self._margin
            has_left = np.any(abs(wrapped - self.position) > 1, axis=1)
            self.position = wrapped
            self.ids[has_left] = self.ids.max() + 1 + np.arange(has_left.sum())
            self._renew(self._rng.random(len(self.ids)) > self._traits.survival)
        step = self._step()
        travel = self._traits.exposure / 2 * np.stack([self._last_step, step], axis=1)
        self._last_step = step
        return travel


@dataclass(frozen=True)
class _Backdrop:
    """The background over its typical level: a `still` part, and a cell that may crawl."""

    still: Array
    cell_height: float
    cell_centre: Array
    cell_velocity: Array

    @classmethod
    def draw(cls, traits: MovieTraits, size: int, rng: np.random.Generator) -> "_Backdrop":
        places = np.moveaxis(np.indices((size, size)), 0, -1) - size / 2
        still = np.ones((size, size))
        if traits.background == "slope":
            still += traits.relief / size * places @ _direction(rng)
        if traits.background == "filaments":
            for _ in range(3):
                apart = places @ _direction(rng) - rng.uniform(-size / 3, size / 3)
                still += traits.relief * 2 ** -((2 * apart / traits.fwhm) ** 2)
        has_cell = traits.background in ("cell", "crawling cell")
        velocity = _direction(rng) * (traits.background == "crawling cell") / 2
        return cls(still, 2 * traits.relief * has_cell, rng.uniform(0.3, 0.7, 2) * size, velocity)

    def at(self, frame: int) -> Array:
        size = len(self.still)
        places = np.moveaxis(np.indices((size, size)), 0, -1)
        apart = np.linalg.norm(places - self.cell_centre - frame * self.cell_velocity, axis=-1)
        return np.asarray(self.still + self.cell_height * expit(20 * (0.35 - apart / size)))


def _direction(rng: np.random.Generator) -> Array:
    angle = rng.uniform(0, 2 * math.pi)
    return np.array([math.cos(angle), math.sin(angle)])


def _record(photons: Array, traits: MovieTraits, rng: np.random.Generator) -> Array:
    """The electrons that the camera reads out."""
    electrons = rng.poisson(photons).astype(float)
    if traits.camera == "emccd":
        electrons = rng.gamma(electrons)
    return rng.normal(electrons, traits.read_noise)


def _digitise(electrons: Array, traits: MovieTraits) -> Array:
    """The stored numbers. The gain is lowered where the brightest pixels would not fit."""
    if traits.pixel_type == "float32":
        return (traits.gain * electrons + traits.offset).astype(np.float32)
    limits = np.iinfo(traits.pixel_type)
    span = float(limits.max) - limits.min
    offset = min(abs(traits.offset), span / 20)
    gain = min(traits.gain, (span - offset) / np.quantile(electrons, 0.9999))
    counts = np.clip(np.round(gain * electrons + offset), 0, span)
    return np.asarray(counts + limits.min, traits.pixel_type)
