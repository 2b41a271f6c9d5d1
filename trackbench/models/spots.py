"""Frames of blurred spots, which add up where they overlap (Jiang and Singh, equations 3 to 6)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from trackbench.models.appearance import Brightness, Psf, ShapeSpread, shape_columns
from trackbench.models.camera import Background, Defects, common_level
from trackbench.models.imaging import FrameLikelihood, Imaging, Mark
from trackbench.support.arrays import Array

# The variance of a pixel that must not count.
IGNORED_VARIANCE = 1e18
# However dark the background gets, this share of the noise variance stays.
_LEAST_NOISE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class SpotImaging(Imaging):
    """Spots on a background, with noise that may grow with the light.

    Trackers work on what `prepare` returns. A pixel's excess then has the spots' light as its
    mean, and the prepared variance plus `gain` times that light as its variance. It is Gaussian
    where `gain` is 0, and otherwise a scaled and shifted Poisson count.

    `noise_variance` holds at the level `background`, about which `glow` varies. `dark` spots take
    light away. Around a bright spot, `mismatch` of its peak counts as noise, so that a shape which
    `psf` does not quite match is not patched with further spots. `rings` has no effect, and
    is only accepted: rings are a part of `psf`.
    """

    content: ClassVar[str] = "spots"

    psf: Psf
    brightness: Brightness
    background: float = 0.0
    noise_variance: float = 1.0
    gain: float = 0.0
    bleaching: float = 0.0
    glow: Background | None = None
    defects: Defects | None = None
    dark: bool = False
    mismatch: float = 0.0
    shapes: ShapeSpread = ShapeSpread()
    rings: None = None

    @property
    def marks(self) -> Mapping[str, Mark]:
        return {"brightness": self.brightness, **self.shapes.marks}

    def columns(self, marks: Array) -> dict[str, Array]:
        return {"brightness": marks[:, 0], **shape_columns(self.psf, marks[:, 1:])}

    def likelihood(self, image: Array, frame: int) -> FrameLikelihood:
        from trackbench.models.spot_likelihood import SpotLikelihood

        return SpotLikelihood(self, frame, *self.prepare(image, frame))

    def render(self, spots: Array, shape: tuple[int, ...], frame: int = 0) -> Array:
        """The light of `spots` (N, axes + marks) in an image of `shape`."""
        n_axes, widest = len(shape), self.shapes.widest(self.psf)
        light = spots[:, n_axes] * self.fading(frame)
        return self.psf.render(spots[:, :n_axes], light, shape, spots[:, n_axes + 1 :], widest)

    @property
    def polarity(self) -> int:
        return -1 if self.dark else 1

    def fading(self, frame: int | Array) -> Array:
        """What bleaching has left of a spot's brightness."""
        return np.exp(-self.bleaching * np.asarray(frame))

    def with_noise_scaled(self, factor: float) -> Self:
        """The same, with every pixel's variance multiplied by `factor`."""
        glow = self.glow and replace(self.glow, gain=factor * self.glow.gain)
        variance, gain = factor * self.noise_variance, factor * self.gain
        return replace(self, noise_variance=variance, gain=gain, glow=glow)

    def empty_frame(self, frame: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The mean and variance of each pixel without spots (float32)."""
        level = np.full(shape, self.background, np.float32)
        variance = np.full(shape, self.noise_variance, np.float32)
        if self.glow is not None:
            glow = self.glow.at(frame)
            level += glow
            variance += np.maximum(
                self.glow.gain * glow, (_LEAST_NOISE_SHARE - 1) * self.noise_variance
            )
        return level, variance

    def prepare(self, image: Array, frame: int) -> tuple[Array, Array]:
        """Each pixel's excess over the background, and its variance without spots (float32)."""
        level, variance = self.empty_frame(frame, image.shape)
        excess = (image.astype(np.float32) - level) * np.float32(self.polarity)
        ignored = ~np.isfinite(excess)
        excess[ignored] = 0.0
        if self.glow is not None and self.glow.flickers:
            pattern = self.glow.response(frame)
            seen = ~ignored
            rise = common_level((excess / pattern)[seen], (variance / pattern**2)[seen])
            excess -= rise * pattern
        if self.glow is not None and self.glow.structure is not None:
            variance *= 1 + self.glow.structure.error
        if self.glow is not None and self.glow.edge_error:
            variance += np.float32(self.glow.edge_error) * self.glow.roughness_at(frame)
        if self.defects is not None:
            ignored |= self.defects.mask(image, excess * self.polarity, variance, self.psf.sigma)
            ignored |= frame in self.defects.blind_frames
        excess[ignored] = 0.0
        variance[ignored] = IGNORED_VARIANCE
        return excess, self.with_mismatch(excess, variance) if self.mismatch > 0 else variance

    def with_mismatch(self, excess: Array, variance: Array) -> Array:
        """The `variance` of a frame with this `excess`, and the allowance for a wrong shape."""
        # A ring of the opposite contrast can be as wrong as the spot's core.
        contrast = excess + 2 * np.maximum(-excess - 2 * np.sqrt(variance), 0)
        return variance + np.float32(self.mismatch**2) * self.envelope(contrast, variance) ** 2

    def envelope(self, excess: Array, variance: Array) -> Array:
        """Each spot at twice its width, as far as it is clear of the noise: where misfits show."""
        from trackbench.support.filters import gaussian_blur

        blurred = gaussian_blur(excess, *math.sqrt(3) * self.psf.sigmas(excess.ndim)[::-1])
        return np.maximum(2**excess.ndim * blurred - 2 * np.sqrt(variance), 0)

    def noise_peaks(self, score: Any, shape: tuple[int, ...]) -> Any:
        """`noise_peaks_over` this score, in a frame or a volume of `shape`."""
        return noise_peaks_over(score, self.psf.sigma, self.psf.axial_sigma, math.prod(shape[:-2]))

    def sample(self, light: Array, rng: np.random.Generator, frame: int = 0) -> Array:
        """A noisy frame that shows the spots' `light`."""
        level, variance = self.empty_frame(frame, light.shape)
        if self.gain == 0:
            return rng.normal(level + self.polarity * light, np.sqrt(variance, dtype=float))
        shift = variance.astype(float) / self.gain
        counts = rng.poisson((light + shift) / self.gain)
        return level + self.polarity * (self.gain * counts - shift)


def brightness_at_snr(snr_db: float, sigma: float = 1.0, noise_sd: float = 1.0) -> float:
    """The total light of a Gaussian spot whose peak is `snr_db` over the noise."""
    return 2 * math.pi * sigma**2 * noise_sd * 10 ** (snr_db / 20)


def noise_peaks_over(score: Any, sigma: float, axial_sigma: float = 1.0, n_slices: int = 1) -> Any:
    """Maxima a pixel above a high score, in white noise filtered for spots of these widths.

    It is the Euler characteristic of a smooth Gaussian field: a term for the plane, and one for
    the depth between the first slice and the last.
    """
    # From a slice to the next the filter turns by this angle, and by a right one if they are apart.
    depth = (n_slices - 1) * min(1 / (math.sqrt(2) * axial_sigma), math.pi / 2)
    curvature = score + depth * (score**2 - 1) / math.sqrt(2 * math.pi)
    return curvature * np.exp(-(score**2) / 2) / ((2 * math.pi) ** 1.5 * 2 * sigma**2 * n_slices)
