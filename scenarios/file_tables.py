"""The tables of `scenario=file`: detections to track, and the truth of them or of a movie."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackbench.data import (
    CLUTTER,
    Conventions,
    Detections,
    Movie,
    Observations,
    Points,
    Projection,
    Scene,
    Tracks,
)
from trackbench.errors import InputError, warn
from trackbench.io import Columns, PointTable, read_table
from trackbench.io.limits import MAX_FRAMES, check_limit
from trackbench.io.tables.mot import is_mot
from trackbench.io.tables.projections import LocalMetres, depth_in_other_unit
from trackbench.io.tables.reader import Source, check_named_columns
from trackbench.io.tables.truth import in_pixels, side_by_side, without_ignored
from trackbench.io.units import DEGREES, micrometres
from trackbench.support.arrays import Array
from trackbench.support.rows import ranges

# No tracker bridges this many empty frames, so a longer gap need not be walked through.
LONGEST_GAP = 100
# A point is of another target than the next row if one of this many rows is this much nearer.
_ROWS_AHEAD, _OTHER_TARGET = 20, 4.0


@dataclass(frozen=True)
class TableFiles:
    """The settings of `File` that bear on tables."""

    truth: str | None
    columns: Columns
    n_frames: int | None
    pixel_size_um: float | None
    frame_time_s: float | None = None

    def truth_of(self, movie: Movie) -> Tracks | None:
        """The true tracks in the movie's pixels and frames."""
        table = self._read_truth()
        if table is None:
            return None
        check_named_columns(self.columns, table)
        return self._in_frames(in_pixels(without_ignored(table), movie), np.arange(movie.n_frames))

    def scene_of(self, source: Source, fixed: Mapping[str, Any]) -> Scene:
        """The scene of a table of detections. `fixed` holds the values not to calibrate."""
        table = read_table(source, self.columns, with_ids=False)
        true_table = self._read_truth()
        check_named_columns(self.columns._replace(id=None), table, *filter(None, [true_table]))
        annotations = None
        if true_table:
            true_table, table = side_by_side(true_table, table, self.pixel_size_um)
            # A track on one of MOTChallenge's distractors is neither right nor wrong.
            annotations = true_table.tracks if is_mot(true_table.header) else None
            true_table = without_ignored(true_table)
        numbers = _frame_numbers(table)[: self.n_frames]
        points = table.points.take(table.points.frame <= numbers[-1])
        _warn_if_unsynchronised(table)
        projection = _projection(table, points)
        detections = _as_seen_by_trackers(_projected(points, projection), numbers)
        truth = None
        if true_table:
            truth = _projected(self._in_frames(true_table.tracks, numbers), projection)
        times = table.times.of(numbers) if table.times else None
        frame_times = table.times.in_intervals(numbers) if table.times else None
        conventions = Conventions(table.unit, table.origin, table.first_frame, projection, times)
        return Scene(
            Observations.to_calibrate(
                len(numbers), detections=detections, frame_times=frame_times, fixed=fixed
            ),
            truth,
            _origin(points, true_table),
            frame_numbers=numbers,
            conventions=self._with_scale(conventions, table, numbers),
            annotations=annotations,
        )

    def _with_scale(self, given: Conventions, table: PointTable, numbers: Array) -> Conventions:
        """With the lengths and times that the settings give, if they give either."""
        if not (self.pixel_size_um or self.frame_time_s):
            return given
        stated_um = micrometres("m" if table.unit == DEGREES else table.unit)
        if stated_um and self.pixel_size_um and self.truth is None:
            warn(f"scenario.pixel_size_um has no effect: {table.path} is in {table.unit}")
        unit_um = stated_um or self.pixel_size_um or table.pixel_size_um
        # A table of every tenth frame has rows ten frame times apart.
        is_numbered = table.times is None or table.times.numbered
        step = int(np.diff(numbers).min()) if is_numbered else 1
        interval_s = self.frame_time_s and self.frame_time_s * step
        return replace(given, unit_um=unit_um, frame_time_s=interval_s)

    def _read_truth(self) -> PointTable | None:
        if self.truth is None:
            return None
        return read_table(self.truth, self.columns, extras=False)

    def _in_frames(self, truth: Tracks, numbers: Array) -> Tracks:
        inside = np.isin(truth.frame, numbers)
        expected = inside | ((truth.frame > numbers[-1]) & (len(numbers) == self.n_frames))
        tracked = f"the frames that are tracked ({numbers[0]} to {numbers[-1]})"
        if len(truth) and not inside.any():
            raise InputError(f"{self.truth} has no rows in {tracked}: number its frames alike")
        if not expected.all():
            warn(
                f"{self.truth}: {np.sum(~expected):,} rows lie outside {tracked} and are not "
                "scored; check that its frames are numbered alike"
            )
        return truth.take(inside)


def _frame_numbers(table: PointTable) -> Array:
    """The table's number for each frame that a tracker sees, empty ones included."""
    present = np.unique(table.points.frame)
    if len(present) < 2:
        held = "a single frame" if len(present) else "no rows"
        raise InputError(
            f"{table.path} has {held}: tracking needs detections in two or more frames"
        )
    step = np.gcd.reduce(np.diff(present))
    steps = np.diff(present) // step
    if steps.max() > LONGEST_GAP + 1:
        warn(
            f"{table.path} has no rows for a long time after frame {present[steps.argmax()]}: "
            f"such gaps count as {LONGEST_GAP} empty frames"
        )
    counts = np.append(np.minimum(steps, LONGEST_GAP + 1), 1)
    check_limit(table.path, counts.sum(), MAX_FRAMES, "frames", "check its frame column")
    latest, since = ranges(0, counts)
    return np.asarray(present[latest] + step * since)


def _warn_if_unsynchronised(table: PointTable) -> None:
    """Targets that each report at their own times fill a frame each, and no tracker links those."""
    points = table.points
    if not table.times or table.times.numbered or len(points) < 2 * _ROWS_AHEAD:
        return
    if np.median(np.unique(points.frame, return_counts=True)[1]) > 1:
        return
    position = points.position[np.argsort(points.frame)]
    lags = range(1, _ROWS_AHEAD + 1)
    ahead = [np.roll(position, -lag, axis=0) - position for lag in lags]
    distances = np.linalg.norm(ahead, axis=2)[:, :-_ROWS_AHEAD]
    if np.median(distances[0]) > _OTHER_TARGET * np.median(distances.min(axis=0)):
        warn(
            f"{table.path}: its targets seem to be seen each at its own times, so most frames hold "
            "one point and tracks will break: round the times to the interval of one target"
        )


def _projection(table: PointTable, points: Detections) -> Projection | None:
    if table.unit == DEGREES:
        return LocalMetres.around(points.position)
    scaled = depth_in_other_unit(points)
    if scaled:
        warn(
            f"{table.path}: steps in z are about {scaled.ratio:g} times those in x and y, as if z "
            "were in another unit. z is divided by that to track and score, and written as it came"
        )
    return scaled


def _projected(points: Points, projection: Projection | None) -> Points:
    if projection is None or not len(points):
        return points
    return replace(points, position=projection.forward(points.position))


def _origin(points: Detections, truth: PointTable | None) -> Array | None:
    """The true id of each detection, where that is known.

    A column `origin` may hold it, as in an exported scene, or the truth may label the detections.
    """
    origin = points.columns.get("origin")
    if origin is None:
        return _labelled_by(truth.tracks, points) if truth else None
    if truth and not np.isin(origin, [CLUTTER, *truth.tracks.track_id]).all():
        return None
    return origin


def _labelled_by(truth: Tracks, points: Detections) -> Array | None:
    """Each detection's id, if every row of the truth in their frames is exactly one of them."""
    truth = truth.take(truth.frame <= points.frame.max(initial=0))
    if not len(truth) or truth.position.shape[1] != points.position.shape[1]:
        return None
    rows = np.vstack([np.column_stack([part.frame, part.position]) for part in (truth, points)])
    place = np.unique(rows, axis=0, return_inverse=True)[1]
    true, detected = place[: len(truth)], place[len(truth) :]
    # Two rows at one place could be given either id.
    for side in (true, detected):
        if np.any(np.bincount(side, minlength=len(rows))[true] != 1):
            return None
    ids = np.full(len(rows), CLUTTER)
    ids[true] = truth.track_id
    return None if CLUTTER in truth.track_id else ids[detected]


def _as_seen_by_trackers(points: Detections, numbers: Array) -> Detections:
    """Frames counted from 0, and only the features that are complete and tell no truth."""
    features = {
        name: values
        for name, values in points.columns.items()
        if name not in ("origin", "detection") and np.isfinite(values).all()
    }
    return replace(points, frame=np.searchsorted(numbers, points.frame), columns=features)
