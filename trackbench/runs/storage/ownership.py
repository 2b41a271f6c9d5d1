"""Which files in a folder a command has written, and so may replace. The rest are the user's."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from trackbench.errors import InputError
from trackbench.runs.storage.atomic import move_files, staging, write_json
from trackbench.support.interrupts import deferring_interrupts


@dataclass(frozen=True)
class OwnFiles:
    """The files that `writer`, such as "a report", has listed in the file `index` of `folder`.

    Names are paths from the folder. Those in `implied` are its own wherever the index exists.
    """

    folder: Path
    index: str
    writer: str
    implied: tuple[str, ...] = ()

    def listed(self) -> set[str]:
        """The names that it has written here."""
        try:
            return {*map(str, json.loads((self.folder / self.index).read_bytes())), *self.implied}
        except (OSError, ValueError, TypeError):
            return set()

    def refuse_foreign(self, names: Iterable[str]) -> None:
        """Raise if a file of any of these names is there, and is not its own."""
        for name in sorted(set(names) - self.listed()):
            if (path := self.folder / name).exists():
                raise InputError(
                    f"{path} exists and is not from {self.writer}: choose another out="
                )

    def replace_with(self, staged: Path, last: str) -> None:
        """Move the files in `staged` here, `last` at the end, and remove its own older ones."""
        names = _files_in(staged, "**/*")
        self.refuse_foreign(names)
        # Only names that are found in the folder are deleted, whatever the index says.
        earlier = self.listed() & (_files_in(self.folder, "*") | _files_in(self.folder, "*/*"))
        with deferring_interrupts():
            # Listed before they arrive, so that a kill leaves none that looks like the user's.
            self._list(earlier | names)
            move_files(staged, self.folder, last)
            for name in earlier - names:
                (self.folder / name).unlink(missing_ok=True)
            self._list(names)

    def _list(self, names: set[str]) -> None:
        with staging(self.folder) as staged:
            write_json(staged / self.index, sorted(names))
            (staged / self.index).replace(self.folder / self.index)


def _files_in(folder: Path, pattern: str) -> set[str]:
    return {path.relative_to(folder).as_posix() for path in folder.glob(pattern) if path.is_file()}
