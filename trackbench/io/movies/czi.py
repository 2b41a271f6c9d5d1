"""Zeiss's CZI files, through Zeiss's library pylibCZIrw."""

from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import ElementTree

from trackbench.io.movies.czi_segments import check_blocks, time_stamps
from trackbench.io.movies.scale import Index, Scale, positive
from trackbench.io.movies.stack import Stack, optional_library, truncated
from trackbench.io.units import micrometres
from trackbench.support.arrays import Array


def czi_series(path: Path) -> list[Stack]:
    """A stack for each scene, with its tiles put together."""
    library = optional_library(path, "pylibCZIrw.czi", "microscopes")
    check_blocks(path)
    file = library.CziReader(str(path))
    bounds = file.total_bounding_box_no_pyramid
    sizes = {axis: end - start for axis, (start, end) in bounds.items() if axis not in "XY"}
    scenes = file.scenes_bounding_rectangle_no_pyramid
    starts = _first_indices(file)
    frames = range(starts.get("T", 0), starts.get("T", 0) + sizes["T"])
    scale = _scale(ElementTree.fromstring(file.raw_metadata), time_stamps(path), frames)

    def scene_stack(scene: int | None, region: Any) -> Stack:
        def read(at: Index) -> Array:
            plane = {axis: starts.get(axis, 0) + at[axis] for axis in sizes}
            # Left to itself, the library asks for the type of channel 0, which may be absent.
            kind = file.get_channel_pixel_type(plane["C"])
            image = file.read(roi=region, plane=plane, scene=scene, pixel_type=kind)
            # The library gives a black plane for one that is not in the file.
            if not image.any() and not _has_pixels(file, plane, region):
                raise truncated(path)
            return image[..., 0] if image.shape[-1] == 1 else image[..., ::-1]

        return Stack(sizes, (region.h, region.w), read, scale)

    regions = scenes or {None: file.total_bounding_rectangle_no_pyramid}
    return [scene_stack(scene, region) for scene, region in regions.items()]


def _first_indices(file: Any) -> dict[str, int]:
    """A part that is cut from a recording keeps its numbers, but the library counts from 0."""
    first: dict[str, int] = {}

    def note(_: int, block: Any) -> bool:
        for axis, index in block.coordinate.to_dict().items():
            first[axis] = min(index, first.get(axis, index))
        return True

    file.enumerate_subblocks(note)
    return first


def _has_pixels(file: Any, plane: Index, region: Any) -> bool:
    found: list[int] = []

    def note_and_stop(number: int, _: Any) -> bool:
        found.append(number)
        return False

    file.enumerate_subblocks_subset(note_and_stop, plane, region)
    return bool(found)


def _scale(root: Any, stamps: Array, frames: range) -> Scale:
    spacing = {
        distance.get("Id"): positive(distance.findtext("Value"), micrometres("m"))
        for distance in root.iterfind("Metadata/Scaling/Items/Distance")
    }
    times = "Metadata/Information/Image/Dimensions/T/Positions"
    scale = Scale(
        "the CZI metadata", spacing, positive(root.findtext(f"{times}/Interval/Increment"))
    )
    if not len(stamps):
        stamps = np.array(root.findtext(f"{times}/List/Offsets", "").split(), float)
    if frames.start > 0 and len(stamps) >= frames.stop:
        stamps = stamps[frames.start : frames.stop]
    if len(stamps) != len(frames):
        return scale
    return scale._replace(stamp_s=lambda at: float(stamps[at["T"]]))
