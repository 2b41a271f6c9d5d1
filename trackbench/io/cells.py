"""A table's cells as text, and the numbers in them however they are spelt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from trackbench.arrays import Array
from trackbench.errors import InputError
from trackbench.io.files import quoted

TEXT = np.dtypes.StringDType()

_BLANKS = frozenset(["", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "<na>", "missing"])
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_SPACES = " '’\u00a0\u2009\u202f"


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _SPACES),
    ",": str.maketrans(",", ".", "." + _SPACES),
}

# How many rows of each column are looked at to tell the decimal mark.
_SAMPLE = 2000


def _trimmed(cell: str) -> str:
    return cell.strip().replace("−", "-")


def is_blank(cell: str) -> bool:
    return cell.strip().casefold() in _BLANKS


def possible_marks(cell: str) -> set[str]:
    """The decimal marks under which a cell is a number: both for 12 and for 1,234."""
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_trimmed(cell))}


class TextColumns:
    """Gathers rows into compact columns, a batch at a time."""

    def __init__(self, kept: Iterable[int]) -> None:
        self.batches: dict[int, list[Array]] = {column: [np.empty(0, TEXT)] for column in kept}
        self.lines = [np.empty(0, int)]
        self.n_rows = 0

    def extend(self, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        for column, batches in self.batches.items():
            batches.append(np.array([row[column] for row in rows], TEXT))
        self.lines.append(np.array(lines, int))
        self.n_rows += len(rows)

    def finish(self) -> tuple[dict[int, Array], Array]:
        columns = {i: np.concatenate(self.batches.pop(i)) for i in list(self.batches)}
        return columns, np.concatenate(self.lines)


@dataclass(frozen=True, eq=False)
class Cells:
    """Columns of text, by their place in `header`, with the file's line for each row.

    `roles` says which column is the frame, the id and so on. `usual_mark` settles a table whose
    numbers could be read with either decimal mark. `edges` pairs the rows that are linked, in a
    format whose tracks can split and merge.
    """

    path: Path
    header: Sequence[str]
    text: Mapping[int, Array]
    lines: Array
    roles: Mapping[str, int] = field(default_factory=dict)
    unit: str | None = None
    usual_mark: str | None = None
    edges: Array | None = None

    def error(self, column: int, row: int, problem: str) -> InputError:
        value, name = quoted(self.text[column][row]), quoted(self.header[column])
        return InputError(f"{self.path}, line {self.lines[row]}: {value} in {name} {problem}")

    def numbers(self, column: int) -> Array:
        """The column as floats, with NaN where a cell is blank."""
        text = self.text[column]
        if self.decimal_mark == "." and not (np.strings.find(text, "_") >= 0).any():
            try:
                return text.astype(float)
            except ValueError:
                pass
        return np.fromiter((self._number(column, *pair) for pair in enumerate(text)), float)

    def _number(self, column: int, row: int, cell: str) -> float:
        cell, mark = _trimmed(cell), self.decimal_mark
        if _PATTERNS[mark].fullmatch(cell):
            return float(cell.translate(_TO_PYTHON[mark]))
        if is_blank(cell) or cell.lstrip("+-").casefold() in ("inf", "infinity"):
            return np.nan
        if possible_marks(cell):
            raise self.error(
                column, row, f"does not use {mark!r} for decimals as other cells do: use one mark"
            )
        raise self.error(column, row, "is not a number: correct the cell, or remove the row")

    @cached_property
    def decimal_mark(self) -> str:
        """The mark that the numbers show. The columns in use are asked first."""
        used = [column for role, column in self.roles.items() if role != "id"]
        with_comma = {i: np.flatnonzero(np.strings.find(self.text[i], ",") >= 0) for i in used}
        samples = [self.text[i][:_SAMPLE] for i in used]
        samples += [self.text[i][rows[:_SAMPLE]] for i, rows in with_comma.items()]
        samples += [self.text[i][:_SAMPLE] for i in self.text if i not in used]
        for sample in samples:
            for cell in sample:
                if len(marks := possible_marks(cell)) == 1:
                    return marks.pop()
        doubtful = [(i, rows[0]) for i, rows in with_comma.items() if len(rows)]
        doubtful = [(i, row) for i, row in doubtful if possible_marks(self.text[i][row])]
        if doubtful and not self.usual_mark:
            raise self.error(
                *doubtful[0], "could be decimal or in thousands: save numbers in the form 1234.5"
            )
        return self.usual_mark if doubtful and self.usual_mark else "."
