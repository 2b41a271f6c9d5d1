"""Writing so that no reader, and no later command, meets half a file or half a run."""

import errno
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from trackbench.errors import InputError

# Readers pass over whatever starts with this.
UNFINISHED = ".unfinished-"
# An unfinished folder this old belongs to a command that was killed.
ABANDONED_AFTER_S = 7 * 24 * 3600
# Ends the warning about a file that a run has done without.
NO_ROOM = "there is no room on the disk"


def is_disk_full(error: BaseException) -> bool:
    """Whether a write failed for want of room, or for a limit on it."""
    full = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return isinstance(error, OSError) and error.errno in full


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be made ({error.strerror}): choose another out="
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} cannot be written to: choose another out=")


@contextmanager
def staging(parent: Path) -> Iterator[Path]:
    """A hidden folder in `parent`, removed afterwards unless it was renamed."""
    make_folder(parent)
    folder = parent / f"{UNFINISHED}{uuid.uuid4().hex}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{UNFINISHED}*"):
        with suppress(FileNotFoundError):
            if time.time() - folder.stat().st_mtime > ABANDONED_AFTER_S:
                shutil.rmtree(folder, ignore_errors=True)


def flush(folder: Path) -> None:
    """Put the files on disk before a rename says that they are whole."""
    for path in folder.iterdir():
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def move_files(staged: Path, target: Path, last: str) -> None:
    """Move a tree of files into place one by one, and at the end the file named `last`."""
    files = [path for path in staged.rglob("*") if path.is_file()]
    for path in sorted(files, key=lambda path: path == staged / last):
        destination = target / path.relative_to(staged)
        destination.parent.mkdir(parents=True, exist_ok=True)
        path.replace(destination)


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
