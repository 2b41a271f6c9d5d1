"""Where compiled code is kept between runs."""

import os
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

# The first byte of a zlib stream, which is how JAX packs an entry unless zstandard is installed.
_ZLIB_START = b"\x78"


@cache
def cache_folder() -> Path | None:
    """`$TRACKBENCH_CACHE` or the user's cache folder; None where it cannot be written."""
    folder = Path(os.environ.get("TRACKBENCH_CACHE") or user_cache_path("trackbench"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def drop_truncated_entries(folder: Path) -> None:
    """Delete the entries of JAX's cache in `folder` that a kill or a full disk has cut short.

    JAX would warn of such an entry in every run, and never replace it. Only entries that changed
    since the last call are read.
    """
    stamp = folder / "checked"
    with suppress(OSError):
        checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
        stamp.touch()
        for entry in os.scandir(folder):
            with suppress(OSError):
                if entry.name.endswith("-cache") and entry.stat().st_mtime_ns >= checked:
                    _drop_if_truncated(Path(entry))


def _drop_if_truncated(entry: Path) -> None:
    packed = entry.read_bytes()
    if packed[:1] in (b"", _ZLIB_START):
        try:
            zlib.decompress(packed)
        except zlib.error:
            entry.unlink()
