"""Finding the separator and the header of a text table."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from trackbench.errors import InputError
from trackbench.io.files import open_text, quoted
from trackbench.io.limits import MAX_COLUMNS, check_limit
from trackbench.io.tables.cells import marks_shown, possible_marks
from trackbench.io.tables.columns import Columns, count_known
from trackbench.io.tables.mot import mot_header

# In order of preference. A space stands for any run of white space.
_SEPARATORS = ("\t", ";", ",", "|", " ")

# The header is looked for in this much of the start of the file.
_HEAD_CHARACTERS, _HEAD_ROWS = 1 << 18, 200

# A header names at least a frame, x and y. A title has fewer words.
_FEWEST_NAMES = 3
# Enough cells to tell a row of numbers from one of names.
_CELLS_SAMPLED = 50

# A row's last line, and its cells.
Row = tuple[int, list[str]]


class Layout(NamedTuple):
    """The data start after `header_line`. `marks` are the decimal marks that their start shows."""

    separator: str
    header: list[str]
    header_line: int
    marks: frozenset[str]


def split_rows(path: Path, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not a row of a table ({error}): check its quotes"
        ) from error


def tidy(cells: list[str]) -> list[str]:
    return [" ".join(cell.split()) for cell in cells]


def n_filled(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def find_layout(path: Path, columns: Columns) -> Layout:
    with open_text(path) as file:
        head = file.read(_HEAD_CHARACTERS)
    splits: dict[str, list[Row]] = {separator: [] for separator in _SEPARATORS}
    for separator, rows in splits.items():
        with suppress(InputError):
            rows.extend(
                itertools.islice(split_rows(path, io.StringIO(head), separator), _HEAD_ROWS)
            )
    separator, (line, header) = _by_names(splits, columns) or _by_numbers(path, splits, columns)
    check_limit(path, len(header), MAX_COLUMNS, "columns", "give a table with a row for each point")
    if separator == " " and header[0] in ("#", "%"):
        header = header[1:]
    marks = marks_shown(cell for at, cells in splits[separator] if at > line for cell in cells)
    # Semicolons are what spreadsheets use where the comma is the decimal mark.
    return Layout(separator, tidy(header), line, marks or frozenset("," * (separator == ";")))


def _by_names(splits: dict[str, list[Row]], columns: Columns) -> tuple[str, Row] | None:
    """The first row that names the most roles, if that is three or more, or all of two columns."""
    for separator, rows in splits.items():
        counts = [0 if _is_numeric(cells) else count_known(cells, columns) for _, cells in rows]
        widths = [n_filled(cells) for _, cells in rows]
        has_two_columns = sum(width > 2 for width in widths) < widths.count(2)
        if max(counts, default=0) >= (2 if has_two_columns else _FEWEST_NAMES):
            best = counts.index(max(counts))
            # A header may have been typed with another separator than the rows have.
            below = [n_filled(cells) for _, cells in rows[best + 1 :] if any(cells)]
            if max(below, default=2) > 1:
                return separator, rows[best]
    return None


def _by_numbers(path: Path, splits: dict[str, list[Row]], columns: Columns) -> tuple[str, Row]:
    """The row above the first numbers if it is as wide as they are, or else made-up names."""
    numeric = {sep: [row for row in rows if _is_numeric(row[1])] for sep, rows in splits.items()}
    separator = next((s for s in _SEPARATORS if 2 * len(numeric[s]) > len(splits[s])), None)
    separator = separator or max(_SEPARATORS, key=lambda s: len(numeric[s]))
    if not numeric[separator]:
        raise InputError(f"{path} holds no table of points: it needs the columns frame, x and y")
    line, first = numeric[separator][0]
    first = tidy(first)[: n_filled(first)]
    above = [(at, cells) for at, cells in splits[separator] if at < line]
    # A spreadsheet that did not split the header saves it as one cell.
    rejoined = [
        (at, cells[0].split() if inner == " " else cells[0].split(inner))
        for at, cells in above
        if n_filled(cells) == 1
        for inner in _SEPARATORS
    ]
    rejoined = [row for row in rejoined if n_filled(row[1]) == len(first)]
    for row in above + rejoined:
        if sum(map(bool, row[1])) >= max(len(first) - 1, _FEWEST_NAMES):
            return separator, row
    if columns.x and columns.x.isdecimal():
        return separator, (line - 1, [str(i + 1) for i in range(len(first))])
    for at, cells in above:
        if len(re.findall(r"[^\W\d]\w*", " ".join(cells))) >= _FEWEST_NAMES:
            raise InputError(
                f"{path}, line {at}: {quoted(separator.join(cells))} does not name the "
                f"{len(first)} columns below it: name each, or if this is MOTChallenge text "
                "remove the line"
            )
    if header := mot_header(first):
        return separator, (line - 1, list(header))
    raise InputError(
        f"{path} has no header, and is not MOTChallenge text: add a first line that names the "
        "columns, such as frame,track_id,x,y"
    )


def _is_numeric(cells: list[str]) -> bool:
    filled = list(filter(None, cells[:_CELLS_SAMPLED]))
    return 2 * sum(bool(possible_marks(cell)) for cell in filled) >= len(filled) >= _FEWEST_NAMES
