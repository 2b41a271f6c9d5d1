"""TIFF movies: plain, ImageJ, Micro-Manager and BigTIFF. OME-TIFF is passed on to `ome`."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from trackbench.errors import warn
from trackbench.io.limits import check_frame_size
from trackbench.io.movies import micro_manager, ome
from trackbench.io.movies.scale import Index, Scale, positive
from trackbench.io.movies.stack import MOST_COLOURS, Stack, choose_series, keeping_open, truncated
from trackbench.io.movies.tiff_pages import (
    check_complete,
    micro_manager_tags,
    read_page,
    reading_tiff,
)
from trackbench.io.units import micrometres, seconds
from trackbench.support.arrays import Array

# tifffile's letters for the rows, columns and colours of an image.
_IMAGE_AXES = "YXS"
# Its letters for stage positions and tiles, in the kinds of series that label them reliably.
_POSITION_AXES = {"mmstack": ("R",), "ndtiff": ("R",), "lsm": ("M", "P")}
_RESOLUTION_UNITS_UM = {2: 25_400.0, 3: 1e4, 4: 1e3, 5: 1.0}
# Programs that know no scale write a screen's or a printer's resolution, up to 1200 dots an inch.
_FINEST_PRINT_UM = 20.0
# ImageJ omits a slice spacing of 1, and has that too where nobody set one. It is believed if it is
# within this range of pixel widths: 1 µm beside pixels of 0.1 µm, but not 1 nm beside 100 nm.
_LIKELY_SPACINGS = (0.5, 50.0)


def open_tiff(path: Path, series: int | None, whole_set: bool = False) -> Stack:
    """One series of a TIFF file, or of the OME-TIFF set that it belongs to.

    The series in the file itself needs no choosing, unless the file stands for the `whole_set`.
    """
    with reading_tiff(path):
        tiff = tifffile.TiffFile(path)
        return keeping_open(tiff, lambda: _stack(path, tiff, series, whole_set))


def _stack(path: Path, tiff: Any, choice: int | None, whole_set: bool) -> Stack:
    if not tiff.pages:
        raise truncated(path)
    check_frame_size(path, tiff.pages.first.imagelength * tiff.pages.first.imagewidth)
    # Parsed here first, so that entities are refused before tifffile's own parser sees them.
    document = ome.document_of(path, tiff)
    if document and document.locates_planes:
        return ome.open_set(path, document, choice, whole_set)
    groups = [[one] for one in tiff.series]
    if choice is None and (frames := _series_as_frames(path, tiff.series)):
        groups = [frames]
    scale, position_axes = _scale(tiff), _POSITION_AXES.get(tiff.series[0].kind, ())
    stacks = [
        (stack, parts)
        for parts in groups
        for stack in _series_stack(path, parts, scale).each_position(path, position_axes)
    ]
    movies = [number for number, (stack, _) in enumerate(stacks) if stack.sizes]
    number = choose_series(path, [stack for stack, _ in stacks], choice, movies)
    stack, parts = stacks[number]
    for part in parts:
        _check_series(path, part)
    if document and number < len(document.pixels):
        stack = stack._replace(scale=ome.scale_of(document.pixels[number])._replace(stamp_s=None))
    return stack.with_guessed_axes(path)


def _series_as_frames(path: Path, series: list[Any]) -> list[Any]:
    """A file written a frame at a time has a series for each, and may have a mask or a preview."""
    alike = defaultdict(list)
    for one in series:
        if any(
            n > 1 and axis not in _IMAGE_AXES for axis, n in zip(one.axes, one.shape, strict=True)
        ):
            return []
        alike[one.shape, one.dtype].append(one)
    frames, *others = sorted(alike.values(), key=len, reverse=True)
    if others and (len(others[0]) > 1 or len(frames) == 1):
        return []
    if others:
        warn(f"{path}: left out {len(others)} image(s) of another shape or type than the rest")
    return frames


def _series_stack(path: Path, parts: list[Any], scale: Scale) -> Stack:
    """The stack of one of tifffile's series, or of several that follow each other in time."""
    first = parts[0]
    axes, shape = first.axes, first.shape
    if len(parts) > 1:
        axes, shape = "T" + axes, (len(parts), *shape)
    # tifffile stores a stack of three or four frames as the colour planes of one image.
    if first.kind == "shaped" and axes == "SYX":
        axes = "TYX"
    # An axis of no known meaning is Q, and there can be several.
    names = [axis if axes.count(axis) == 1 else f"{axis}{i}" for i, axis in enumerate(axes)]
    sizes = {name: n for name, n in zip(names, shape, strict=True) if name not in _IMAGE_AXES}
    n_across = len(shape) - len(first.keyframe.shape)
    whole = functools.cache(lambda: np.reshape([part.asarray() for part in parts], shape))
    readers = [_page_reader(part) for part in parts]

    def locate(at: Index) -> tuple[int, int]:
        """The part that holds a plane, and the page in it."""
        across = [at[name] for name in names[:n_across]]
        flat = int(np.ravel_multi_index(across, shape[:n_across])) if across else 0
        return divmod(flat, first.size // first.keyframe.size)

    def read(at: Index) -> Array:
        index = tuple(at[name] if name in sizes else slice(None) for name in names)
        # With channels last, tifffile writes each row of an image as a page.
        if "Y" in names[:n_across]:
            return whole()[index]
        part, number = locate(at)
        image = readers[part](number)[index[n_across:]]
        return np.moveaxis(image, 0, -1) if axes.endswith("SYX") else image

    def stamp(at: Index) -> float | None:
        part, number = locate(at)
        with reading_tiff(path):
            return micro_manager_tags(parts[part][number]).stamp_s

    if first.keyframe.is_micromanager:
        scale = scale._replace(stamp_s=stamp)
    elif notes := micro_manager.notes_in_imagej(first.parent.imagej_metadata or {}):
        scale = _with_notes(scale, notes[0])
        if notes[0].stamp_s is not None:
            scale = scale._replace(stamp_s=lambda at: notes[locate(at)[1]].stamp_s)
    return Stack(sizes, (shape[axes.index("Y")], shape[axes.index("X")]), read, scale)


def _check_series(path: Path, series: Any) -> None:
    page = series.keyframe
    check_frame_size(path, math.prod(page.shape) // min(page.samplesperpixel, MOST_COLOURS))
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > page.parent.filehandle.size:
            raise truncated(path)
    elif len(series) * page.size != series.size:
        raise truncated(path)
    else:
        check_complete(path, series[len(series) - 1])


def _page_reader(series: Any) -> Callable[[int], Array]:
    page = series.keyframe

    def read(number: int) -> Array:
        if series.dataoffset is None:
            return read_page(series[number])
        # ImageJ describes only the first page of a large file, and the rest follow it.
        dtype = series.dtype.newbyteorder(page.parent.byteorder)
        start = series.dataoffset + number * page.nbytes
        flat = np.fromfile(page.parent.filehandle.path, dtype, page.size, offset=start)
        return flat.reshape(page.shape)

    return read


def _scale(tiff: Any) -> Scale:
    page, imagej = tiff.pages.first, tiff.imagej_metadata
    if page.is_micromanager:
        size = micro_manager_tags(page).pixel_size_um
        summary = (tiff.micromanager_metadata or {}).get("Summary", {})
        spacing = {"X": size, "Z": positive(abs(summary.get("z-step_um") or 0))}
        return Scale(micro_manager.SOURCE, spacing)
    return _imagej_scale(page, imagej) if imagej else _tag_scale(page)


def _pixel_length(page: Any, axis: str, unit: float | None) -> float | None:
    pixels, length = page.tags.valueof(f"{axis}Resolution", (0, 0))
    return positive(length / pixels if pixels else None, unit)


def _tag_scale(page: Any) -> Scale:
    unit = _RESOLUTION_UNITS_UM.get(page.tags.valueof("ResolutionUnit"))
    spacing = {axis: _pixel_length(page, axis, unit) for axis in "XY"}
    is_microscopic = (spacing["X"] or math.inf) < _FINEST_PRINT_UM
    return Scale("the TIFF resolution tags", spacing if is_microscopic else {})


def _imagej_scale(page: Any, imagej: dict[str, Any]) -> Scale:
    interval = positive(imagej.get("finterval"), seconds(imagej.get("tunit", "s")))
    scale = Scale("the ImageJ metadata", _tag_scale(page).spacing_um, interval)
    if "unit" not in imagej:
        return scale
    # ImageJ names a unit for Y or Z only where it differs from that of X.
    units = {a: micrometres(imagej.get(f"{a.lower()}unit", imagej["unit"])) for a in "XYZ"}
    spacing = {axis: _pixel_length(page, axis, units[axis]) for axis in "XY"}
    if "spacing" in imagej:
        # A stack that was taken from the top down has a negative spacing.
        spacing["Z"] = positive(str(imagej["spacing"]).removeprefix("-"), units["Z"])
    elif imagej.get("images", 1) > 1 and units["Z"] and spacing["X"]:
        least, most = _LIKELY_SPACINGS
        if least <= units["Z"] / spacing["X"] <= most:
            spacing["Z"] = units["Z"]
            scale = scale._replace(slice_remark=" (which states none: to ImageJ that means 1)")
    width, height = (_pixel_length(page, axis, 1.0) for axis in "XY")
    if width and height and not units["X"] and "yunit" not in imagej:
        scale = scale._replace(pixel_aspect=height / width)
    return scale._replace(spacing_um=spacing)


def _with_notes(scale: Scale, notes: micro_manager.PlaneNotes) -> Scale:
    """ImageJ's own sizes come first, as they follow any later resizing or calibration."""
    noted = {"X": notes.pixel_size_um, "Z": notes.slice_spacing_um}
    stated = {axis: length for axis, length in scale.spacing_um.items() if length}
    if scale.slice_remark and notes.slice_spacing_um:
        del stated["Z"]
        scale = scale._replace(slice_remark="")
    return scale._replace(source=micro_manager.SOURCE, spacing_um=noted | stated)


def micro_manager_channel(path: Path) -> int | None:
    """The number that Micro-Manager gives the channel of one of its separate images, if any."""
    with reading_tiff(path), tifffile.TiffFile(path) as tiff:
        notes = micro_manager.notes_in_imagej(tiff.imagej_metadata or {})
    return notes[0].channel if notes else None
