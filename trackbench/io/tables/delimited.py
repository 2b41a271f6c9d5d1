"""The rows of data in CSV, TSV and their kin."""

from collections.abc import Iterator
from pathlib import Path

from trackbench.errors import InputError, warn
from trackbench.io.files import open_text, quoted
from trackbench.io.tables.cells import Cells, TextColumns, is_blank, possible_marks
from trackbench.io.tables.columns import Columns, assign_roles, columns_called, stated_units
from trackbench.io.tables.layout import Layout, Row, find_layout, n_filled, split_rows, tidy
from trackbench.io.tables.mot import is_mot
from trackbench.io.tables.programs import program_of
from trackbench.support.progress import progress

_COMMENT_MARKS = ("#", "%", "//")
_TOTALS = ("total", "totals", "grand total", "sum")
# TrackMate follows its header with two more of other spellings, and one of units.
_SUBHEADERS = 3
_LONG_FILE_BYTES = 20_000_000


def read_delimited(path: Path, columns: Columns, *, need_ids: bool, extras: bool) -> Cells:
    """The table's cells. Columns without a role are kept only with `extras`."""
    layout = find_layout(path, columns)
    header = layout.header
    roles = assign_roles(path, header, columns, need_ids=need_ids)
    needed = {*roles.values(), *columns_called(header)}
    kept = range(len(header)) if extras or is_mot(header) else needed

    gathered, row_filter = TextColumns(path, kept), _RowFilter(path, layout, roles)
    with open_text(path) as file:
        is_long = path.stat().st_size > _LONG_FILE_BYTES
        source = progress(file, f"Reading {path.name}") if is_long else file
        for line, cells in row_filter.data_rows(split_rows(path, source, layout.separator)):
            gathered.add(line, cells)
    text, line_numbers = gathered.finish()

    units = stated_units(path, [header, *row_filter.subheaders], roles, text)
    return Cells(
        path, header, text, line_numbers, roles, units, layout.marks, program=program_of(header)
    )


def _is_total(label: str) -> bool:
    return label.strip(" :").casefold() in _TOTALS


class _RowFilter:
    """Lets rows of data through, and drops headings, comments and empty rows."""

    def __init__(self, path: Path, layout: Layout, roles: dict[str, int]) -> None:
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
            if line <= previous:
                continue
            if line > previous + 1:
                self._check_quotes(previous + 1, cells)
            previous = line
            usual = len(cells) == width and cells[probe][:1].isdigit()
            usual = usual and not cells[0].startswith(_COMMENT_MARKS)
            if cells and _is_total(cells[0] if usual else next(filter(None, cells), "")):
                self.notes.append((line, cells))
            elif usual or self._is_data(line, cells, started):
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
        if first.startswith(_COMMENT_MARKS) and not (is_blank(first) or (is_name and all(numbers))):
            return False
        if any(numbers):
            return True
        if tidy(cells) == self.layout.header or cells in self.subheaders:
            return False
        in_use = "".join(cells[i] for i in self.numeric if i < len(cells))
        if not started and len(self.subheaders) < _SUBHEADERS and not any(map(str.isdigit, in_use)):
            self.subheaders.append(cells)
        elif not started and len(numbers) == len(self.numeric) and n_filled(cells) > 1:
            return True
        else:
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
        if len(cells) < n_filled(self.layout.header):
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
