"""The likelihood of spots in JAX. `spot_kernels` is its scalar twin, and a test holds them equal.

Everything here is a log ratio: the frame's density with a spot over its density without. Arrays
named `excess` and `variance` are what `SpotImaging.prepare` returns, with a leading frame axis.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from trackbench.models.appearance import in_window, light_share, window_offsets
from trackbench.support.arrays import Array
from trackbench.support.batched import in_chunks, jax, jnp

# A particle gains from a spot's light within about this many of its widths.
_RADIUS_IN_WIDTHS = 1.7
# A brightness without spread gets this share of its mean, which keeps densities finite.
LEAST_SPREAD = 1e-3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Optics:
    """A `Psf` and a gain, as a JAX value. Only the static fields cause a new compilation."""

    sigma: float | jax.Array
    halo_share: float | jax.Array
    table: Array | jax.Array
    table_step: float | jax.Array
    filter_gain: float | jax.Array
    gain: float | jax.Array
    radius: int = field(metadata={"static": True})
    poisson: bool = field(metadata={"static": True})
    axial_sigma: float | jax.Array = 1.0
    axial_radius: int = field(default=0, metadata={"static": True})
    widest: int = field(default=0, metadata={"static": True})

    @classmethod
    def of(cls, imaging: Any) -> Self:
        """Those of a `SpotImaging`."""
        psf = imaging.psf
        return cls(
            sigma=float(psf.sigma),
            halo_share=float(psf.halo_share),
            table=psf.table.astype(np.float32),
            table_step=float(psf.table_step),
            filter_gain=float(psf.filter_gain),
            gain=float(imaging.gain),
            radius=psf.radius,
            poisson=imaging.gain > 0,
            axial_sigma=float(psf.axial_sigma),
            axial_radius=psf.axial_radius,
            widest=imaging.shapes.widest(psf),
        )


def _gaussian(offset: jax.Array, sigma: float | jax.Array) -> jax.Array:
    return jnp.exp(-0.5 * (offset / sigma) ** 2) / (jnp.sqrt(2 * jnp.pi) * sigma)


def pixel_log_ratio(
    optics: Optics, light: jax.Array, excess: jax.Array, variance: jax.Array
) -> jax.Array:
    """log p(excess | light) - log p(excess | no light), pixel by pixel."""
    if not optics.poisson:
        return light * (excess - light / 2) / variance
    gain = optics.gain
    rise = gain * light / variance
    log_rise = jnp.log1p(rise)
    return (excess * log_rise + variance / gain * (log_rise - rise)) / gain


def _window(
    optics: Optics, excess: jax.Array, variance: jax.Array, frame: jax.Array, spot: jax.Array
) -> tuple[Callable[[jax.Array], jax.Array], jax.Array, jax.Array]:
    """The window around one spot: its light as a function of the spot, its excess and variance."""
    n_axes = excess.ndim - 1
    marks = list(spot[n_axes + 1 :])
    offsets = window_offsets(optics.widest if marks else optics.radius, optics.axial_radius, n_axes)
    centre = jnp.floor(spot[:n_axes] + 0.5).astype(jnp.int32)
    pixels = [middle + offset for middle, offset in zip(centre, offsets, strict=True)]
    inside, index = in_window(optics.radius, offsets, marks, jnp) if marks else True, [frame]
    for pixel, size in zip(pixels[::-1], excess.shape[1:], strict=True):
        inside &= (pixel >= 0) & (pixel < size)
        index.append(jnp.clip(pixel, 0, size - 1))

    def light_of(spot: jax.Array) -> jax.Array:
        apart = [pixel - spot[axis] for axis, pixel in enumerate(pixels)]
        share = light_share(optics, apart, list(spot[n_axes + 1 :]), jnp)
        return spot[n_axes] * share * inside

    return light_of, excess[tuple(index)], variance[tuple(index)]


@jax.jit
def spot_log_ratio(
    optics: Optics, excess: jax.Array, variance: jax.Array, frames: jax.Array, spots: jax.Array
) -> jax.Array:
    """The log ratio of each of `spots` (N, axes + marks), taken alone."""

    def one(frame: jax.Array, spot: jax.Array) -> jax.Array:
        light_of, seen, noise = _window(optics, excess, variance, frame, spot)
        return pixel_log_ratio(optics, light_of(spot), seen, noise).sum()

    return jax.vmap(one)(frames, spots)


@jax.jit
def spot_score(
    optics: Optics, excess: jax.Array, variance: jax.Array, frames: jax.Array, spots: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Gradient and diagonal Fisher information of those log ratios, each shaped as `spots`."""

    def one(frame: jax.Array, spot: jax.Array) -> tuple[jax.Array, jax.Array]:
        light_of, seen, noise = _window(optics, excess, variance, frame, spot)
        light, slopes = light_of(spot), jax.jacfwd(light_of)(spot).reshape(-1, len(spot))
        rise = jax.grad(lambda light: pixel_log_ratio(optics, light, seen, noise).sum())(light)
        weight = 1 / (noise + optics.gain * light)
        return (rise.reshape(-1, 1) * slopes).sum(0), (weight.reshape(-1, 1) * slopes**2).sum(0)

    return jax.vmap(one)(frames, spots)


def _blur(image: jax.Array, taps_by_axis: list[jax.Array]) -> jax.Array:
    """Separable correlation over the last axes, with zeros outside."""
    for axis, taps in enumerate(taps_by_axis, image.ndim - len(taps_by_axis)):
        size, radius = image.shape[axis], len(taps) // 2
        padding = [(radius, radius) if other == axis else (0, 0) for other in range(image.ndim)]
        padded = jnp.pad(image, padding)
        shifted = [jax.lax.slice_in_dim(padded, k, k + size, axis=axis) for k in range(len(taps))]
        image = sum((taps[k] * shifted[k] for k in range(1, len(taps))), taps[0] * shifted[0])
    return image


@jax.jit
def matched_filter(
    optics: Optics, excess: jax.Array, variance: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Correlation c and energy e of the spot's core, on each pixel of one frame (equation 18).

    A spot's brightness there is about c / e, with variance 1 / e, and the log ratio of a spot of
    brightness a is about a c - a² e / 2.
    """
    taps = _gaussian(jnp.arange(-optics.radius, optics.radius + 1.0), optics.sigma)
    # The departure from a Gaussian is left out of the filter, but changes the light under it.
    taps = taps * jnp.sqrt(optics.filter_gain)
    axial = _gaussian(
        jnp.arange(-optics.axial_radius, optics.axial_radius + 1.0), optics.axial_sigma
    )
    by_axis = [axial, taps, taps][-excess.ndim :]
    return _blur(excess / variance, by_axis), _blur(1 / variance, [part**2 for part in by_axis])


@jax.jit
def _blinking_log_ratios(
    optics: Optics, excess: Array, variance: Array, fading: float, blink: float, poses: Array
) -> jax.Array:
    frames, light = (
        jnp.zeros(poses.shape[1], jnp.int32),
        jnp.maximum(fading * poses[excess.ndim], 0),
    )
    spots = jnp.asarray(poses).at[excess.ndim].set(light).T
    lit = spot_log_ratio(optics, excess[None], variance[None], frames, spots)
    return jnp.logaddexp(jnp.log(blink), jnp.log1p(-blink) + lit)


@jax.jit
def _birth_log_ratios(
    optics: Optics, excess: Array, variance: Array, fading: float, prior: tuple[float, ...]
) -> tuple[jax.Array, jax.Array]:
    mean, sd, floor = prior
    correlation, energy = matched_filter(optics, excess, variance)
    correlation, energy = fading * correlation, fading**2 * energy
    narrowing = 1 + sd**2 * energy
    brightness = jnp.maximum((mean + sd**2 * correlation) / narrowing, floor)
    misfit = ((brightness - mean) / jnp.maximum(sd, LEAST_SPREAD * mean)) ** 2 + jnp.log(narrowing)
    return brightness * (correlation - brightness * energy / 2) - misfit / 2, brightness


class SpotLikelihood:
    """The `FrameLikelihood` of a frame whose `pixels` a `SpotImaging` has prepared."""

    def __init__(self, imaging: Any, frame: int, *pixels: Array) -> None:
        self.brightness = imaging.brightness
        self.target_radius = _RADIUS_IN_WIDTHS * imaging.psf.sigma
        self._frame = (Optics.of(imaging), *jax.device_put(pixels), float(imaging.fading(frame)))

    def log_ratios(self, poses: Array) -> Array:
        blink = float(self.brightness.blink)
        return in_chunks(partial(_blinking_log_ratios, *self._frame, blink), poses)

    def birth_log_ratios(self) -> Array:
        return self.births()[0]

    def births(self) -> tuple[Array, Array]:
        """log g of a new spot on each pixel, and its likeliest brightness there."""
        prior = (self.brightness.mean, self.brightness.sd, self.brightness.floor)
        log_ratios, brightness = _birth_log_ratios(*self._frame, tuple(map(float, prior)))
        return np.asarray(log_ratios), np.asarray(brightness)
