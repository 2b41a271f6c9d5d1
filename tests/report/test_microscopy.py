from dataclasses import replace

import pandas as pd
import pytest
from PIL import Image

from trackbench.calibration import calibrate_movie, read_calibration
from trackbench.data import Observations, Tracks
from trackbench.report.microscopy import review_movie
from trackbench.report.overlay import GREYS, overlay_frames
from trackbench.scenarios.vesicles import Vesicles

SCENE = Vesicles(size=96, n_frames=20, density=20).build(0)


@pytest.fixture(scope="module")
def observations():
    movie = replace(SCENE.observations.movie, pixel_size_um=0.1, frame_time_s=0.05)
    return Observations(len(movie), calibrate_movie(movie), "learned model", movie=movie)


def test_review_writes_its_files_in_physical_units(observations, tmp_path):
    review = review_movie(observations, SCENE.truth, tmp_path)
    assert review.warnings == []
    in_pixels = review.metrics["diffusion_px2_per_frame"]
    assert in_pixels == pytest.approx(1.125, rel=0.3)
    assert review.metrics["diffusion_um2_per_s"] == pytest.approx(in_pixels * 0.2)
    assert f"D = {in_pixels * 0.2:.3g} µm²/s" in review.text
    assert read_calibration(tmp_path / "calibration.yaml") == observations.model.calibration.known()
    first = pd.read_csv(tmp_path / "msd.csv").iloc[0]
    assert (first["lag_s"], first["msd_um2"]) == pytest.approx((0.05, 0.045), rel=0.15)
    with Image.open(tmp_path / "overlay.gif") as overlay:
        assert overlay.n_frames == 20
    assert {"fit_check.png", "msd.png"} <= {path.name for path in tmp_path.iterdir()}


def test_no_tracks_on_a_movie_of_spots_is_a_warning(observations, tmp_path):
    review = review_movie(observations, Tracks.empty(), tmp_path)
    assert "100% of the clear spots have no track" in review.warnings[0]


def test_rings_are_centred_on_their_targets():
    target = Tracks(frame=[0], track_id=[0], position=[[60.0, 30.0]])
    picture = overlay_frames(SCENE.observations.movie, target, radius=3)[0]
    ring = Image.frombytes("L", picture.size, picture.tobytes()).point(lambda v: v >= GREYS)
    left, top, right, bottom = (96 * edge / picture.width - 0.5 for edge in ring.getbbox())
    assert (left, top, right, bottom) == pytest.approx((57, 27, 63, 33), abs=0.2)
