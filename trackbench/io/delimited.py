"""CSV, TSV and their kin: finding the separator, the header and the rows of data."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from trackbench.errors import InputError
from trackbench.io.cells import Cells, TextColumns, is_blank, possible_marks
from trackbench.io.columns import Columns, assign_roles, count_known, length_unit, plain
from trackbench.io.files import open_text, quoted, warn
from trackbench.io.limits import MAX_COLUMNS, MAX_ROWS, check_limit
from trackbench.io.mot import mot_header
from trackbench.io.units import is_pixels, micrometres
from trackbench.progress import progress

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT_MARKS = ("#", "%", "//")

# The header is looked for in this much of the start of the file.
_HEAD_CHARACTERS, _HEAD_ROWS = 1 << 18, 200
_CELLS_PER_BATCH = 100_000

Row = tuple[int, list[str]]


class _Layout(NamedTuple):
    """`header_line` is 0 for a table without a header."""

    separator: str
    header: list[str]
    header_line: int


def read_delimited(path: Path, columns: Columns, *, need_ids: bool, extras: bool) -> Cells:
    """The table's cells. Columns without a role are kept only with `extras`."""
    with open_text(path) as file:
        head = file.read(_HEAD_CHARACTERS)
    layout = _find_layout(path, head, columns)
    header = layout.header
    check_limit(path, len(header), MAX_COLUMNS, "columns", "give a table with a row a point")
    roles = assign_roles(path, header, columns, need_ids=need_ids)
    everything = extras or not layout.header_line
    unit_columns = [i for i, name in enumerate(header) if plain(name) == "unit"]
    kept = range(len(header)) if everything else {*roles.values(), *unit_columns}

    gathered, sieve = TextColumns(kept), _Sieve(path, layout, roles)
    with open_text(path) as file:
        rows = sieve.data_rows(_rows(path, file, layout.separator))
        size = _CELLS_PER_BATCH // len(header)
        batches = iter(lambda: list(itertools.islice(rows, size)), [])
        is_long = path.stat().st_size > 20e6
        for batch in progress(batches, f"Reading {path.name}") if is_long else batches:
            lines, cells = zip(*batch, strict=True)
            gathered.extend(cells, lines)
            check_limit(path, gathered.n_rows, MAX_ROWS, "or more rows", "split it by frame")
    text, line_numbers = gathered.finish()
    usual_mark = "," if layout.separator == ";" else None
    found = Cells(path, header, text, line_numbers, roles, usual_mark=usual_mark)
    in_cells = [f"({cell})" for i in unit_columns for cell in text[i][:1]]
    return replace(found, unit=_unit(found, sieve.subheaders, in_cells))


def _rows(path: Path, lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Each row with the number of its last line."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not a row of a table ({error}): check its quotes"
        ) from error


def _is_numeric(cells: list[str]) -> bool:
    return sum(bool(possible_marks(cell)) for cell in cells[:50]) >= 3


def _find_layout(path: Path, head: str, columns: Columns) -> _Layout:
    """The header is the row that names most roles, of those just above the first numbers."""
    best, best_score, widest = None, (0, 0), (" ", 0, list[str]())
    for separator in _SEPARATORS:
        above: list[Row] = []
        try:
            for line, cells in itertools.islice(
                _rows(path, io.StringIO(head), separator), _HEAD_ROWS
            ):
                if _is_numeric(cells) and not count_known(cells, columns) >= 3:
                    if not widest[2] or (line < widest[1] and separator != " "):
                        widest = (separator, line, cells)
                    if any(count_known(row, columns) >= 3 for _, row in above):
                        break
                elif any(cells):
                    above.append((line, cells))
        except InputError:
            continue
        for line, cells in above:
            score = (min(count_known(cells, columns), 3), separator != " ")
            if len(cells) >= 3 and score > best_score and (score[0] >= 3 or separator != " "):
                best, best_score = _Layout(separator, _tidy(cells), line), score
    return best or _without_header(path, columns, *widest[::2])


def _tidy(cells: list[str]) -> list[str]:
    names = [" ".join(cell.split()) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _without_header(path: Path, columns: Columns, separator: str, first: list[str]) -> _Layout:
    first = _tidy(first)
    if not first:
        raise InputError(f"{path} holds no table: give one with the columns frame, x and y")
    if columns.x and columns.x.isdecimal():
        return _Layout(separator, [str(i + 1) for i in range(len(first))], 0)
    if header := mot_header(first):
        return _Layout(separator, list(header), 0)
    raise InputError(
        f"{path} has no header, and is not MOTChallenge text: add a first line that names the "
        "columns, such as frame,track_id,x,y"
    )


class _Sieve:
    """Lets rows of data through, and drops headings, comments and empty rows."""

    def __init__(self, path: Path, layout: _Layout, roles: dict[str, int]) -> None:
        self.path, self.layout = path, layout
        self.numeric = [i for role, i in roles.items() if role != "id"]
        self.n_needed = max(roles.values()) + 1
        self.subheaders: list[list[str]] = []
        self.notes: list[Row] = []
        self.short: list[int] = []

    def data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, probe = len(self.layout.header), self.numeric[0]
        previous, started = self.layout.header_line, False
        for line, cells in rows:
            if line <= self.layout.header_line:
                continue
            if line > previous + 1:
                self._check_quotes(previous + 1, cells)
            previous = line
            usual = len(cells) == width and cells[probe][:1].isdigit() and cells[0][:1] != "#"
            if usual or self._is_data(line, cells, started):
                started = True
                yield line, cells if usual else self._fitted(line, cells)
        self._report()

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        for cell in cells:
            swallowed = cell.partition("\n")[2]
            if swallowed.count(self.layout.separator) >= len(self.layout.header) - 1:
                raise InputError(f"{self.path}, line {line}: a quote is not closed: remove it")

    def _is_data(self, line: int, cells: list[str], started: bool) -> bool:
        if all(map(is_blank, cells)) or not "".join(cells).strip("\x1a \t"):
            return False
        first = cells[0].strip()
        is_name = 0 not in self.numeric and len(cells) >= self.n_needed
        numbers = [bool(possible_marks(cells[i])) for i in self.numeric if i < len(cells)]
        if first.startswith(_COMMENT_MARKS) and not (is_name and all(numbers)):
            return False
        if any(numbers):
            return True
        if not started:
            self.subheaders.append(cells)
        elif _tidy(cells) != self.layout.header and cells not in self.subheaders:
            self.notes.append((line, cells))
        return False

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.layout.header)
        if len(cells) < self.n_needed or any(cell.strip() for cell in cells[width:]):
            cause = "a separator inside a value" if len(cells) > width else "a file cut short"
            raise InputError(
                f"{self.path}, line {line}: {len(cells)} cells where the table has {width} "
                f"columns: look for {cause}"
            )
        if len(cells) < width:
            self.short.append(line)
        return cells + [""] * (width - len(cells))

    def _report(self) -> None:
        if self.notes:
            line, cells = self.notes[0]
            warn(
                f"{self.path}: left out {len(self.notes):,} row(s) without a frame or a position, "
                f"the first on line {line} ({quoted(' '.join(cells).strip())})"
            )
        if self.short:
            warn(
                f"{self.path}: {len(self.short):,} row(s) have too few cells, the first on line "
                f"{self.short[0]}; the last columns are taken to be the ones missing"
            )


def _unit(cells: Cells, subheaders: list[list[str]], in_cells: list[str]) -> str | None:
    """The unit of length, from the axes' names, a row of units or a column of them."""
    axes = [cells.roles[axis] for axis in "xyz" if axis in cells.roles]
    labels = [row[i] for row in (cells.header, *subheaders) for i in axes if i < len(row)]
    units = [unit for label in (*labels, *in_cells) if (unit := length_unit(label))]
    if len({(micrometres(unit), is_pixels(unit)) for unit in units}) > 1:
        raise InputError(
            f"{cells.path} has its axes in different units ({', '.join(units)}): convert them"
        )
    return units[0] if units else None
