"""A column of times, however they are written: numbers, dates, clock times or durations."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np

from trackbench.io.tables.cells import Cells, is_blank, possible_marks
from trackbench.io.tables.columns import columns_called
from trackbench.io.tables.summer_time import on_steady_clock
from trackbench.support.arrays import Array

_DAY_S = 86_400
# Spreadsheets count days from 1900. These are the start of 1970, and the years 2000 to 2099.
_SERIAL_1970 = 25_569
_RECENT_SERIALS = (36_526, 73_051)
_STAMP = re.compile(
    r"(?P<date>.{0,30}?)[T ,_]*"
    r"(?:(?P<clock>\d+(?::\d\d?){1,2}(?:[.,]\d+)?) ?(?P<half>[AP]M)? ?"
    r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?",
    re.IGNORECASE,
)
_DURATION_DAYS = re.compile(r"(\d+) days?")
# Dates with dots always start with the day. Other separators are first made spaces.
_DATE_FORMS = (
    *("%Y %m %d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y"),
)
_FIX = "write times as numbers, or as 2024-01-31 14:05:09"


def read_times(cells: Cells, column: int, rows: Array) -> tuple[Array, Array]:
    """The times of `rows` as numbers, and as they are to be given back. Both have shape (rows,).

    Numbers keep their unit. Dates and clock times count seconds, and are given back as text.
    """
    text = np.strings.strip(cells.text[column][rows])
    first = next((cell for cell in text if not is_blank(cell)), "0")
    if possible_marks(first):
        values = cells.numbers(column)[rows]
        if (bad := ~np.isfinite(values)).any():
            raise cells.error(column, rows[bad.argmax()], "is not a time: correct the cell")
        return _on_steady_days(cells, values), values
    for dates in set(columns_called(cells.header, "date")) - {column}:
        if (stamp := _STAMP.fullmatch(first)) and not stamp["date"]:
            text = np.strings.strip(cells.text[dates][rows]) + " " + text
    distinct, seen_at, inverse = np.unique(text, return_index=True, return_inverse=True)
    seconds = _seconds(cells, column, distinct.tolist(), rows[seen_at])[inverse]
    stamp = _STAMP.fullmatch(" ".join(distinct[0].split()))
    if stamp and stamp["date"] and stamp["clock"] and not (stamp["utc"] or stamp["sign"]):
        seconds = on_steady_clock(cells.path, seconds)
    return seconds, text.astype(object)


def _on_steady_days(cells: Cells, values: Array) -> Array:
    """Numbers that could be a spreadsheet's dates are local times too."""
    first, last = _RECENT_SERIALS
    if not (first <= values.min() and values.max() < last and (values % 1).any()):
        return values
    seconds = np.round((values - _SERIAL_1970) * _DAY_S)
    return np.asarray(values + (on_steady_clock(cells.path, seconds) - seconds) / _DAY_S)


def _seconds(cells: Cells, column: int, texts: list[str], rows: Array) -> Array:
    stamps = []
    for text, row in zip(texts, rows, strict=True):
        stamp = _STAMP.fullmatch(" ".join(text.split()))
        if not text or not stamp:
            raise cells.error(column, row, f"is not a time: {_FIX}")
        stamps.append(stamp)
    clock = np.array([_clock_seconds(stamp) for stamp in stamps])
    dates = [stamp["date"] for stamp in stamps]
    if not any(dates):
        return _past_midnight(clock)

    readings = [{date: _day(date, form) for date in set(dates)} for form in _DATE_FORMS]
    days = np.array([[reading[date] for date in dates] for reading in readings])
    unread = np.isnan(days)
    if unread.any(axis=1).all():
        row = rows[unread[unread.sum(axis=1).argmin()].argmax()]
        raise cells.error(column, row, f"is not a time: {_FIX}")
    days = days[~unread.any(axis=1)]
    # Within one day it does not matter which number is the month.
    if (differ := np.ptp(days - days[:, :1], axis=0) > 0).any():
        raise cells.error(
            column, rows[differ.argmax()], f"could start with the day or the month: {_FIX}"
        )
    return np.asarray(days[0] * _DAY_S + clock)


def _day(date: str, form: str) -> float:
    """Days since 1970, or NaN if the date is not of this form."""
    if duration := _DURATION_DAYS.fullmatch(date):
        return float(duration[1])
    with suppress(ValueError):
        return (datetime.strptime(re.sub("[-/, ]+", " ", date), form) - datetime(1970, 1, 1)).days
    return np.nan


def _clock_seconds(stamp: re.Match[str]) -> float:
    if not stamp["clock"]:
        return 0.0
    parts = [float(part) for part in stamp["clock"].replace(",", ".").split(":")]
    if len(parts) == 2:
        # Spreadsheets and stopwatches show minutes and seconds as 05:09.3.
        parts = [0, *parts] if re.search("[.,]", stamp["clock"]) else [*parts, 0]
    hours, minutes, seconds = parts
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"].upper() == "PM")
    if stamp["sign"]:
        ahead = 60 * int(stamp["hours"]) + int(stamp["minutes"] or 0)
        minutes -= ahead if stamp["sign"] == "+" else -ahead
    return 3600 * hours + 60 * minutes + seconds


def _past_midnight(clock: Array) -> Array:
    """Clock times with a pause of over half a day are those of a recording across midnight."""
    ordered = np.sort(clock)
    pauses = np.diff(ordered, append=ordered[-1])
    if ordered[-1] >= _DAY_S or pauses.max() <= _DAY_S / 2:
        return clock
    return np.asarray(clock + _DAY_S * (clock <= ordered[pauses.argmax()]))
