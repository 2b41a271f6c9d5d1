"""The fine structure of a background: what lasts in a movie, and has not the shape of a spot.

A filament or an edge holds a straight segment that is longer than any spot, so it survives a
morphological opening by such segments. A spot that is stuck does not, and stays a spot.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from trackbench.inference.peaks import local_maxima, nearest_pixels
from trackbench.models.camera import Structure, interpolation_weights
from trackbench.models.spots import SpotImaging
from trackbench.support.arrays import Array

# The numbers of knots to try in time, and the frames that one needs.
KNOT_COUNTS, FRAMES_A_KNOT = (2, 3, 5, 9), 5
# Lengths in a spot's sigmas: the blur before an opening, half a segment, a spot's disc, and the
# scale from which a spline takes over.
BLUR, HALF_SEGMENT, DISC, COARSE = 0.6, 4.0, 3.0, 3.0
# Segments point in this many directions. Lines through a place are sought on these rings.
DIRECTIONS, RING_POINTS, RINGS = 16, 64, (4.0, 5.5, 7.0)
# A pixel this many deviations over its usual value has a spot on it.
PASSING = 2.5
# Structure counts from this z-score in one frame, and that in all, on this many squared sigmas and
# this share of the field. A still spot counts from the second z-score too.
VISIBLE, CERTAIN, LEAST_AREA, LEAST_SHARE = 2.5, 6.0, 25, 0.002
# An opening misses up to this share of a curved line's height.
OPENING_LOSS = 0.35
# A stub or a tight bend holds no segment either, but is less round than this.
LEAST_ROUNDNESS = 0.25
# The sigmas, in pixels, between the bands of detail, and the energy over noise that a band needs.
BANDS, LEAST_ENERGY = (0.0, 1.0, 2.0, 4.0), 1.5
# The least noise as a share of the range, and the weight that keeps an unseen pixel finite.
LEAST_NOISE, LEAST_WEIGHT = 3e-3, 1e-3


def _blur(images: Array, sigma: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(images, sigma, axes=(-2, -1)))


def _lasting(
    frames: Array, light: Array, seen: Array, knots: Array, sigma: float
) -> tuple[Array, Array]:
    """Least squares at the `knots`, without passing spots, and one frame's noise at their scale."""
    weights = interpolation_weights(frames, knots).astype(np.float32)
    smooth = _blur(light * seen, sigma) / (_blur(seen.astype(np.float32), sigma) + LEAST_WEIGHT)
    usual = start = np.stack([np.median(smooth[near >= 1 / 2], axis=0) for near in weights.T])
    products, prior = weights[:, :, None] * weights[:, None], LEAST_WEIGHT * np.eye(len(knots))
    for _ in range(min(len(knots), 2)):
        rise = smooth - np.tensordot(weights, usual, 1)
        # Spots only add light, so the lower side is noise alone.
        noise = _blur(-np.quantile(rise, ndtr(-1), axis=0), COARSE * sigma)
        noise = np.maximum(noise, max(np.median(noise) / 2, LEAST_NOISE * np.ptp(smooth), 1e-30))
        used = np.float32(seen & (rise < PASSING * noise))
        sums = np.tensordot(used * light, weights, (0, 0)) + LEAST_WEIGHT * np.moveaxis(
            start, 0, -1
        )
        fitted = np.linalg.solve(np.tensordot(used, products, (0, 0)) + prior, sums[..., None])
        images = np.moveaxis(fitted[..., 0], -1, 0).astype(np.float32)
        usual = _blur(images, sigma)
    return images, noise


def _lines(image: Array, sigma: float) -> Array:
    """The highest opening of `image` by a segment in any direction."""
    half = math.ceil(HALF_SEGMENT * sigma)
    along, lines = np.linspace(-half, half, 2 * half + 1), np.full_like(image, -np.inf)
    # A line may go on beyond the edge.
    rim = [(0, 0)] * (image.ndim - 2) + [(2 * half, 2 * half)] * 2
    padded = np.pad(image, rim, constant_values=np.inf)
    for angle in np.arange(DIRECTIONS) * math.pi / DIRECTIONS:
        segment = np.round(np.outer(along, [math.sin(angle), math.cos(angle)])).astype(int)
        segment = np.unique(segment, axis=0)
        eroded = _along(np.minimum, padded, segment, half)
        np.maximum(lines, _along(np.maximum, eroded, segment, half), out=lines)
    return lines


def _along(extreme: np.ufunc, image: Array, segment: Array, rim: int) -> Array:
    """The `extreme` of `image` over the offsets (N, 2) of a `segment`, but for its outer `rim`."""
    height, width = np.subtract(image.shape[-2:], 2 * rim)
    first, *others = (image[..., i : i + height, j : j + width] for i, j in segment + rim)
    result = first.copy()
    for shifted in others:
        extreme(result, shifted, out=result)
    return result


def _shows_lines(image: Array, noise: Array, n_frames: float, sigma: float) -> bool:
    """Whether a mean of `n_frames` has fine detail that is neither spots nor a chain of them."""
    image = _blur(image, BLUR * sigma)
    detail = lines = -_lines(-_lines(image, sigma), sigma)
    for _ in range(2):
        detail = detail - _blur(detail, COARSE * sigma)
    beads = ndimage.maximum_filter(abs(image - lines), 2 * math.ceil(DISC * sigma) + 1)
    least = noise * max(VISIBLE, CERTAIN / math.sqrt(n_frames))
    inner = slice(math.ceil(DISC * sigma), -math.ceil(DISC * sigma))
    area = np.sum((abs(detail) > np.maximum(least, beads))[..., inner, inner])
    return bool(area > max(LEAST_AREA * sigma**2, LEAST_SHARE * image.size))


def _roundness(image: Array, peaks: Array, sigma: float) -> Array:
    """At each peak, the lesser curvature over the greater: 0 along a line, and 1 on a spot."""
    yy, xy, xx = (
        ndimage.gaussian_filter(image, BLUR * sigma, order, axes=(-2, -1))[nearest_pixels(peaks)]
        for order in ((2, 0), (1, 1), (0, 2))
    )
    mean, half_gap = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return np.asarray((mean - half_gap) / (abs(mean) + half_gap + 1e-30))


def _without_spots(image: Array, error: Array, sigma: float) -> Array:
    """`image`, with the lines that run under each of its spots in the spot's place."""
    smooth = _blur(image, BLUR * sigma)
    lines = _lines(smooth, sigma)
    lines += np.median(smooth - lines)
    peaks = local_maxima(smooth - lines, CERTAIN * error)
    angles = np.arange(RING_POINTS) * 2 * math.pi / RING_POINTS
    rays = np.zeros((image.ndim, len(RINGS), 1, RING_POINTS))
    rays[:2, :, 0] = np.array([np.cos(angles), np.sin(angles)])[:, None] * np.c_[list(RINGS)]
    rings = peaks.T[:, None, :, None] + sigma * rays
    around = ndimage.map_coordinates(lines, rings[::-1], order=1, mode="nearest").min(axis=0)
    # Lines add up where they cross. Each makes a ring around the place rise and fall twice.
    highest = np.ptp(around, axis=1)
    others = np.maximum(abs(around - np.roll(around, 1, axis=1)).sum(axis=1) / 4 - highest, 0)
    is_spot = (smooth - lines)[nearest_pixels(peaks)] > 2 * others + OPENING_LOSS * highest
    is_spot &= _roundness(image, peaks, sigma) > LEAST_ROUNDNESS
    if not is_spot.any():
        return image
    clear = np.ones(image.shape, bool)
    clear[nearest_pixels(peaks[is_spot])] = False
    share = np.clip(DISC + 1 / 2 - ndimage.distance_transform_edt(clear) / sigma, 0, 1)
    return np.asarray(image + share * (lines - image), np.float32)


def _denoised(image: Array, variance: Array) -> tuple[Array, Array]:
    """Wiener's filter, by band and by place, and the share of the noise that it keeps."""
    impulse = np.pad([[1.0]], 4 * math.ceil(BANDS[-1]))
    kept, most = _blur(image, BANDS[-1]), np.zeros_like(image)
    for fine, coarse in pairwise(BANDS):
        band = _blur(image, fine) - _blur(image, coarse)
        noise = variance * np.sum((_blur(impulse, fine) - _blur(impulse, coarse)) ** 2)
        share = 1 - 1 / np.maximum(_blur(band**2, 1 + coarse) / (LEAST_ENERGY * noise), 1)
        kept, most = kept + share * band, np.maximum(most, share)
    return kept, most**2


def structure_knots(
    frames: Array, light: Array, seen: Array, sigma: float, certain: bool = False
) -> Array | None:
    """The frames between which the structure changes linearly, or None if there is no structure.

    `light` (N, rows, columns) is at `frames` (N,), has spots of up to this `sigma`, and is known
    where it was `seen`. The structure may be `certain` to be there.
    """
    knots = frames[:1]
    if len(frames) < FRAMES_A_KNOT:
        return knots if certain else None
    images, noise = _lasting(frames, light, seen, knots, sigma)
    if not certain and not _shows_lines(images[0], noise, len(frames), sigma):
        return None
    for count in (count for count in KNOT_COUNTS if count * FRAMES_A_KNOT <= len(frames)):
        finer = frames[np.linspace(0, len(frames) - 1, count).round().astype(int)]
        better, noise = _lasting(frames, light, seen, finer, sigma)
        changes = better - np.tensordot(interpolation_weights(finer, knots), images, 1)
        change, n_frames = max(changes, key=np.var), len(frames) / count / 2
        if _shows_lines(change, noise, n_frames, sigma):
            knots, images = finer, better
    return knots


def fit_structure(
    frames: Array,
    light: Array,
    seen: Array,
    knots: Array,
    sigma: float,
    polarity: int = 1,
    either: bool = False,
) -> Structure:
    """The structure at these `knots`, without spots of this `polarity` or of `either`.

    The rest is as for `structure_knots`.
    """
    images, noise = _lasting(frames, polarity * light, seen, knots, sigma)
    share = len(knots) / len(frames)
    error = noise * math.sqrt(share)
    # White noise of this variance would give that error at a spot's scale.
    variance = 4 * math.pi * sigma**2 * error**2
    spotless = [_without_spots(image, error, sigma) for image in images]
    if either:
        spotless = [-_without_spots(-image, error, sigma) for image in spotless]
    cleaned = (_denoised(image, variance) for image in spotless)
    detail, kept = (np.array(part, np.float32) for part in zip(*cleaned, strict=True))
    return Structure(knots, polarity * detail, share * kept.mean(axis=0))


def refine_structure(
    imaging: SpotImaging, frames: Array, residual: Array, counted: Array
) -> SpotImaging:
    """`imaging` with its structure fitted anew, or as it is if it has none.

    `residual` (N, rows, columns) is the prepared excess of `frames` (N,) less the light of all
    spots, and is known where it is `counted`. The frames should span the movie.
    """
    glow, polarity = imaging.glow, imaging.polarity
    if glow is None or glow.structure is None:
        return imaging
    light = polarity * residual + np.stack([glow.structure.at(frame) for frame in frames])
    sigma = imaging.psf.sigma * math.exp(2 * imaging.shapes.width_sd)
    structure = fit_structure(frames, light, counted, glow.structure.knots, sigma, polarity)
    return replace(imaging, glow=replace(glow, structure=structure))
