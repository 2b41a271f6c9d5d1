"""Making two tables comparable, or a table and the scene that it describes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from trackbench.data import Detections, Movie, Scene, Tracks
from trackbench.errors import InputError, warn
from trackbench.io.tables.frames import SAME_FRAME, Times
from trackbench.io.tables.mot import is_mot, scored_boxes
from trackbench.io.tables.projections import LocalMetres
from trackbench.io.tables.reader import PointTable
from trackbench.io.tables.writers import with_z
from trackbench.io.units import DEGREES, PIXELS, micrometres
from trackbench.support.arrays import Array

_GIVE_PIXEL_SIZE = "--pixel-size UM (for score and enter) or scenario.pixel_size_um=UM"
# Two tables are in one unit if none of these factors brings their points nearer together,
_OTHER_SCALES = (0.8, 0.9, 0.95, 1.05, 1.1, 1.25)
# and cannot be if, besides, their coordinates differ in size by more than this.
_OTHER_UNIT = 1.5
_FRAMES_SAMPLED = 20


def without_ignored(truth: PointTable) -> PointTable:
    """The truth without the boxes that MOTChallenge does not score, with a warning if any."""
    if not is_mot(truth.header):
        return truth
    tracks = scored_boxes(truth.tracks)
    if not (n_left_out := len(truth.tracks) - len(tracks)):
        return truth
    warn(
        f"{truth.path}: left out {n_left_out:,} boxes that it marks to ignore, "
        "or as another class than pedestrians"
    )
    return replace(truth, tracks=tracks, n_tracks=tracks.n_tracks)


def for_scoring(
    truth: PointTable, tracks: PointTable, pixel_size_um: float | None = None
) -> tuple[PointTable, PointTable]:
    """Both tables in one unit: pixels if either has them, metres for degrees, else the tracks'."""
    if micrometres(tracks.unit) and not micrometres(truth.unit):
        tracks, truth = side_by_side(tracks, truth, pixel_size_um)
    else:
        truth, tracks = side_by_side(truth, tracks, pixel_size_um)
    if DEGREES not in (truth.unit, tracks.unit):
        return truth, tracks
    forward = LocalMetres.around(truth.points.position).forward
    return replace(_moved(truth, forward), unit="m"), replace(_moved(tracks, forward), unit="m")


def side_by_side(
    table: PointTable, reference: PointTable, pixel_size_um: float | None = None
) -> tuple[PointTable, PointTable]:
    """`table` in the frames, unit and origin of `reference`, and both with the same axes."""
    table, reference = _on_shared_times(table, reference)
    if len(table.points) and len(reference.points):
        table = _in_unit_of(_counted_like(table, reference), reference, pixel_size_um)
    if table.points.position.shape[1] == reference.points.position.shape[1]:
        return table, reference
    for each in (table, reference):
        if each.points.position.shape[1] == 2 and len(each.points) and not each.flat:
            raise InputError(
                f"{each.path} has no z but the other file has: add it, or ignore z with "
                "--z-column none (for score) or scenario.z_column=none"
            )
    return _moved(table, with_z), _moved(reference, with_z)


def in_pixels(table: PointTable, movie: Movie, pixel_size_um: float | None = None) -> Tracks:
    """The table's tracks in the movie's pixels and frames. The pixel size replaces the movie's."""
    if table.tracks.position.shape[1] > len(movie.shape):
        raise InputError(
            f"{table.path} has a z column but the movie is tracked in 2-D: "
            "ignore it with scenario.z_column=none"
        )
    if _counts_from_one(table, 0, len(movie) - 1):
        table = _renumbered(table, -1, f"{table.path} counts frames from 1 and the movie from 0")
    if table.unit in (None, PIXELS):
        return table.tracks
    if pixel_size_um or not movie.pixel_size_um:
        movie = replace(movie, pixel_size_um=pixel_size_um or table.pixel_size_um)
    scale, spacing = micrometres(table.unit), movie.spacing_um
    if scale is None or spacing is None:
        fix = f"give it with {_GIVE_PIXEL_SIZE}" if scale else "convert the table to pixels"
        raise InputError(f"{table.path} is in {table.unit} but the movie has no such scale: {fix}")
    warn(f"{table.path} is converted from {table.unit} to pixels of {spacing[0]:g} µm")
    return _scaled(table, scale / spacing, -table.origin).tracks


def on_scene(table: PointTable, scene: Scene, pixel_size_um: float | None = None) -> Tracks:
    """Another program's tracks in the frame numbers and coordinates in which a scene is scored."""
    if scene.observations.movie is not None:
        return in_pixels(table, scene.observations.movie, pixel_size_um)
    assert scene.observations.detections is not None
    given, detections = scene.conventions, scene.observations.detections
    if scene.frame_numbers is not None:
        detections = replace(detections, frame=scene.frame_numbers[detections.frame])
    points = scene.as_given(detections)
    reference = replace(PointTable.of(points, "the scene"), unit=given.unit, origin=given.origin)
    tracks = side_by_side(table, reference, pixel_size_um)[0].tracks
    if given.projection is None:
        return tracks
    return replace(tracks, position=given.projection.forward(tracks.position))


def _changed(
    table: PointTable, change: Callable[[Detections | Tracks], dict[str, Any]]
) -> PointTable:
    """The table with new fields in its points and its tracks."""
    points, tracks = table.points, table.tracks
    points, tracks = replace(points, **change(points)), replace(tracks, **change(tracks))
    return replace(table, points=points, tracks=tracks)


def _moved(table: PointTable, move: Callable[[Array], Array]) -> PointTable:
    return _changed(table, lambda points: {"position": move(points.position)})


def _scaled(table: PointTable, factors: Array | float, shift: float) -> PointTable:
    """Positions and boxes times a factor, or one for each axis. x and y are then shifted."""

    def change(points: Detections | Tracks) -> dict[str, Any]:
        n_axes = points.position.shape[1]
        each = np.resize(factors, n_axes)
        sizes = zip(("width", "height"), each, strict=False)
        boxes = {name: points.columns[name] * k for name, k in sizes if name in points.columns}
        position = points.position * each + shift * (np.arange(n_axes) < 2)
        return {"position": position, "columns": {**points.columns, **boxes}}

    return _changed(table, change)


def _counts_from_one(table: PointTable, first: int, last: int) -> bool:
    """Whether the table counts from 1 and the other data, in frames `first` to `last`, from 0."""
    if not table.first_frame or first != 0:
        return False
    # `formats=[mot]` counts from 0, so in that format only a frame past the end settles it.
    return not is_mot(table.header) or table.points.frame.max(initial=0) > last


def _renumbered(table: PointTable, shift: int, why: str, *, pixels_too: bool = False) -> PointTable:
    """MOTChallenge counts its pixels from 1, as it does its frames."""
    warn(f"{why}, which is allowed for")
    if pixels_too or is_mot(table.header):
        table = _scaled(table, 1.0, shift)
    return _changed(table, lambda points: {"frame": points.frame + shift})


def _counted_like(table: PointTable, reference: PointTable) -> PointTable:
    for one, other, shift in ((table, reference, -1), (reference, table, 1)):
        if _counts_from_one(one, other.points.frame.min(), other.points.frame.max()):
            why = f"{one.path} counts frames from 1 and {other.path} from 0"
            return _renumbered(table, shift, why, pixels_too=is_mot(one.header))
    return table


def _on_shared_times(table: PointTable, reference: PointTable) -> tuple[PointTable, PointTable]:
    """Frames that were made from times are numbered so that equal times are equal frames."""
    own, other = table.times, reference.times
    if not own or not other or (own.numbered and other.numbered) or len(other.value) < 2:
        return table, reference
    if _counts_frames(table, other) or _counts_frames(reference, own):
        return table, reference
    intervals = np.diff(other.value)
    after = np.searchsorted(other.value, own.value).clip(1, len(intervals))
    nearest = after - (own.value < other.value[after] - intervals[after - 1] / 2)
    tolerance = SAME_FRAME * np.append(intervals, np.diff(own.value)).min()
    shared = np.abs(own.value - other.value[nearest]) <= tolerance
    # Clocks in other units, or with other starts, say nothing.
    if 2 * shared.sum() <= min(len(own.value), len(other.value)):
        return table, reference
    interval = np.median(intervals / np.diff(other.frame))
    frames = other.frame[nearest] + ~shared * (own.value - other.value[nearest]) / interval
    whole = np.round(frames)
    frames = np.where(
        ~np.isin(whole, other.frame) & (abs(frames - whole) < SAME_FRAME), whole, frames
    )
    if (frames == whole).all() and (np.diff(frames) > 0).all():
        return _with_frames(table, own, frames), reference
    # Some times lie between the reference's frames, so those are numbered afresh too.
    values = np.where(shared, other.value[nearest], own.value)
    every = np.union1d(values, other.value)
    return (
        _with_frames(table, own, np.searchsorted(every, values)),
        _with_frames(reference, other, np.searchsorted(every, other.value)),
    )


def _counts_frames(table: PointTable, other: Times) -> bool:
    """Whether the table's column of "times" holds frame numbers, as Imaris's does from 1.

    Of an unknown program it does, if it fits the `other` table's frames better than its times.
    """
    own = table.times
    if not own or own.numbered or not np.array_equal(own.value, own.frame):
        return False
    if table.first_frame:
        return True
    as_frames = np.isin(own.value, other.frame).sum()
    return bool(other.numbered and as_frames > np.isin(own.value, other.value.round(3)).sum())


def _with_frames(table: PointTable, times: Times, frames: Array) -> PointTable:
    new = times._replace(frame=frames.astype(np.int64))
    table = replace(table, times=new, first_frame=0)
    return _changed(
        table, lambda points: {"frame": new.frame[np.searchsorted(times.frame, points.frame)]}
    )


def _in_unit_of(
    table: PointTable, reference: PointTable, pixel_size_um: float | None
) -> PointTable:
    units = {table.unit, reference.unit}
    own, other = micrometres(table.unit), micrometres(reference.unit)
    if DEGREES in units and (len(units) == 1 or (None in units and _in_one_unit(table, reference))):
        return table
    stated = f"{_in_unit(table)} but {_in_unit(reference)}"
    if DEGREES in units:
        raise InputError(f"{stated}: give both as longitude and latitude")
    if not own and not other:
        return table
    if None in units and not pixel_size_um and _in_one_unit(table, reference):
        return table

    pixel_size = pixel_size_um or table.pixel_size_um or reference.pixel_size_um or 0.0
    if not pixel_size and not (own and other):
        sizes = [np.abs(each.points.position[:, :2]).mean() for each in (table, reference)]
        fix = f"give the pixel size in µm with {_GIVE_PIXEL_SIZE}"
        if PIXELS in units or max(sizes) > _OTHER_UNIT * min(sizes):
            raise InputError(f"{stated}: {fix}, or state a unit in the header, as in x [nm]")
        warn(f"{stated}. They are taken to be in one unit: if one is in pixels, {fix}")
        return table
    if own != other:
        pixels = f"pixels of {pixel_size:g} µm"
        source, target = table.unit if own else pixels, reference.unit if other else pixels
        warn(f"{table.path} is converted from {source} to the {target} of {reference.path}")
    own, other = own or pixel_size, other or pixel_size
    shift = (reference.origin - table.origin) * pixel_size / other
    return replace(_scaled(table, own / other, shift), unit=reference.unit or PIXELS)


def _in_unit(table: PointTable) -> str:
    return f"{table.path} is in {table.unit}" if table.unit else f"{table.path} states no unit"


def _in_one_unit(first: PointTable, second: PointTable) -> bool:
    """Whether the points of the same frames lie nearer together than at any other scale."""
    from scipy.spatial import KDTree

    fewer, more = sorted((first.points, second.points), key=len)
    frames = np.intersect1d(fewer.frame, more.frame)
    scales = np.array([1.0, *_OTHER_SCALES])[:, None, None]
    distances = [
        KDTree(more.position[more.frame == frame, :2]).query(
            scales * fewer.position[fewer.frame == frame, :2]
        )[0]
        for frame in frames[:: len(frames) // _FRAMES_SAMPLED + 1]
    ]
    if not distances:
        return False
    typical = np.median(np.hstack(distances), axis=1)
    return bool(typical[0] < typical[1:].min() and 2 * typical[0] < typical.max())
