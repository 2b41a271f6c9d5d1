"""Nikon's ND2 files, through the library nd2."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from trackbench.errors import warn
from trackbench.io.movies.scale import Index, Scale, positive
from trackbench.io.movies.stack import Stack, keeping_open, optional_library, truncated
from trackbench.support.arrays import Array


def open_nd2(path: Path) -> Stack:
    """One stack, with an axis for the stage positions if there are several."""
    file = optional_library(path, "nd2", "microscopes").ND2File(path)
    return keeping_open(file, lambda: _stack(path, file))


def _stack(path: Path, file: Any) -> Stack:
    sizes = {axis: size for axis, size in file.sizes.items() if axis not in ("Y", "X", "S")}
    # One record holds all the channels of a step of the acquisition's loops.
    loops = {axis: size for axis, size in sizes.items() if axis != "C"}
    recorded, planned = file.attributes.sequenceCount, math.prod(loops.values())
    if recorded < planned and next(iter(loops)) == "T":
        sizes["T"] = recorded * loops["T"] // planned
        warn(f"{path} was stopped after {sizes['T']} of {loops['T']} frames")

    def record_of(at: Index) -> int:
        return int(np.ravel_multi_index([at[axis] for axis in loops], list(loops.values())))

    def read(at: Index) -> Array:
        planes = file.read_frame(record_of(at))
        # A record is a view of the file, unless the library cannot find it and makes up zeros.
        if not file.is_legacy and not planes.any() and planes.base.flags.owndata:
            raise truncated(path)
        # The library drops every axis of length 1.
        image = planes.reshape(sizes.get("C", 1), *shape, -1)[at["C"] if "C" in sizes else 0]
        if "S" not in file.sizes:
            return np.array(image[..., 0])
        # Nikon stores blue first. A legacy file's planes are JPEG 2000, which has its own order.
        return np.array(image if file.is_legacy else image[..., ::-1])

    def stamp(at: Index) -> float | None:
        about = file.frame_metadata(record_of(at))
        elapsed = about.get("TimeMSec") if file.is_legacy else about.channels[0].time.relativeTimeMs
        return None if elapsed is None else float(elapsed) * 1e-3

    shape = (file.sizes.get("Y", 1), file.sizes.get("X", 1))
    spacing = _legacy_spacing(file) if file.is_legacy else _spacing(file)
    periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    interval = positive(periods[0], 1e-3) if periods else None
    return Stack(sizes, shape, read, Scale("the ND2 metadata", spacing, interval, stamp))


def _spacing(file: Any) -> dict[str, float | None]:
    volume = file.metadata.channels[0].volume
    # An axis that was never calibrated claims 1 µm.
    axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
    return {axis: positive(length) for axis, length, calibrated in axes if calibrated}


def _legacy_spacing(file: Any) -> dict[str, float | None]:
    """The library's own summary of a legacy file has 1 µm for whatever it does not find."""
    steps = [loop.parameters.stepUm for loop in file.experiment if loop.type == "ZStackLoop"]
    width = positive(file.frame_metadata(0).get("Calibration"))
    return {"X": width, "Z": positive(abs(steps[0])) if steps else None}
