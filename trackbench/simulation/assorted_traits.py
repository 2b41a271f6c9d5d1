"""The traits of an ordinary movie of spots, and the ranges from which they are drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

SHAPES = {"gaussian": 0.4, "airy": 0.2, "winged": 0.17, "disc": 0.15, "ringed": 0.08}
BACKGROUNDS = {"flat": 0.4, "slope": 0.2, "cell": 0.2, "crawling cell": 0.1, "filaments": 0.1}
MOTIONS = {"diffusion": 0.5, "directed": 0.25, "bound and free": 0.25}
CAMERAS = {"counting": 0.25, "cmos": 0.5, "emccd": 0.25}
PIXEL_TYPES = {"uint8": 0.25, "uint16": 0.45, "int16": 0.1, "float32": 0.2}


@dataclass(frozen=True)
class MovieTraits:
    """What one movie is like. Lengths are in pixels, times in frames and light in photons."""

    shape: str
    fwhm: float  # A typical spot's full width at half maximum.
    size_spread: float  # The standard deviation of the logarithm of a spot's width.
    two_sizes: bool  # A few spots are much larger and brighter than the rest.
    elongation: float  # A spot's length over its breadth.
    light_spread: float  # The standard deviation of the logarithm of a spot's peak.
    dark: bool
    snr: float  # A typical spot's light, in standard errors, in the first frame.
    spacing: float  # The side of the square that holds one spot.
    packed: bool  # The spots tremble about the sites of a close-packed lattice.
    survival: float
    blink: float
    bleaching: float
    motion: str
    step_sd: float
    speed: float  # The standard deviation of a velocity on each axis.
    bound_share: float
    drift: float  # The same of the velocity that all spots share.
    exposure: float  # The share of each interval for which the shutter is open.
    background: str
    level: float  # The photons in a pixel of the background.
    relief: float  # How much the background varies, as a share of its level.
    flicker: float  # The standard deviation of the logarithm of the lamp's power.
    camera: str
    read_noise: float
    gain: float
    offset: float
    pixel_type: str


def draw_traits(rng: np.random.Generator, size: int) -> MovieTraits:
    """Traits for frames of this `size`. Steps are short enough for links to be knowable."""

    def one_of(shares: Mapping[str, float]) -> str:
        return str(rng.choice(list(shares), p=list(shares.values())))

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def sometimes(probability: float, low: float, high: float) -> float:
        return between(low, high) * (rng.random() < probability)

    shape = one_of(SHAPES)
    fwhm = between(4, 10) if shape == "disc" else between(2, 6)
    packed = bool(rng.random() < 0.08) and shape != "ringed"
    two_sizes = bool(rng.random() < 0.15) and fwhm < 4 and not packed
    # From five spots in view to a crowd in which they often overlap.
    widest = size / math.sqrt(5)
    spacing = between(min(max(4 * fwhm * (1 + two_sizes), 10), widest), widest)
    if packed:
        fwhm = max(fwhm, 3.5)
        spacing = fwhm * between(1.6, 2.2)
    motion = "diffusion" if packed else one_of(MOTIONS)
    step = spacing * between(0.02, 0.06 if packed else 0.1)
    camera = one_of(CAMERAS)
    return MovieTraits(
        shape=shape,
        fwhm=fwhm,
        size_spread=sometimes(0.35, 0.08, 0.3) * (not packed),
        two_sizes=two_sizes,
        elongation=1 + sometimes(0.15, 0.3, 1.0) * (not packed),
        light_spread=sometimes(0.7, 0.08, 0.4),
        dark=bool(rng.random() < 0.25),
        snr=between(7, 80),
        spacing=spacing,
        packed=packed,
        survival=1 - sometimes(0.6, 0.01, 0.06),
        blink=sometimes(0.15, 0.02, 0.08),
        bleaching=sometimes(0.3, 0.005, 0.025),
        motion=motion,
        step_sd=step * (0.25 if motion == "directed" else 1),
        speed=step * (motion == "directed"),
        bound_share=0.5 * (motion == "bound and free"),
        drift=sometimes(0.2, 0.1, 0.7),
        exposure=sometimes(0.35, 0.5, 1.0),
        background=one_of(BACKGROUNDS),
        level=between(5, 500),
        relief=between(0.2, 1.0),
        flicker=sometimes(0.25, 0.01, 0.1),
        camera=camera,
        read_noise=between(1, 6) if camera == "cmos" else 0.3 * (camera == "emccd"),
        gain=between(0.5, 20),
        offset=sometimes(0.75, 20, 2000) * rng.choice([1, 1, -1]),
        pixel_type=one_of(PIXEL_TYPES),
    )
