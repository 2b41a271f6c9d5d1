"""Single pages of TIFF files, read so that damage is an error and never a blank frame."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from trackbench.io.files import reading
from trackbench.io.movies.micro_manager import PlaneNotes, notes_in_tags
from trackbench.io.movies.stack import truncated
from trackbench.support.arrays import Array

_DAMAGE = re.compile(
    "corrupt|invalid (page )?offset|missing|failed to re(ad|shape)"
    # The description, without which channels and slices would pass for frames.
    "|TiffTag 270 .* invalid"
)
# Neither an absent file of a set nor Micro-Manager's lost display settings harm these pixels.
_HARMLESS = re.compile("is missing files|read_micromanager_metadata")


@contextmanager
def reading_tiff(path: Path) -> Iterator[None]:
    """tifffile only logs that a file is cut short, and goes on with the frames that it found."""
    logger, log = logging.getLogger("tifffile"), BufferingHandler(capacity=10**9)
    propagate, disabled = logger.propagate, logger.disabled
    logger.propagate = logger.disabled = False
    logger.addHandler(log)
    try:
        with reading(path, "TIFF"):
            yield
    finally:
        logger.removeHandler(log)
        logger.propagate, logger.disabled = propagate, disabled
    messages = [record.getMessage() for record in log.buffer]
    if any(_DAMAGE.search(text) and not _HARMLESS.search(text) for text in messages):
        raise truncated(path)


def check_complete(path: Path, page: Any) -> None:
    """Refuse a page that is missing, or whose pixels lie beyond the end of its file."""
    if page is None:
        raise truncated(path)
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    if not 0 < end <= page.parent.filehandle.size:
        raise truncated(path)


@contextmanager
def _opened(page: Any) -> Iterator[None]:
    """tifffile leaves the other files of a set closed."""
    handle = page.parent.filehandle
    was_closed = handle.closed
    handle.open()
    try:
        yield
    finally:
        if was_closed:
            handle.close()


def read_page(page: Any) -> Array:
    """A page's pixels, in the shape that it stores them."""
    with _opened(page):
        return page.asarray()


def micro_manager_tags(page: Any) -> PlaneNotes:
    """What Micro-Manager notes with each plane of a stack."""
    with _opened(page):
        return notes_in_tags(page.aspage().tags.valueof("MicroManagerMetadata") or {})
