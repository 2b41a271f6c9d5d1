"""A movie's pixel size and frame times: what its file states, and which of that is used."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trackbench.data import Movie
from trackbench.errors import warn
from trackbench.support.arrays import Array
from trackbench.support.progress import progress

Index = Mapping[str, int]

# Intervals within this share of the typical one are even.
CLOCK_JITTER = 0.1
# So are stamps this near an even grid, as many clocks count whole milliseconds.
CLOCK_TICK_S = 1e-3
# Two sizes or intervals this close are one value, rounded twice.
SAME_LENGTH, SAME_INTERVAL = 1e-3, 0.01
# What programs write where they know no scale: a pixel to the millimetre, centimetre or metre, or
# the dots to the inch of a screen or a printer.
PLACEHOLDERS_UM = (1e3, 1e4, 1e6, *(25_400 / dots for dots in (1, 72, 96, 150, 300)))


class Scale(NamedTuple):
    """What `source`, such as "the OME metadata", states. Any of it may be missing.

    `spacing_um` has the axes X, Y and Z. `interval_s` is the frame interval that was asked of the
    microscope, and `stamp_s` gives the time at which it did take the plane of an index.
    `pixel_aspect` is a pixel's height over its width, for a file that states its shape but not its
    size. `slice_remark` is shown after the source of the slice spacing.
    """

    source: str = ""
    spacing_um: Mapping[str, float | None] = {}
    interval_s: float | None = None
    stamp_s: Callable[[Index], float | None] | None = None
    pixel_aspect: float = 1.0
    slice_remark: str = ""


def positive(value: Any, unit: float | None = 1.0) -> float | None:
    """A value from a file times its unit, or None if either is missing or means nothing."""
    try:
        scaled = float(value) * (unit or 0)
    except (TypeError, ValueError):
        return None
    return scaled if 0 < scaled < math.inf else None


def with_pixel_size(
    movie: Movie, path: Path, scale: Scale, width_um: float | None, height_um: float | None
) -> Movie:
    """The movie with the pixel size that the user gives, or else with its file's."""
    width = scale.spacing_um.get("X")
    if width and _is_placeholder(width):
        if not (width_um or height_um):
            warn(
                f"{path} states pixels of {width:.5g} µm, which programs write where they know no "
                "size, so it is not used: give the size with scenario.pixel_size_um"
            )
        width = None
    aspect = (scale.spacing_um.get("Y") or width) / width if width else scale.pixel_aspect
    if math.isclose(aspect, 1, rel_tol=SAME_LENGTH):
        aspect = 1.0
    if width_um and height_um:
        aspect = height_um / width_um
    elif width and height_um:
        aspect = height_um / width
    elif height_um:
        width = height_um / aspect
    elif width and width_um and aspect != 1:
        warn(
            f"{path} has pixels {aspect:.3g} times as high as wide, but scenario.pixel_size_um "
            "alone makes them square: add scenario.pixel_height_um"
        )
        aspect = 1.0
    movie = replace(movie, pixel_size_um=width_um or width, pixel_aspect=aspect)
    if not movie.pixel_size_um:
        return movie
    source = "your settings" if width_um or height_um else scale.source
    return replace(movie, sources={**movie.sources, "pixel size": source})


def _is_placeholder(length_um: float) -> bool:
    return any(math.isclose(length_um, usual, rel_tol=SAME_LENGTH) for usual in PLACEHOLDERS_UM)


def with_slice_spacing(movie: Movie, scale: Scale, spacing_um: float | None) -> Movie:
    """The movie with the slice spacing that the user gives, or else with its file's."""
    stated = scale.spacing_um.get("Z")
    # Slices may truly be 1 mm apart, but not where the pixels have a made-up size too.
    if stated and _is_placeholder(stated) and _is_placeholder(scale.spacing_um.get("X") or stated):
        stated = None
    if not (spacing := spacing_um or stated):
        return movie
    source = "your settings" if spacing_um else scale.source + scale.slice_remark
    sources = {**movie.sources, "slice spacing": source}
    return replace(movie, slice_spacing_um=spacing, sources=sources)


def with_times(
    movie: Movie, path: Path, scale: Scale, plane: Index, frame_time_s: float | None
) -> Movie:
    """The movie with the user's frame time, else the time stamps of `plane`, else the interval."""
    interval, times = frame_time_s or scale.interval_s, None
    source = "your settings" if frame_time_s else f"the frame interval in {scale.source}"
    if scale.stamp_s and not frame_time_s:
        frames = progress(range(movie.n_frames), "Reading times")
        stamps = [scale.stamp_s({**plane, "T": frame}) for frame in frames]
        measured, times = _typical_interval(path, np.array(stamps, dtype=float))
        agrees = measured and interval and math.isclose(measured, interval, rel_tol=SAME_INTERVAL)
        if measured and (times is not None or not agrees):
            source = f"the time stamps in {scale.source}"
            if interval and not agrees:
                source += f" (not the {interval:.4g} s stated as the interval)"
            interval = measured
    if not interval:
        return movie
    sources = {**movie.sources, "frame time": source}
    return replace(movie, frame_time_s=interval, frame_times=times, sources=sources)


def _typical_interval(path: Path, stamps: Array) -> tuple[float | None, Array | None]:
    """The interval that stamps show, with each frame's time in such intervals if they are uneven.

    Stamps of which some are missing, or from a clock coarser than the frames, give only a mean.
    """
    frames = np.flatnonzero(np.isfinite(stamps))
    intervals = np.diff(stamps[frames])
    if not intervals.any():
        return None, None
    if intervals.min() < 0:
        frame = frames[np.argmax(intervals < 0) + 1]
        warn(f"{path} has time stamps that run backwards at frame {frame}: they are ignored")
        return None, None
    mean = float(intervals.sum() / (frames[-1] - frames[0]))
    if len(frames) < len(stamps) or intervals.min() == 0:
        return mean, None
    # The lower median is an interval that occurs, even where there are two rates.
    typical = float(np.quantile(intervals, 0.5, method="lower"))
    off_grid = np.abs(stamps - stamps[0] - mean * frames).max()
    if np.abs(intervals / typical - 1).max() <= CLOCK_JITTER or off_grid < CLOCK_TICK_S:
        return mean, None
    return typical, (stamps - stamps[0]) / typical
