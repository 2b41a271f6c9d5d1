"""Masks whose stored pixels or points are not the region that the user drew."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from trackbench.io.movies.mask import read_mask

SHAPE = (64, 80)
ROWS, COLUMNS = np.indices(SHAPE)
DISC = np.hypot(ROWS - 30, COLUMNS - 25) < 15


@pytest.mark.parametrize("colour", [(255, 255, 255), (255, 0, 0), (60, 60, 60)])
def test_a_jpeg_mask_does_not_grow(tmp_path, colour):
    Image.fromarray(np.uint8(DISC[..., None] * colour)).save(tmp_path / "a.jpg", quality=75)
    assert np.sum(read_mask(tmp_path / "a.jpg", SHAPE) != DISC) <= 0.01 * DISC.sum()


def test_a_jpeg_inside_a_tiff_keeps_its_dim_region(tmp_path):
    box = (ROWS < 20) & (COLUMNS > 60)
    tifffile.imwrite(tmp_path / "a.tif", np.uint8(255 * DISC + 60 * box), compression="jpeg")
    np.testing.assert_array_equal(read_mask(tmp_path / "a.tif", SHAPE), DISC | box)


@pytest.mark.parametrize("grey", [0, 255])
def test_what_is_transparent_is_outside(tmp_path, grey):
    pixels = np.full((*SHAPE, 4), grey, np.uint8)
    pixels[..., 3] = 255 * DISC
    Image.fromarray(pixels).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "a.png", SHAPE), DISC)


def area(roi, folder):
    roi.tofile(folder / "a.roi")
    return read_mask(folder / "a.roi", SHAPE).sum()


@pytest.mark.parametrize(("diameter", "radii"), [(0, (0, 0)), (20, (10, 10)), (50, (25, 20))])
def test_a_rounded_rectangle_loses_its_corners(tmp_path, diameter, radii):
    box = {"left": 5, "top": 10, "right": 65, "bottom": 50}
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, rounded_rect_arc_size=diameter, **box)
    assert area(roi, tmp_path) == pytest.approx(2400 - (4 - np.pi) * np.prod(radii), abs=8)


def test_a_spline_through_points_of_a_circle_is_that_circle(tmp_path):
    angles = np.arange(6) * np.pi / 3
    roi = ImagejRoi.frompoints(32 + 25 * np.column_stack([np.cos(angles), np.sin(angles)]))
    assert area(roi, tmp_path) == pytest.approx(1.5 * np.sqrt(3) * 25**2, rel=0.02)
    roi.options |= ROI_OPTIONS.SPLINE_FIT
    assert area(roi, tmp_path) == pytest.approx(np.pi * 25**2, rel=0.015)


def test_a_composite_roi_has_its_curves_and_holes(tmp_path):
    parabola = [0, 10, 50, 2, 40, -30, 70, 50, 4]
    hole = [0, 35, 35, 1, 45, 35, 1, 45, 45, 1, 35, 45, 4]
    steps = np.float32(parabola + hole)
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=steps, shape_roi_size=len(steps))
    assert area(roi, tmp_path) == pytest.approx(2 / 3 * 60 * 40 - 100, abs=8)
