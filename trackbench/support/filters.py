"""Separable filters in compiled loops, which unlike JAX's need no compiling for each new size."""

import math
from collections.abc import Sequence

import numpy as np

from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel

# A Gaussian is cut off at this many sigmas.
_REACH = 3.5


def gaussian_taps(sigma: float, radius: int) -> Array:
    """The normal density at the whole offsets from −`radius` to `radius`."""
    offsets = np.arange(-radius, radius + 1)
    return np.exp(-((offsets / sigma) ** 2) / 2) / (math.sqrt(math.tau) * sigma)


def correlate_axes(images: Array, taps_by_axis: Sequence[Array], mirrored: bool = False) -> Array:
    """`images` correlated along each of their last axes with its taps (float32).

    Beyond the edges they are 0, or `mirrored`.
    """
    result = np.ascontiguousarray(images, np.float32)
    for axis, taps in enumerate(taps_by_axis, images.ndim - len(taps_by_axis)):
        size = images.shape[axis]
        radius = len(taps) // 2
        sources = np.arange(-radius, size + radius)
        if mirrored:
            sources = np.minimum(sources % (2 * size), (-1 - sources) % (2 * size))
        else:
            sources[sources >= size] = -1
        source = result.reshape(math.prod(images.shape[:axis]), size, -1)
        result = np.zeros_like(source)
        padded = np.zeros(len(sources) * source.shape[2], np.float32)
        _correlate(
            source, taps.astype(np.float32), sources, padded, result.reshape(len(source), -1)
        )
    return result.reshape(images.shape)


def gaussian_blur(images: Array, *sigmas: float) -> Array:
    """`images` blurred along their last axes, one for each of `sigmas`, and mirrored at edges."""
    taps = [gaussian_taps(sigma, math.ceil(_REACH * sigma)) for sigma in sigmas]
    return correlate_axes(images, [part / part.sum() for part in taps], mirrored=True)


@kernel
def _correlate(source: Array, taps: Array, sources: Array, padded: Array, result: Array) -> None:
    """Along the middle axis, padded from the places `sources` that are not negative."""
    stride = source.shape[2]
    for block in range(len(source)):
        for place in range(len(sources)):
            for k in range(stride if sources[place] >= 0 else 0):
                padded[np.uintp(place * stride + k)] = source[block, np.uintp(sources[place]), k]
        total = result[block]
        for tap in range(len(taps)):
            weight = taps[tap]
            shifted = padded[tap * stride :]
            for k in range(len(total)):
                total[k] += weight * shifted[k]
