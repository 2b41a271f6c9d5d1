"""Movies whose frames are one line of pixels, or nearly, such as those of a line scan."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from trackbench.io.movies.stack import MOST_COLOURS, TIFF_SUFFIXES

# A frame with a shorter side has no room for a spot and the background around it.
NARROWEST_IMAGE = 8


def is_line(shape: tuple[int, ...]) -> bool:
    """Whether frames of this shape are too thin to be images, but long enough to hold spots."""
    return len(shape) == 2 and min(shape) < NARROWEST_IMAGE <= max(shape)


def holds_lines(path: Path) -> bool:
    """Whether a TIFF or .npy file's header shows such frames. No other movie is quick to ask."""
    # A damaged file is reported when it is read.
    with suppress(Exception):
        if path.suffix.lower() == ".npy":
            shape = np.load(path, "r", allow_pickle=False).shape
            return len(shape) == 3 and shape[-1] > MOST_COLOURS and is_line(shape[1:])
        if path.suffix.lower() in TIFF_SUFFIXES:
            import tifffile

            from trackbench.io.movies.tiff_pages import reading_tiff

            with reading_tiff(path), tifffile.TiffFile(path) as tiff:
                page = tiff.pages.first
                if is_line((page.imagelength, page.imagewidth)):
                    # With channels last, tifffile writes each row of an image as a page.
                    return bool(tiff.series[0].axes.removesuffix("S").endswith("YX"))
    return False
