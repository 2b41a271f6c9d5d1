"""MOTChallenge text: a box a line, and no header."""

from __future__ import annotations

import re
from collections.abc import Sequence

# Ten columns end with a position in the world. Nine, in truth files, with a class and visibility.
MOT_HEADER = ("frame", "id", "left", "top", "width", "height", "confidence", "8", "9", "10")

_WHOLE = re.compile(r"-?\d+([.,]0*)?|-?\d\.\d+e\+\d+")


def looks_like_mot(first_row: Sequence[str]) -> bool:
    return len(first_row) in (9, 10) and all(_WHOLE.fullmatch(cell) for cell in first_row[:2])


def is_mot(header: Sequence[str]) -> bool:
    return tuple(header) in (MOT_HEADER, MOT_HEADER[:9])
