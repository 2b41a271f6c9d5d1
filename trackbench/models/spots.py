"""Frames of blurred spots, which add up where they overlap (Jiang and Singh, equations 3 to 6)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackbench.arrays import Array

# The variance of a pixel that must not count.
IGNORED_VARIANCE = 1e18


@dataclass(frozen=True)
class Psf:
    """A spot's shape: a Gaussian core, and `halo_share` of the light in a wider Gaussian.

    It is sampled at pixel centres, out to `radius` pixels from the pixel nearest the spot.
    """

    sigma: float = 1.0
    halo_share: float = 0.0
    halo_sigma: float = 3.0

    @property
    def radius(self) -> int:
        reach = max(2 * self.sigma, 1.5 * self.halo_sigma if self.halo_share else 0.0)
        return max(2, math.ceil(reach))

    def profile(self, squared_distance: Array) -> Array:
        """The share of a spot's light in a pixel at this squared distance."""
        parts = ((1 - self.halo_share, self.sigma), (self.halo_share, self.halo_sigma))
        return np.sum(
            [w * np.exp(-squared_distance / (2 * s**2)) / (2 * np.pi * s**2) for w, s in parts], 0
        )

    def kernel(self) -> Array:
        """The window of a spot that is centred on a pixel."""
        offsets = np.arange(-self.radius, self.radius + 1)
        return self.profile(offsets[:, None] ** 2 + offsets**2)

    def render(self, positions: Array, brightness: Array, shape: tuple[int, int]) -> Array:
        """The summed light of spots."""
        offsets = np.arange(-self.radius, self.radius + 1)
        centres = np.floor(positions + 0.5).astype(int)
        x, y = positions.T[:, :, None, None]
        columns, rows = np.broadcast_arrays(
            centres[:, 0, None, None] + offsets, centres[:, 1, None, None] + offsets[:, None]
        )
        light = brightness[:, None, None] * self.profile((columns - x) ** 2 + (rows - y) ** 2)
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        image = np.zeros(shape)
        np.add.at(image, (rows[inside], columns[inside]), light[inside])
        return image


@dataclass(frozen=True)
class Brightness:
    """A spot's total light: N(mean, sd²) at birth, then steps of `step_sd`.

    With `persistence` under 1 it is drawn back to the mean. A spot that falls to `floor` ends. In
    each frame it is dark with probability `blink`.
    """

    mean: float
    sd: float
    step_sd: float
    persistence: float = 1.0
    floor: float = 0.0
    blink: float = 0.0

    def sample_births(self, count: int, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean, self.sd, count)

    def sample(self, brightness: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean + self.persistence * (brightness - self.mean), self.step_sd)


@dataclass(frozen=True, eq=False)
class SpotImaging:
    """Spots on a background, with noise that may grow with the light.

    Trackers work on what `prepare` returns. A pixel's excess then has the spots' light as its
    mean, and the prepared variance plus `gain` times that light as its variance. It is Gaussian
    where `gain` is 0, and otherwise a scaled and shifted Poisson count.
    """

    content: ClassVar[str] = "spots"

    psf: Psf
    brightness: Brightness
    background: float = 0.0
    noise_variance: float = 1.0
    gain: float = 0.0
    bleaching: float = 0.0

    def fading(self, frame: int | Array) -> Array:
        """What bleaching has left of a spot's brightness."""
        return np.exp(-self.bleaching * np.asarray(frame))

    def prepare(self, image: Array, frame: int) -> tuple[Array, Array]:
        """Each pixel's excess over the background, and its variance without spots (float32)."""
        excess = image.astype(np.float32) - np.float32(self.background)
        variance = np.full(image.shape, self.noise_variance, np.float32)
        missing = ~np.isfinite(excess)
        excess[missing], variance[missing] = 0.0, IGNORED_VARIANCE
        return excess, variance

    def sample(self, light: Array, rng: np.random.Generator) -> Array:
        """A noisy frame that shows the spots' `light`."""
        if self.gain == 0:
            return rng.normal(self.background + light, math.sqrt(self.noise_variance))
        shift = self.noise_variance / self.gain
        return self.background + self.gain * rng.poisson((light + shift) / self.gain) - shift


def brightness_at_snr(snr_db: float, sigma: float = 1.0, noise_sd: float = 1.0) -> float:
    """The total light of a Gaussian spot whose peak is `snr_db` over the noise."""
    return 2 * math.pi * sigma**2 * noise_sd * 10 ** (snr_db / 20)
