"""What calibration knows of some movies of spots: the model so far, and the data it is fitted to.

The fields of `TypicalSpot`, `ShapeSpread`, `CameraNoise` and `Misfit` are keys of `Calibration`.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from trackbench.calibration.movies.sample import Sample
from trackbench.calibration.movies.values import FWHM_PER_SIGMA, Calibration
from trackbench.inference.spot_search import THRESHOLD
from trackbench.models.appearance import PROFILE_RADII, SMALLEST_RADIUS, Psf, ShapeSpread
from trackbench.models.camera import Background
from trackbench.models.spot_kernels import ResidualImage
from trackbench.models.spots import Brightness, SpotImaging
from trackbench.support.arrays import Array

Part = TypeVar("Part")

# Spots are fitted out to this many sigmas, where a Gaussian has fallen to 1% of its peak.
FITTING_REACH = 3.0
# The typical distance of a spot from the centre of its pixel, on one axis.
OFF_CENTRE = 0.3
# A halo whose width is not given is this many times as wide as the core.
HALO_WIDENING = 3.0
# Even a black background has this many photons, or its pixels would have no noise.
LEAST_PHOTONS = 0.01
# A pixel-level choice counts this many observations for each spot: about the pixels that it lights.
PIXELS_A_SPOT = 20
# Real noise has up to this many times the peaks that theory gives it.
PEAK_SURPLUS = 1.5
# It has none of this z-score.
CERTAIN_Z = 6.5

ALIKE = ShapeSpread(width_persistence=0.9, elongation_persistence=0.9)


def settled(part: Part, given: Calibration) -> Part:
    """`part` with the values that are `given`, and the others rounded as they will be saved."""
    values: dict[str, Any] = {}
    for field in fields(part):  # type: ignore[arg-type]
        value = getattr(part, field.name)
        if isinstance(value, float):
            # An offset may be huge beside the light above it.
            value = float(f"{value:.{9 if field.name == 'offset' else 5}g}")
        values[field.name] = given.known().get(field.name, value)
    return replace(part, **values)  # type: ignore[type-var]


@dataclass(frozen=True)
class TypicalSpot:
    """A spot at rest. `profile` has its heights at the first `PROFILE_RADII`, if not Gaussian."""

    dark: bool
    fwhm: float
    axial_fwhm: float | None = None
    profile: list[float] | None = None
    halo_share: float | None = None
    halo_fwhm: float | None = None

    @property
    def sigma(self) -> float:
        return self.fwhm / FWHM_PER_SIGMA

    @property
    def has_rings(self) -> bool:
        """Whether a part of it has the opposite contrast, as around a bead in bright field."""
        return min(self.profile or [0.0]) < 0

    @property
    def psf(self) -> Psf:
        """Its point spread function, cut off where calibration does."""
        heights = np.array(self.profile or [])
        departure = heights - np.exp(-(PROFILE_RADII[: len(heights)] ** 2) / 2)
        halo_sigma = (self.halo_fwhm or HALO_WIDENING * self.fwhm) / FWHM_PER_SIGMA
        psf = Psf(self.sigma, self.halo_share or 0.0, halo_sigma, departure=tuple(departure))
        reach = max(FITTING_REACH * self.sigma, psf.reach)
        psf = replace(psf, window=max(math.ceil(reach - OFF_CENTRE), SMALLEST_RADIUS))
        if self.axial_fwhm is None:
            return psf
        axial_sigma = self.axial_fwhm / FWHM_PER_SIGMA
        axial_window = math.ceil(FITTING_REACH * axial_sigma - OFF_CENTRE)
        return replace(psf, axial_sigma=axial_sigma, axial_window=axial_window)


@dataclass(frozen=True)
class CameraNoise:
    """A pixel's variance is `read_noise`² + `gain` × (level − `offset`).

    `noise_skew` is the skewness of its noise, beyond that of counted photons.
    """

    read_noise: float
    gain: float = 0.0
    offset: float = 0.0
    noise_skew: float = 0.0

    def variance(self, level: float) -> float:
        """That of a pixel whose mean is `level`."""
        light = max(level - self.offset, LEAST_PHOTONS * self.gain)
        return self.read_noise**2 + self.gain * light


@dataclass(frozen=True)
class Misfit:
    """What the model leaves unexplained: between the spots, and around each one."""

    noise_inflation: float = 1.0
    mismatch: float = 0.0


@dataclass(frozen=True)
class Appearance:
    """All that movies can share of how they look. Steps of `step_sd` cause any blur."""

    spot: TypicalSpot
    camera: CameraNoise
    misfit: Misfit = Misfit()
    shapes: ShapeSpread = ALIKE
    step_sd: float = 0.0

    @property
    def n_parameters(self) -> int:
        """Those that a richer version of a part adds."""
        spreads = (self.shapes.width_sd, self.shapes.elongation_sd, self.shapes.blur)
        return len(self.spot.profile or []) + int(np.count_nonzero(spreads))

    def values(self) -> dict[str, Any]:
        """Under their keys in a `Calibration`."""
        return vars(self.spot) | vars(self.shapes) | vars(self.camera) | vars(self.misfit)


@dataclass(frozen=True, eq=False)
class FittedBackground:
    """A mean `level`, and the `glow` about it, whose spline has knots this `spacing` apart.

    It may be refitted with knots down to the `closest` spacing, in pixels.
    """

    level: float
    glow: Background | None = None
    spacing: float | None = None
    n_parameters: float = 0.0
    closest: float = 0.0


@dataclass(frozen=True, eq=False)
class MovieView:
    """What belongs to one movie: its `sample`, its `background`, and any `spots` found so far."""

    sample: Sample
    background: FittedBackground
    spots: Array | None = None

    def imaging(self, appearance: Appearance) -> SpotImaging:
        """The model of its frames. A spot's brightness is not known yet, and is not used."""
        camera = appearance.camera
        glow = self.background.glow
        variance = max(camera.variance(self.background.level), self.sample.least_noise**2)
        # A Poisson count whose gain is this has the noise's skewness.
        gain = camera.gain + camera.noise_skew * math.sqrt(variance)
        imaging = SpotImaging(
            psf=appearance.spot.psf,
            brightness=Brightness(mean=1.0, sd=1.0, step_sd=1.0),
            background=self.background.level,
            noise_variance=variance,
            # Where a spot takes light away the noise falls, and it is safe to overlook that.
            gain=0.0 if appearance.spot.dark or appearance.spot.has_rings else gain,
            glow=glow and replace(glow, gain=camera.gain),
            defects=self.sample.defects,
            dark=appearance.spot.dark,
            mismatch=appearance.misfit.mismatch,
            shapes=appearance.shapes,
        )
        return imaging.with_noise_scaled(appearance.misfit.noise_inflation)


@dataclass(frozen=True, eq=False)
class FoundSpots:
    """The `spots` that were found in `n_pixels` usable pixels of a `view`, under an `imaging`."""

    view: MovieView
    imaging: SpotImaging
    spots: Array
    n_pixels: int

    def noise_peaks(self, z: Array | float) -> Array:
        """How many peaks over this z-score the noise alone would have."""
        return np.asarray(self.n_pixels * self.imaging.noise_peaks(z, self.view.sample.shape))

    @property
    def are_more_than_noise(self) -> bool:
        """Whether noise could give neither as many spots, nor as clear a one."""
        usual = self.noise_peaks(THRESHOLD)
        are_many = len(self.spots) > PEAK_SURPLUS * usual + 4 * math.sqrt(usual) + 2
        return bool(are_many or np.any(self.spots["z"] > CERTAIN_Z))


@dataclass(frozen=True, eq=False)
class SpotSearch:
    """The `spots` that were found in a `view` under an `imaging`, rendered on its `residual`.

    The residual's variance has no allowance for mismatch. `levels` are the images' backgrounds.
    """

    view: MovieView
    imaging: SpotImaging
    spots: Array
    residual: ResidualImage
    levels: Array

    @property
    def found(self) -> FoundSpots:
        """The same without the images, which are large."""
        n_pixels = int(np.count_nonzero(self.residual.counted))
        return FoundSpots(self.view, self.imaging, self.spots, max(n_pixels, 1))

    @property
    def expected(self) -> Array:
        """The model's value (images, *shape) of each pixel."""
        return self.levels + np.float32(self.imaging.polarity) * self.residual.light


@dataclass(frozen=True, eq=False)
class MovieFit:
    """The state of the loop. `objectives` has the objective's value in each round so far."""

    appearance: Appearance
    views: tuple[MovieView, ...]
    objectives: tuple[float, ...] = ()
