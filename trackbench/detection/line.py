"""Spots in a movie whose frames are one line of pixels, or too thin for a model of images."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks

from trackbench.data import Detections, Movie
from trackbench.support.arrays import Array

# The standard deviations, in pixels, of the matched filters that are tried.
WIDTHS = (0.8, 1.1, 1.5, 2.1, 3.0, 4.2)
# The background is the median of this many pixels: many more than the widest spot covers.
BACKGROUND_PIXELS = 65
# A peak stands this many standard deviations above the noise. Noise makes one in 10,000 pixels.
THRESHOLD = 4.0
# Its dip to a higher peak is this deep at least, so that noise does not split a spot in two.
PROMINENCE = 2.0
# The share of Gaussian noise that lies over one standard deviation below its median.
ONE_SD_BELOW = 0.1587
# The quantile of the filtered pixels that stands for the spots' peaks.
PEAKS = 0.995
# The filter is chosen on about this many frames.
FRAMES_SAMPLED = 200
# In a movie that was drawn without noise, this share of the peaks counts as noise.
LEAST_NOISE = 0.01


def detect_on_line(movie: Movie) -> Detections:
    """The bright or dark spots along the longer side of each frame, to a fraction of a pixel.

    Args:
        movie: Frames of rows and columns. The shorter side is averaged.

    Returns:
        The spots' centres, in the middle of the shorter side.
    """
    along = int(movie.shape[0] > movie.shape[1])
    sampled = range(0, len(movie), len(movie) // FRAMES_SAMPLED + 1)
    sample = np.array([_profile(movie[frame], along) for frame in sampled])
    # Spots skew the pixels towards their own side.
    polarity = 1.0 if np.mean(sample**3) >= 0 else -1.0
    filtered = {width: gaussian_filter1d(polarity * sample, width) for width in WIDTHS}
    width = max(
        WIDTHS, key=lambda one: np.quantile(filtered[one], PEAKS) / _noise_sd(filtered[one])
    )
    level = np.median(filtered[width])
    noise_sd = _noise_sd(filtered[width])
    centres = []
    for image in movie:
        response = gaussian_filter1d(polarity * _profile(image, along), width)
        centres.append(_centres((response - level) / noise_sd))
    frames = np.repeat(np.arange(len(movie)), [len(own) for own in centres])
    position = np.full((len(frames), 2), (min(movie.shape) - 1) / 2)
    position[:, along] = np.concatenate(centres)
    return Detections(frame=frames, position=position)


def _profile(image: Array, along: int) -> Array:
    """The pixels along x (0) or y (1), less their background. Masked ones count as background."""
    line = image.mean(axis=along, dtype=float)
    seen = np.isfinite(line)
    profile = np.zeros(len(line))
    profile[seen] = line[seen] - median_filter(line[seen], BACKGROUND_PIXELS)
    return profile


def _noise_sd(response: Array) -> float:
    """From the side of the median that the spots leave alone."""
    low, middle, peak = np.quantile(response, [ONE_SD_BELOW, 0.5, PEAKS])
    return float(max(middle - low, LEAST_NOISE * (peak - middle)) or 1.0)


def _centres(z: Array) -> Array:
    """The top of the parabola through each peak and its two neighbours."""
    peaks = find_peaks(z, height=THRESHOLD, prominence=PROMINENCE)[0]
    slope = (z[peaks + 1] - z[peaks - 1]) / 2
    curvature = 2 * z[peaks] - z[peaks + 1] - z[peaks - 1]
    return np.asarray(peaks + slope / np.where(curvature > 0, curvature, np.inf))
