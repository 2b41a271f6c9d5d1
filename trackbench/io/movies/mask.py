"""The part of a movie to track in, from a mask image or ImageJ's regions of interest (ROIs)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trackbench.data import Movie
from trackbench.errors import InputError
from trackbench.io.files import PathLike, existing, first_bytes, reading
from trackbench.support.arrays import Array

# How a .roi file and a RoiSet.zip start, and a TIFF in either byte order.
_ROI_MARKS, _TIFF_MARKS = (b"Iout", b"PK"), (b"II", b"MM")
# JPEG spreads an edge's ripples over its block of 8 x 8 pixels, so this far to either side.
_RIPPLE_REACH = 7
# The highest grey level to which it rounds a black block.
_NEARLY_BLACK = 8


def masked(movie: Movie, path: PathLike) -> Movie:
    """`movie` with NaN in the pixels that the mask at `path` leaves out."""
    inside = read_mask(path, tuple(movie.shape))
    return replace(movie, read=lambda frame: np.where(inside, movie.read(frame), np.float32("nan")))


def read_mask(path: PathLike, shape: tuple[int, ...]) -> Array:
    """The pixels (rows, columns) that are not zero in an image, or that lie in any ROI.

    They hold for every slice of a volume, unless the image is a stack of the volume's `shape`.
    """
    file = existing(path)
    with reading(file, "mask image or ImageJ ROI"):
        if first_bytes(file, 4).startswith(_ROI_MARKS):
            from trackbench.io.movies.roi import roi_mask

            inside = roi_mask(file, shape[-2:])
        else:
            inside = _image_mask(file, shape)
    if not inside.any():
        raise InputError(f"{file} leaves no pixel of the movie: mark the region to track in")
    return inside


def _image_mask(file: Path, shape: tuple[int, ...]) -> Array:
    is_tiff = first_bytes(file, 2) in _TIFF_MARKS
    pixels, is_lossy = _tiff_pixels(file) if is_tiff else _picture_pixels(file)
    if np.squeeze(pixels).shape == tuple(size for size in shape[-2:] if size > 1):
        pixels = pixels.reshape(shape[-2:])
    if pixels.shape[:-1] == shape[-2:] and pixels.shape != shape and pixels.shape[-1] <= 4:
        pixels = _as_grey(pixels)
    if pixels.shape not in (shape, shape[-2:]):
        found, wanted = (" x ".join(map(str, sizes)) for sizes in (pixels.shape, shape))
        raise InputError(f"the mask {file} is {found}: give one image of {wanted}, like the frames")
    return _without_ripples(pixels) if is_lossy else np.asarray(np.nan_to_num(pixels) != 0)


def _tiff_pixels(file: Path) -> tuple[Array, bool]:
    """The pixels, and whether they were compressed with loss."""
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        is_lossy = tiff.pages.first.compression == tifffile.COMPRESSION.JPEG
        return np.squeeze(tiff.asarray()), is_lossy


def _picture_pixels(file: Path) -> tuple[Array, bool]:
    """The pixels as a viewer shows them, and whether they were compressed with loss."""
    from PIL import Image, ImageOps

    with Image.open(file) as stored:
        is_lossy = stored.format in ("JPEG", "MPO")
        # JPEG keeps the brightness at full size, and smears the colours.
        stored.draft("L", None)
        image = ImageOps.exif_transpose(stored)
        return np.asarray(image if image.mode[0] in "1LIF" else image.convert("RGBA")), is_lossy


def _as_grey(pixels: Array) -> Array:
    """From grey or colour, and perhaps opacity. What is transparent lies outside."""
    n_colours = 1 if pixels.shape[-1] < 3 else 3
    grey = pixels[..., :n_colours].max(axis=-1)
    if pixels.shape[-1] == n_colours or not pixels[..., -1].any():
        return grey
    opaque = pixels[..., -1] > 0
    is_black_drawing = not opaque.all() and not grey[opaque].any()
    return np.asarray(opaque if is_black_drawing else grey * opaque)


def _without_ripples(pixels: Array) -> Array:
    """The pixels that are over half as bright as the region that they are next to."""
    from scipy.ndimage import maximum_filter

    nearby = maximum_filter(pixels, 2 * _RIPPLE_REACH + 1, axes=(-2, -1))
    return np.asarray(pixels > np.maximum(nearby / 2, _NEARLY_BLACK))
