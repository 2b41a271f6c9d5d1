"""The likelihood of spots for compiled chains: the scalar twin of `spot_likelihood`.

A `ResidualImage` holds frames and the light of the spots rendered so far. Every ratio is for one
more spot on top of those, so overlap is exact and a spot costs only its own window. A spot is a
row or a tuple, laid out as in `appearance`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackbench.models.appearance import GREATEST_MARK, SMALLEST_RADIUS
from trackbench.models.spots import IGNORED_VARIANCE
from trackbench.support.arrays import Array
from trackbench.support.compiled import inner, kernel, prefetch

# Three axes, the brightness and three shape marks.
MOST_CHANNELS = 7
# The rows of `profile`. Along a row of pixels, an oblique core gains a factor `SHEAR` a pixel.
CORE_ACROSS, CORE_DOWN, SHEAR, DEPTH = range(4)
# The rows of `score`. `COUPLING` starts with the information between brightness and width.
GRADIENT, INFORMATION, COUPLING = range(3)


class ResidualImage(NamedTuple):
    """Frames or volumes as `SpotImaging.prepare` gives them, with a leading frame axis (float32).

    Each frame's `level` is taken off its excess, its `noise_scale` multiplies its variance, and
    its `fading` multiplies every brightness. A spot has `n_channels` numbers. `profile` and
    `score` are scratch space. `table` is the `Psf`'s, with `table_rate` entries to a unit of q.
    """

    excess: Array
    variance: Array
    light: Array
    level: Array
    noise_scale: Array
    fading: Array
    profile: Array
    score: Array
    table: Array
    table_rate: float
    sigma: float
    halo_share: float
    axial_sigma: float
    radius: int
    axial_radius: int
    widest: int
    n_channels: int
    gain: float

    @property
    def counted(self) -> Array:
        return self.variance < IGNORED_VARIANCE / 2

    def counted_in(self, frame: int) -> Array:
        return self.variance[frame] < IGNORED_VARIANCE / 2

    def residual(self, frames: Any = slice(None)) -> tuple[Array, Array]:
        """`residual_at` every pixel of one frame, or of several."""
        light, each_frame = self.light[frames], (frames, *[None] * (self.light.ndim - 1))
        residual = self.excess[frames] - light - np.float32(self.level[each_frame])
        variance = self.variance[frames] * np.float32(self.noise_scale[each_frame])
        return residual, variance + np.float32(self.gain) * light


class Window(NamedTuple):
    """The pixels of a spot, its precision matrix [[xx, -xy], [-xy, yy]] and its Gaussian's peak."""

    front: int
    top: int
    left: int
    depth: int
    height: int
    width: int
    xx: float
    yy: float
    xy: float
    peak: float


def empty_residual(
    imaging: Any, excess: Array, variance: Array, first_frame: int = 0
) -> ResidualImage:
    """Frames without spots. `imaging` is a `SpotImaging`."""
    psf, n_frames, widest = imaging.psf, len(excess), int(imaging.shapes.widest(imaging.psf))
    return ResidualImage(
        excess=np.ascontiguousarray(excess),
        variance=np.ascontiguousarray(variance),
        light=np.zeros(excess.shape, np.float32),
        level=np.zeros(n_frames),
        noise_scale=np.ones(n_frames),
        fading=np.array(imaging.fading(first_frame + np.arange(n_frames)), dtype=float),
        profile=np.ones((DEPTH + 1, 2 * max(widest, psf.axial_radius) + 1)),
        score=np.zeros((COUPLING + 1, MOST_CHANNELS)),
        table=psf.table,
        table_rate=1 / psf.table_step,
        sigma=float(psf.sigma),
        halo_share=float(psf.halo_share),
        axial_sigma=float(psf.axial_sigma),
        radius=int(psf.radius),
        axial_radius=int(psf.axial_radius),
        widest=widest,
        n_channels=excess.ndim - 1 + len(imaging.marks),
        gain=float(imaging.gain),
    )


@inner
def fill_gaussian(taps: Array, count: int, offset: float, sigma: float, scale: float) -> None:
    """taps[k] = scale · N(offset + k; 0, sigma²), by a recurrence that saves exponentials."""
    rate = -0.5 / (sigma * sigma)
    value = scale * math.exp(rate * offset * offset) / (math.sqrt(2 * math.pi) * sigma)
    ratio, decay = math.exp(rate * (2 * offset + 1)), math.exp(2 * rate)
    for k in range(count):
        taps[k] = value
        value *= ratio
        ratio *= decay


@inner
def axes_of(image: ResidualImage) -> int:
    """A constant of the compiled code, so that frames pay nothing for volumes."""
    return image.excess.ndim - 1


@inner
def pixel_at(image: ResidualImage, frame: int, plane: int, row: int, column: int) -> int:
    """The index of a pixel in the flattened movie."""
    shape = image.excess.shape
    planes = frame * shape[1] + plane if len(shape) > 3 else frame
    return (planes * shape[-2] + row) * shape[-1] + column


@inner
def _span(centre: float, radius: int, size: int) -> tuple[int, int]:
    """The first of the pixels within `radius`, cut to the image, and their number."""
    middle = math.floor(centre + 0.5)
    first = max(middle - radius, 0)
    return first, min(middle + radius + 1, size) - first


@inner
def _shape_mark(image: ResidualImage, spot: Any, index: int) -> float:
    channel = axes_of(image) + 1 + index
    if channel >= image.n_channels:
        return 0.0
    return min(max(spot[channel], -GREATEST_MARK), GREATEST_MARK)


@inner
def _spread(image: ResidualImage, frame: int, spot: Any, total: float) -> Window:
    """Fill the profile with a spot's light along each axis of its window."""
    n_axes, shape, profile = axes_of(image), image.excess.shape, image.profile
    x, y, sigma, radius, norm = spot[0], spot[1], image.sigma, image.radius, 1.0
    plus, cross = _shape_mark(image, spot, 1), _shape_mark(image, spot, 2)
    if image.n_channels > n_axes + 1:
        widening, elongation = math.exp(_shape_mark(image, spot, 0)), math.hypot(plus, cross)
        sigma, norm = sigma * widening, math.sqrt(1 + elongation**2)
        reach = int(radius * widening * math.sqrt(norm + elongation) + 0.5)
        radius = min(max(reach, min(SMALLEST_RADIUS, radius)), image.widest)
    (top, height), (left, width) = _span(y, radius, shape[-2]), _span(x, radius, shape[-1])
    front, depth = 0, 1
    if n_axes > 2:
        z = spot[n_axes - 1]
        front, depth = _span(z, image.axial_radius, shape[1])
        fill_gaussian(profile[DEPTH], depth, front - z, image.axial_sigma, 1.0)
    # Ask for all rows at once: in a large movie, waiting for each in turn is slow.
    for row in range(top, top + height):
        start = pixel_at(image, frame, front, row, left)
        for pixel in (start, start + width - 1):
            prefetch(image.light, pixel)
            prefetch(image.excess, pixel)
            prefetch(image.variance, pixel)
    xx, yy, xy = (norm - plus) / sigma**2, (norm + plus) / sigma**2, cross / sigma**2
    core = total * (1 - image.halo_share) / math.sqrt(1 + cross**2)
    fill_gaussian(profile[CORE_ACROSS], width, left - x, 1 / math.sqrt(xx), 1.0)
    fill_gaussian(profile[CORE_DOWN], height, top - y, 1 / math.sqrt(yy), core)
    if image.n_channels > n_axes + 2:
        at_left, shear = math.exp(xy * (left - x) * (top - y)), math.exp(xy * (top - y))
        at_left_rate, shear_rate = math.exp(xy * (left - x)), math.exp(xy)
        for i in range(height):
            profile[CORE_DOWN, i], profile[SHEAR, i] = profile[CORE_DOWN, i] * at_left, shear
            at_left, shear = at_left * at_left_rate, shear * shear_rate
    return Window(front, top, left, depth, height, width, xx, yy, xy, total / (math.tau * sigma**2))


@inner
def _row(
    image: ResidualImage, frame: int, window: Window, plane: int, i: int
) -> tuple[int, float, float, float]:
    """A row of the window: its first pixel, the factors of its core and departure, its shear."""
    profile = image.profile
    start = pixel_at(image, frame, window.front + plane, window.top + i, window.left)
    depth = profile[DEPTH, plane]
    return start, profile[CORE_DOWN, i] * depth, window.peak * depth, profile[SHEAR, i]


@inner
def _departure(
    image: ResidualImage, window: Window, spot: Any, i: int, j: int
) -> tuple[float, float]:
    """d(q) in a pixel of the window, and −2 d′(q), which for a Gaussian would be its value."""
    x = window.left + j - spot[0]
    y = window.top + i - spot[1]
    squares = window.xx * x * x - 2 * window.xy * x * y + window.yy * y * y
    place = squares * image.table_rate
    if not 0 <= place < len(image.table) - 2:
        return 0.0, 0.0
    entry = int(place)
    rise = image.table[entry + 1] - image.table[entry]
    return image.table[entry] + (place - entry) * rise, -2 * rise * image.table_rate


@inner
def residual_at(image: ResidualImage, frame: int, pixel: int) -> tuple[float, float]:
    """What the rendered spots leave unexplained in a pixel (equation 17), and its variance."""
    light, frame_index = float(image.light.flat[pixel]), np.uintp(frame)
    variance = image.variance.flat[pixel] * image.noise_scale[frame_index] + image.gain * light
    return image.excess.flat[pixel] - image.level[frame_index] - light, variance


@inner
def log_rise(variance: float, added: float) -> float:
    """log(1 + added / variance), by a quick series for the faint pixels that fill a window."""
    if added > 0.25 * variance:
        return math.log(1 + added / variance)
    half = added / (2 * variance + added)
    square = half * half
    return (
        2 * half * (1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9)))))
    )


@kernel
def spot_log_ratio(image: ResidualImage, frame: int, spot: Any) -> float:
    """The change in the frame's log likelihood if this spot were rendered."""
    window = _spread(image, frame, spot, spot[axes_of(image)] * image.fading[frame])
    profile, gain = image.profile, image.gain
    per_gain = 1 / gain if gain > 0 else 0.0
    total = 0.0
    for plane in range(window.depth):
        for i in range(window.height):
            start, core, peak, shear = _row(image, frame, window, plane, i)
            for j in range(window.width):
                light = core * profile[CORE_ACROSS, j]
                if len(image.table):
                    light += peak * _departure(image, window, spot, i, j)[0]
                residual, variance = residual_at(image, frame, start + j)
                core *= shear
                if gain > 0:
                    count = residual + variance * per_gain
                    total += (count * log_rise(variance, gain * light) - light) * per_gain
                else:
                    total += light * (residual - 0.5 * light) / variance
    return total


@inner
def _add(
    sums: tuple[float, float], slope: float, rise: float, weight: float
) -> tuple[float, float]:
    return sums[0] + rise * slope, sums[1] + weight * slope * slope


@kernel
def spot_score(image: ResidualImage, frame: int, spot: Any) -> None:
    """Write the gradient and diagonal Fisher information of `spot_log_ratio` to `image.score`."""
    window, n_axes = _spread(image, frame, spot, image.fading[frame]), axes_of(image)
    profile, brightness, n_marks = image.profile, spot[n_axes], image.n_channels - n_axes - 1
    axial_rate = brightness / image.axial_sigma**2
    plus, cross = _shape_mark(image, spot, 1), _shape_mark(image, spot, 2)
    per_norm = 1 / math.sqrt(1 + plus**2 + cross**2)
    half_precision = (window.xx + window.yy) * per_norm / 4
    by_x = by_y = by_z = by_light = by_width = by_plus = by_cross = (0.0, 0.0)
    coupling = 0.0
    for plane in range(window.depth):
        z = window.front + plane - spot[n_axes - 1]
        for i in range(window.height):
            start, row_core, peak, shear = _row(image, frame, window, plane, i)
            y = window.top + i - spot[1]
            for j in range(window.width):
                x = window.left + j - spot[0]
                share = steepness = row_core * profile[CORE_ACROSS, j]
                row_core *= shear
                if len(image.table):
                    departure, fall = _departure(image, window, spot, i, j)
                    share += peak * departure
                    steepness += peak * fall
                residual, variance = residual_at(image, frame, start + j)
                weight = 1 / (variance + image.gain * brightness * share)
                rise = (residual - brightness * share) * weight
                steepness *= brightness
                tilt_x, tilt_y = window.xx * x - window.xy * y, window.yy * y - window.xy * x
                by_x = _add(by_x, steepness * tilt_x, rise, weight)
                by_y = _add(by_y, steepness * tilt_y, rise, weight)
                by_light = _add(by_light, share, rise, weight)
                if n_axes > 2:
                    by_z = _add(by_z, share * axial_rate * z, rise, weight)
                if n_marks > 0:
                    widening = steepness * (tilt_x * x + tilt_y * y) - 2 * brightness * share
                    by_width = _add(by_width, widening, rise, weight)
                    coupling += weight * widening * share
                if n_marks > 1:
                    scale, squares = steepness * half_precision, (x * x + y * y) * per_norm
                    by_plus = _add(by_plus, scale * (x * x - y * y - plus * squares), rise, weight)
                    by_cross = _add(by_cross, scale * (2 * x * y - cross * squares), rise, weight)
    sums, score = (by_x, by_y, by_z, by_light, by_width, by_plus, by_cross), image.score
    for channel in range(image.n_channels):
        # A frame has no z.
        score[GRADIENT, channel], score[INFORMATION, channel] = sums[
            channel + (channel >= n_axes == 2)
        ]
    score[COUPLING, 0] = coupling


@kernel
def render_spot(image: ResidualImage, frame: int, spot: Any, sign: float) -> None:
    """Add a spot's light, or with a `sign` of -1 take it away."""
    window = _spread(image, frame, spot, sign * spot[axes_of(image)] * image.fading[frame])
    profile, light = image.profile, image.light.flat
    for plane in range(window.depth):
        for i in range(window.height):
            start, core, peak, shear = _row(image, frame, window, plane, i)
            for j in range(window.width):
                added = core * profile[CORE_ACROSS, j]
                if len(image.table):
                    added += peak * _departure(image, window, spot, i, j)[0]
                light[start + j] += added
                core *= shear
