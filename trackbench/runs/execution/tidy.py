"""Bringing what a tracker returns into the form that is scored and stored."""

from dataclasses import replace
from typing import Any

import numpy as np

from trackbench.data import MISSED, Detections, Estimate, Observations, Points, Tracks
from trackbench.support.arrays import Array
from trackbench.support.rows import ranges

BOX = ("width", "height")


class BrokenContract(AssertionError):
    """A tracker or scenario did what none may."""


def as_estimate(result: Any) -> Estimate:
    """Take `Tracks`, an `Estimate`, or a DataFrame with frame, track_id, x and y."""
    if isinstance(result, Estimate):
        return result
    if isinstance(result, Tracks):
        return Estimate(result)
    if {"frame", "track_id", "x", "y"} <= set(getattr(result, "columns", ())):
        return Estimate(Tracks.from_dataframe(result))
    raise BrokenContract(
        f"track() returned {type(result).__name__}: return Tracks, an Estimate, or a DataFrame "
        "with the columns frame, track_id, x and y"
    )


def as_detections(result: Any, observations: Observations) -> Detections:
    """Take `Detections`, or a DataFrame with frame, x and y."""
    if not isinstance(result, Detections):
        if not {"frame", "x", "y"} <= set(getattr(result, "columns", ())):
            raise BrokenContract(
                f"detect() returned {type(result).__name__}: return Detections, or a DataFrame "
                "with the columns frame, x and y"
            )
        result = Detections.from_dataframe(result)
    _check_places("detections", result, observations.n_frames)
    return result.take(np.argsort(result.frame, kind="stable"))


def _check_places(what: str, points: Tracks | Detections, n_frames: int) -> None:
    if not np.isfinite(points.position).all():
        raise BrokenContract(f"the {what} have positions that are not finite")
    for frame in points.frame[(points.frame < 0) | (points.frame >= n_frames)]:
        raise BrokenContract(
            f"the {what} have frame {frame}, but frames run from 0 to {n_frames - 1}"
        )


def check_tracks(tracks: Tracks, observations: Observations) -> None:
    """Raise `BrokenContract` unless the tracks are well formed and fit the observations."""
    _check_places("tracks", tracks, observations.n_frames)
    earlier, later = tracks.links()
    twice = later[tracks.frame[earlier] == tracks.frame[later]]
    if len(twice) and tracks.labelled:
        row = twice[0]
        raise BrokenContract(f"track {tracks.track_id[row]} is twice in frame {tracks.frame[row]}")
    if "detection" in tracks.columns and observations.detections is not None:
        used = tracks.columns["detection"] != MISSED
        rows, frames = tracks.columns["detection"][used].astype(int), observations.detections.frame
        exist = np.all((rows >= 0) & (rows < len(frames)))
        if not exist or np.any(frames[rows] != tracks.frame[used]):
            raise BrokenContract("`detection` must be a row of the detections in the same frame")


def with_boxes(tracks: Tracks, detections: Detections | None) -> Tracks:
    """Tracks through boxes take their detections' sizes. Gaps are left for `fill_gaps`."""
    if detections is None or "detection" not in tracks.columns:
        return tracks
    if not all(size in detections.columns and size not in tracks.columns for size in BOX):
        return tracks
    detected = tracks.take(tracks.columns["detection"] != MISSED)
    rows = detected.columns["detection"].astype(int)
    sizes = {size: detections.columns[size][rows].astype(float) for size in BOX}
    return replace(detected, columns={**detected.columns, **sizes})


def fill_gaps(tracks: Tracks) -> Tracks:
    """`tracks` by frame and id, with a row interpolated for every frame that a track skips."""
    earlier, later = tracks.links()
    steps = tracks.frame[later] - tracks.frame[earlier]
    link, offset = ranges(1, np.maximum(steps - 1, 0) * tracks.labelled)
    before, after, share = earlier[link], later[link], offset / steps[link]

    def between(values: Array) -> Array:
        weight = share.reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray((1 - weight) * values[before] + weight * values[after])

    def extended(name: str, values: Array) -> Array:
        if name == "detection":
            return np.append(values, np.full(len(link), MISSED)).astype(np.int64)
        return np.append(values, between(values) if values.dtype.kind == "f" else values[before])

    filled = replace(
        tracks,
        frame=np.append(tracks.frame, tracks.frame[before] + offset),
        track_id=np.append(tracks.track_id, tracks.track_id[before]),
        position=np.vstack([tracks.position, between(tracks.position)]),
        columns={name: extended(name, values) for name, values in tracks.columns.items()},
    )
    return filled.take(np.lexsort((filled.track_id, filled.frame)))


def split_at_gaps(tracks: Tracks) -> tuple[Tracks, Array]:
    """The same rows with a new track after each gap, and the rows at which those tracks start."""
    order = np.lexsort((tracks.frame, tracks.track_id))
    is_same = np.diff(tracks.track_id[order]) == 0
    skips = is_same & (np.diff(tracks.frame[order]) > 1)
    track_id = np.zeros(len(tracks), np.int64)
    track_id[order[1:]] = np.cumsum(skips | ~is_same)
    return replace(tracks, track_id=track_id), order[1:][skips]


def in_frames(points: Points, frame_numbers: Array | None) -> Points:
    """`points` with the user's frame numbers."""
    return points if frame_numbers is None else replace(points, frame=frame_numbers[points.frame])
