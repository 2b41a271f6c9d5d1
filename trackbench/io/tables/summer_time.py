"""Local times that cross the start or the end of summer time, and state no time zone."""

from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from trackbench.errors import warn
from trackbench.support.arrays import Array

_HOUR_S = 3600
# How near a pause must be to one interval and an hour, as a share of the interval.
_TOLERANCE = 0.25
# An hour that came twice has twice the rows of those around it. This many times is suspect,
_CROWDED = 1.6
# if those have enough rows that it is not chance.
_FEWEST_ROWS = 8
_FIX = "write the times in UTC, or with their zone, as in 02:00+01:00"


def on_steady_clock(path: Path, seconds: Array) -> Array:
    """Local times, with the hour put right where the clocks changed during the recording.

    `seconds` has each row's time since 1970 in the file's order, and the result is alike.
    """
    return _without_skipped_hour(path, _with_repeated_hour(path, seconds))


def _with_repeated_hour(path: Path, seconds: Array) -> Array:
    hours = (seconds // _HOUR_S).astype(np.int64)
    backwards = np.flatnonzero(np.diff(seconds) < 0)
    # Only rows that are otherwise in order show which of them came after the change.
    if len(backwards) == 1:
        last = backwards[0]
        if hours[last] == hours[last + 1] and _clocks_move(hours[last], by_hours=-1):
            warn(
                f"{path}: its clock runs backwards at the end of summer time, in the hour from "
                f"{_written(hours[last])}, which is allowed for"
            )
            return np.asarray(seconds + _HOUR_S * (np.arange(len(seconds)) > last))
    distinct, counts = np.unique(hours, return_counts=True)
    around = np.maximum(counts[:-2], counts[2:])
    for hour in distinct[1:-1][(counts[1:-1] > _CROWDED * around) & (around >= _FEWEST_ROWS)]:
        if _clocks_move(hour, by_hours=-1):
            warn(
                f"{path}: the hour from {_written(hour)} seems to come twice, at the end of summer "
                f"time, and tracks will break there: {_FIX}"
            )
            break
    return seconds


def _without_skipped_hour(path: Path, seconds: Array) -> Array:
    distinct = np.unique(seconds)
    pauses = np.diff(distinct)
    if len(pauses) < 3:
        return seconds
    interval = np.median(pauses)
    fits = np.abs(pauses - _HOUR_S - interval) < _TOLERANCE * min(interval, _HOUR_S)
    # Where many pauses are this long, they belong to the recording.
    if fits.sum() != 1:
        return seconds
    before = distinct[fits.argmax()]
    hour = int(before // _HOUR_S) + 1
    if not _clocks_move(hour, by_hours=1):
        return seconds
    warn(
        f"{path}: its clock skips the hour from {_written(hour)}, at the start of summer time, "
        "which is allowed for"
    )
    return np.asarray(seconds - _HOUR_S * (seconds > before))


def _start_of(hour: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(hours=int(hour))


def _written(hour: int) -> str:
    return f"{_start_of(hour):%Y-%m-%d %H:%M}"


def _clocks_move(hour: int, by_hours: int) -> bool:
    """Whether some time zone skips (1) or repeats (-1) this local `hour`, counted from 1970."""
    earlier = _start_of(hour)
    later = earlier.replace(fold=1)
    for zone in map(ZoneInfo, available_timezones()):
        before, after = (zone.utcoffset(time) or timedelta() for time in (earlier, later))
        if after - before == timedelta(hours=by_hours):
            return True
    return False
