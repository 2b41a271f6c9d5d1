"""MOTChallenge text: a box a line, and no header."""

import re
from collections.abc import Sequence

from trackbench.data import Tracks

_BOX = ("frame", "id", "left", "top", "width", "height", "confidence")

# By the number of columns. Ten end with a position in the world, which boxes leave at -1.
_HEADERS = {7: _BOX, 9: (*_BOX, "class", "visibility"), 10: (*_BOX, "8", "9", "10")}

_PEDESTRIAN = 1

_WHOLE = re.compile(r"-?\d+([.,]0*)?|-?\d\.\d+e\+\d+")


def mot_header(first_row: Sequence[str]) -> tuple[str, ...] | None:
    """Names for the columns, if a row without a header is MOTChallenge's."""
    if not all(_WHOLE.fullmatch(cell) for cell in first_row[:2]):
        return None
    # Seven numbers could be anything, unless the id of -1 marks them as detections.
    if len(first_row) == 7 and first_row[1] != "-1":
        return None
    return _HEADERS.get(len(first_row))


def is_mot(header: Sequence[str]) -> bool:
    return tuple(header) in _HEADERS.values()


def scored_boxes(truth: Tracks) -> Tracks:
    """The true boxes that count, as in TrackEval: pedestrians whose confidence is not 0.

    A file without any pedestrian only borrows the format, and all its classes count.
    """
    counts = truth.columns["confidence"] != 0
    if "class" in truth.columns and (truth.columns["class"] == _PEDESTRIAN).any():
        counts &= truth.columns["class"] == _PEDESTRIAN
    return truth.take(counts)
