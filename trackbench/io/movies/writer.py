"""Writing movies as TIFF."""

import math
from typing import Any

import numpy as np

from trackbench.data import Movie
from trackbench.io.files import PathLike, writing
from trackbench.support.arrays import Array

_IMAGEJ_TYPES = (np.uint8, np.uint16, np.float32)
# Half of what a plain TIFF can address, which leaves room for wider values and the tags.
_BIGTIFF_BYTES = 2**31


def _pixel_sides(movie: Movie) -> Array:
    return np.multiply(movie.pixel_size_um or 1.0, [1, movie.pixel_aspect])


def _ome_metadata(movie: Movie) -> dict[str, Any]:
    metadata: dict[str, Any] = {"TimeIncrement": movie.frame_time_s}
    if movie.pixel_size_um:
        metadata["PhysicalSizeX"], metadata["PhysicalSizeY"] = _pixel_sides(movie).tolist()
    if len(movie.shape) > 2:
        metadata["PhysicalSizeZ"] = movie.slice_spacing_um
    if movie.frame_times is not None and movie.frame_time_s:
        times = np.repeat(movie.frame_times * movie.frame_time_s, math.prod(movie.shape[:-2]))
        metadata["Plane"] = {"DeltaT": times.tolist()}
    return metadata


def suits_imagej(movie: Movie) -> bool:
    """Whether ImageJ's own format can hold the movie: it has few types, and only even times."""
    return movie[0].dtype in _IMAGEJ_TYPES and movie.frame_times is None


def write_movie(movie: Movie, path: PathLike) -> None:
    """A TIFF with the movie's values, pixel size and frame times, written a frame at a time.

    It is in ImageJ's format if that loses nothing, and otherwise an OME-TIFF.
    """
    if suits_imagej(movie):
        write_for_imagej(movie, path)
        return
    dtype = movie[0].dtype
    is_ome_type = dtype == np.float32 or (dtype.kind in "iu" and dtype.itemsize <= 4)
    dtype = dtype if is_ome_type else np.dtype(float)
    is_big = movie.n_frames * movie[0].nbytes > _BIGTIFF_BYTES
    _write(
        movie, path, dtype, _ome_metadata(movie), ome=True, bigtiff=is_big, photometric="minisblack"
    )


def write_for_imagej(movie: Movie, path: PathLike) -> None:
    """A TIFF that ImageJ opens with its scale. Types that ImageJ lacks become 32-bit floats."""
    dtype = movie[0].dtype if movie[0].dtype in _IMAGEJ_TYPES else np.dtype(np.float32)
    metadata: dict[str, Any] = {"finterval": movie.frame_time_s}
    options = {}
    if movie.pixel_size_um or movie.pixel_aspect != 1:
        options["resolution"] = tuple(1 / _pixel_sides(movie))
        metadata["unit"] = "um" if movie.pixel_size_um else "pixel"
    if movie.pixel_size_um and len(movie.shape) > 2:
        metadata["spacing"] = movie.slice_spacing_um
        # Without a unit of its own, a missing spacing would mean 1 µm.
        metadata["zunit"] = None if movie.slice_spacing_um else "pixel"
    _write(movie, path, dtype, metadata, imagej=True, **options)


def _write(
    movie: Movie, path: PathLike, dtype: np.dtype, metadata: dict[str, Any], **options: Any
) -> None:
    import tifffile

    axes = "TZYX" if len(movie.shape) > 2 else "TYX"
    options["metadata"] = {"axes": axes} | {key: value for key, value in metadata.items() if value}
    frames = (
        plane
        for frame in movie
        for plane in frame.astype(dtype, copy=False).reshape(-1, *movie.shape[-2:])
    )
    with writing(path) as partial:
        tifffile.imwrite(partial, frames, shape=(len(movie), *movie.shape), dtype=dtype, **options)
