"""The pixels in ImageJ's regions of interest (ROIs).

ImageJ counts from a pixel's corner, and takes the pixels whose centres are inside an outline.
"""

from pathlib import Path
from typing import Any

import numpy as np
import roifile
from matplotlib.path import Path as Outline
from scipy.interpolate import CubicSpline

from trackbench.errors import InputError
from trackbench.support.arrays import Array

# Points drawn between two nodes of a spline: enough for a small fraction of a pixel.
_POINTS_PER_ARC = 32
# The steps of a composite outline, by Java's numbers: matplotlib's code, and how many points.
_PATH_STEPS = {
    0: (Outline.MOVETO, 1),
    1: (Outline.LINETO, 1),
    2: (Outline.CURVE3, 2),
    3: (Outline.CURVE4, 3),
    4: (Outline.CLOSEPOLY, 0),
}


def roi_mask(file: Path, shape: tuple[int, ...]) -> Array:
    """The pixels of an image of `shape` that lie in any ROI of a .roi file or a RoiSet.zip."""
    rois = roifile.roiread(file)
    centres = np.indices(shape)[::-1].reshape(2, -1).T + 0.5
    inside = np.zeros(len(centres), bool)
    for roi in rois if isinstance(rois, list) else [rois]:
        inside |= _contains(roi, centres, file)
    return inside.reshape(shape)


def _contains(roi: Any, points: Array, file: Path) -> Array:
    kind = roi.roitype.name.lower()
    if roi.composite:
        outlines = _composite_outlines(roi.multi_coordinates)
    elif kind in ("rect", "oval"):
        return _in_rounded_box(roi, points, np.inf if kind == "oval" else roi.rounded_rect_arc_size)
    elif kind not in ("polygon", "freehand", "traced"):
        raise InputError(f"{file} holds a {kind} selection, which has no area: draw an outline")
    elif roi.options & roifile.ROI_OPTIONS.SPLINE_FIT:
        outlines = [_closed_spline(roi.coordinates())]
    else:
        outlines = [roi.coordinates()]
    inside = np.zeros(len(points), bool)
    # An outline within another is a hole.
    for outline in outlines:
        inside ^= Outline(outline).contains_points(points)
    return inside


def _in_rounded_box(roi: Any, points: Array, corner_diameter: float) -> Array:
    """An oval is a box whose corners are as round as they can be."""
    if roi.subpixelrect:
        corner = np.array([roi.xd, roi.yd])
        size = np.array([roi.widthd, roi.heightd])
    else:
        corner = np.array([roi.left, roi.top])
        size = np.array([roi.right, roi.bottom]) - corner
    offset = np.abs(points - corner - size / 2)
    inside = np.all(offset < size / 2, axis=1)
    radius = np.minimum(corner_diameter, size) / 2
    if radius.all():
        into_corner = np.maximum(offset - (size / 2 - radius), 0) / radius
        inside &= np.sum(into_corner**2, axis=1) <= 1
    return np.asarray(inside)


def _closed_spline(nodes: Array) -> Array:
    """ImageJ's curve through `nodes` (N, 2), whose parameter grows as the root of each chord."""
    nodes = nodes[np.any(nodes != np.roll(nodes, 1, axis=0), axis=1)]
    if len(nodes) < 3:
        return np.zeros((1, 2))
    loop = np.vstack([nodes, nodes[:1]]).astype(float)
    chords = np.linalg.norm(np.diff(loop, axis=0), axis=1)
    knots = np.append(0, np.cumsum(np.sqrt(chords)))
    along = np.linspace(knots[:-1], knots[1:], _POINTS_PER_ARC, endpoint=False).T.ravel()
    return np.asarray(CubicSpline(knots, loop, bc_type="periodic")(along))


def _composite_outlines(steps: Array) -> list[Any]:
    """`steps` has each step's number, followed by its points. roifile cannot follow the curves."""
    points: list[Array] = []
    codes = []
    at = 0
    while at < len(steps):
        code, n_points = _PATH_STEPS[int(steps[at])]
        end = at + 1 + 2 * n_points
        # matplotlib wants a point for closing too, and ignores it.
        own = steps[at + 1 : end].reshape(-1, 2) if n_points else np.zeros((1, 2))
        points.extend(own)
        codes += [code] * len(own)
        at = end
    # matplotlib follows a curve to within a part of one unit, so it is given smaller units.
    enlarged = Outline(np.array(points) * _POINTS_PER_ARC, codes)
    return [np.divide(polygon, _POINTS_PER_ARC) for polygon in enlarged.to_polygons()]
