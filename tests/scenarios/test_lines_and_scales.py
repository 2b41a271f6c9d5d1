"""Motion along one axis, and tables that are given a scale."""

import numpy as np
import pandas as pd
import pytest
import tifffile

from trackbench.data import Movie, Tracks
from trackbench.detection.line import detect_on_line
from trackbench.errors import InputWarning
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.report.microscopy import review_points
from trackbench.runs.execution.calibrating import calibrated
from trackbench.runs.execution.runner import scores_on
from trackbench.scenarios.file import File

N_FRAMES, STEP_SD = 80, 0.8
FRAME, TARGET = np.indices((N_FRAMES, 5)).reshape(2, -1)
RNG = np.random.default_rng(0)
WALKS = 30 + 60 * np.arange(5)[:, None] + RNG.normal(0, STEP_SD, (N_FRAMES, 5, 2)).cumsum(axis=0)
TABLE = pd.DataFrame({"frame": FRAME, "x": WALKS[..., 0].ravel(), "y": WALKS[..., 1].ravel()})


def line_frames(amplitude=60):
    distance = np.arange(300) - WALKS[..., :1]
    light = 100 + amplitude * np.exp(-(distance**2) / (2 * 1.5**2)).sum(axis=1)
    return np.random.default_rng(1).normal(light, 5)[:, None]


@pytest.mark.parametrize(("amplitude", "axis"), [(60, 0), (-60, 1)])
def test_spots_are_found_along_a_row_or_a_column(amplitude, axis):
    frames = line_frames(amplitude)
    points = detect_on_line(Movie.from_array(frames.swapaxes(1, 2) if axis else frames))
    errors = np.abs(points.position[:, [axis]] - WALKS[points.frame, :, 0]).min(axis=1)
    assert points.only_axis == axis
    assert np.sum(errors < 0.5) == len(TABLE)
    assert len(points) <= 1.02 * len(TABLE)


def test_a_movie_of_one_row_goes_to_a_tracker_of_points(command):
    tifffile.imwrite("row.tif", line_frames(), metadata={"axes": "TYX"})
    assert "algo: mcmcda" in command("track row.tif --dry-run").out
    scene = File(path="row.tif", frame_time_s=0.1).build(0)
    assert len(scene.observations.detections) == pytest.approx(len(TABLE), rel=0.02)
    assert scene.conventions.frame_time_s == 0.1


def test_one_diffusion_along_a_line_is_one_mode_of_the_right_size():
    model = calibrated(File().scene_of(TABLE.drop(columns="y"))).observations.model
    found = model.calibration
    assert (len(model.motion.shares), found.motion) == (1, "diffusion")
    assert np.hypot(found.step_sd, np.sqrt(2) * found.noise_sd) == pytest.approx(STEP_SD, rel=0.1)
    assert model.region.contains(TABLE.assign(y=0)[["x", "y"]].to_numpy()).all()


def reviewed(table, folder, monkeypatch, **settings):
    # The tracks are given, so no model is needed.
    blank = Model(Region.of_image((1, 1)), Diffusion(1.0), Population(1.0))
    monkeypatch.setattr("trackbench.runs.execution.calibrating._learn", lambda _: blank)
    scene = calibrated(File(**settings).scene_of(table))
    tracks = Tracks(frame=FRAME, track_id=TARGET, position=scene.observations.detections.position)
    return review_points(scene, tracks, folder, pictures=False)


@pytest.mark.parametrize(
    ("table", "unit_um", "interval_s"),
    [
        (TABLE, 0.1, 0.02),
        (TABLE.assign(frame=10 * FRAME), 0.1, 0.2),
        (TABLE.drop(columns="y"), 0.1, 0.02),
        (TABLE.assign(z=3 * TABLE["x"]), 0.1, 0.02),
    ],
    ids=["plain", "every tenth frame", "one axis", "z in slices"],
)
def test_a_table_takes_its_scale(tmp_path, monkeypatch, table, unit_um, interval_s):
    review = reviewed(table, tmp_path, monkeypatch, pixel_size_um=0.1, frame_time_s=0.02)
    expected = (STEP_SD * unit_um) ** 2 / 2 / interval_s
    assert review.metrics["diffusion_um2_per_s"] == pytest.approx(expected, rel=0.2)


def test_a_tables_own_unit_comes_before_the_pixel_size(tmp_path, monkeypatch):
    table = TABLE.rename(columns={"x": "x [nm]", "y": "y [nm]"})
    with pytest.warns(InputWarning, match="pixel_size_um has no effect"):
        review = reviewed(table, tmp_path, monkeypatch, pixel_size_um=0.1, frame_time_s=1)
    assert review.metrics["diffusion_um2_per_s"] == pytest.approx(STEP_SD**2 / 2e6, rel=0.2)
    with pytest.warns(InputWarning, match="slice_spacing_um has no effect"):
        File(slice_spacing_um=1).scene_of(TABLE)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_track_on_a_distractor_is_not_scored_against_a_truth_file(tmp_path):
    boxes = [(frame, number, 100 * number) for frame in (1, 2, 3) for number in (1, 7)]
    (tmp_path / "gt.txt").write_text("".join(f"{f},{n},{x},9,40,80,1,{n},1\n" for f, n, x in boxes))
    (tmp_path / "det.txt").write_text("".join(f"{f},-1,{x},9,40,80,1\n" for f, _, x in boxes))
    scene = File(path=str(tmp_path / "det.txt"), truth=str(tmp_path / "gt.txt")).build(0)
    assert len(scene.truth) == 3
    assert scores_on(scene, scene.annotations, ["mota"])["mota"] == 1
