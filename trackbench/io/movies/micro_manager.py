"""What Micro-Manager notes about a plane, and how its version 1.4 names separate image files."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from trackbench.io.movies.scale import positive

SOURCE = "the Micro-Manager metadata"
# As in img_000000012_GFP_003: the frame, the channel's name and the slice.
SEPARATE_FILE = re.compile(r"img_[0-9]{9}_(?P<channel>.*)_(?P<slice>[0-9]{3})")


class PlaneNotes(NamedTuple):
    """Any of these may be missing. `channel` is the channel's number in the acquisition."""

    pixel_size_um: float | None = None
    slice_spacing_um: float | None = None
    stamp_s: float | None = None
    channel: int | None = None


def notes_in_tags(tags: Mapping[str, Any]) -> PlaneNotes:
    """The notes among a plane's JSON `tags`. Version 1.4 writes some numbers as text."""
    elapsed = tags.get("ElapsedTime-ms")
    channel = tags.get("ChannelIndex")
    summary = tags.get("Summary") or {}
    return PlaneNotes(
        pixel_size_um=positive(tags.get("PixelSizeUm") or summary.get("PixelSize_um")),
        slice_spacing_um=positive(abs(float(summary.get("z-step_um") or 0))),
        stamp_s=None if elapsed is None else float(elapsed) * 1e-3,
        channel=None if channel is None else int(channel),
    )


def notes_in_text(text: str) -> PlaneNotes:
    """The notes in an ImageJ file's info or in a slice's label, which may hold anything else."""
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        # A label has the name of the slice's file on its first line.
        tags, _ = json.JSONDecoder().raw_decode(text, text.index("{"))
        return notes_in_tags(tags)
    return PlaneNotes()


def notes_in_imagej(metadata: Mapping[str, Any]) -> list[PlaneNotes]:
    """The notes of each page of an ImageJ file with this `metadata`, or of none.

    A separate image has them as its info. ImageJ makes those the labels of a stack that it joins.
    """
    n_pages = metadata.get("images", 1)
    texts = [metadata.get("Info", "")] if n_pages == 1 else metadata.get("Labels", [])
    notes = [notes_in_text(text) for text in texts]
    return notes if len(notes) == n_pages and notes[0] != PlaneNotes() else []
