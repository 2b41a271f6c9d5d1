"""What stands around a tracker: calibration, the detector and the smoother."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trackbench
from trackbench.report.gather import gather
from trackbench.report.tables import section_tables
from trackbench.runs.storage.store import find_runs

pytestmark = pytest.mark.usefixtures("users_folder")

SPOTS = "scenario=crossing scenario.n_frames=6 scenario.snr_db=16 algo=nearest pictures=false"
TUNED = """# @package _global_
defaults: [override /detector: brightest]
algo: {_target_: trackbench.algorithms.baselines.nearest.Nearest, max_gap: 2}
detector: {shift: 0.25}
tuning: {trials: 30, metric: ospa, "on": seeds 0 to 4}
"""


def stored(folder, name="metrics.json"):
    return json.loads(Path(folder, name).read_text())


def report_of(folder):
    return gather(list(find_runs(Path(folder))), [])


def test_a_linker_runs_behind_any_detector_and_the_report_says_which(command):
    Path("algo/tuned.yaml").write_text(TUNED)
    command(f"{SPOTS} out=s/usual")
    assert "detector: brightest" in command(f"{SPOTS} detector=brightest out=s/own").out
    command(f"{SPOTS} algo=tuned out=s/tuned")
    own, tuned = (pd.read_csv(f"s/{name}/detections.csv") for name in ("own", "tuned"))
    assert len(own) == 6 < len(pd.read_csv("s/usual/detections.csv"))
    assert stored("s/own")["calibration_s"] > 0
    assert stored("s/usual")["calibration_s"] is None
    assert np.allclose(tuned["x"] - own["x"], 0.25)

    report = report_of("s")
    assert report.results().set_index("tracker")["detector"].to_dict() == {
        "nearest (detector=matched_filter)": "matched_filter",
        "nearest (detector=brightest)": "brightest",
        "tuned": "brightest",
    }
    row = list(section_tables(report.sections[0]))[-1].shown.set_index("Tracker").loc["tuned"]
    assert row["Input"] == "points from brightest"
    assert row["Tuning"] == "30 trials for OSPA on seeds 0 to 4"


def test_the_smoother_brings_positions_nearer_and_changes_no_link(command):
    line = "scenario=lanes scenario.noise=1.5 scenario.lanes=20 algo=by_lane pictures=false"
    command(f"{line} out=s/raw")
    command(f"{line} smooth=true out=s/smooth")
    results = report_of("s").results().set_index("smooth")
    assert results["ospa"][True] < 0.85 * results["ospa"][False]
    assert results["tracker"][True] == "by_lane (smooth=true)"
    raw, smooth = (pd.read_csv(f"s/{name}/tracks.csv") for name in ("raw", "smooth"))
    assert raw[["frame", "track_id"]].equals(smooth[["frame", "track_id"]])
    assert "smooth: true" in command("--config-path s/smooth --dry-run").out


def test_a_step_that_a_tracker_cannot_use_makes_no_variant(command):
    line = "-m algo=nearest,rjmcmc detector=brightest,matched_filter smooth=true,false --dry-run"
    assert command(line).out.split()[-4:] == ["4", "nearest", "1", "rjmcmc"]
    assert "smooth is not used by rjmcmc" in command("smooth=true --dry-run").err


@pytest.mark.parametrize(
    ("scene", "saved"),
    [
        ("scenario=gress2012 scenario.n_frames=6 scenario.n_targets=15", "detections.csv"),
        pytest.param("scenario=crossing scenario.n_frames=12", "movie.tif", marks=pytest.mark.slow),
    ],
)
def test_told_nothing_is_what_track_does_with_the_saved_scene(command, scene, saved):
    both = "algo=nearest pictures=false"
    command(f"{scene} {both} save_movie=true out=told")
    command(f"{scene} {both} calibrate=true out=blind")
    assert "Calibration" in command(f"track told/{saved} {both} out=file").out
    blind, file = (pd.read_csv(f"{name}/tracks.csv") for name in ("blind", "file"))
    pd.testing.assert_frame_equal(blind, file)
    assert stored("blind", "run.json")["told"].startswith("learned model")
    assert stored("told")["calibration_s"] is None
    assert min(stored(name)["calibration_s"] for name in ("blind", "file")) > 0


@pytest.mark.slow
def test_a_sweep_calibrates_each_scene_once():
    runs = trackbench.compare(["by_lane", "biased"], "lanes", [0, 2], n_jobs=1, calibrate=True)
    times = runs.pivot(index="seed", columns="algo", values="calibration_s")
    assert times["by_lane"].equals(times["biased"])
    assert times["biased"].nunique() == 2


def test_the_api_takes_the_same_steps():
    scene = trackbench.simulate("crossing", n_frames=4, snr_db=16)
    found = trackbench.track(scene, "by_lane", detector="brightest", **{"detector.shift": 0.5})
    assert list(found["x"] % 1) == [0.5] * 4
    plain = trackbench.track(trackbench.simulate("lanes"), "by_lane")
    smoothed = trackbench.track(trackbench.simulate("lanes"), "by_lane", smooth=True)
    assert not np.allclose(plain["x"], smoothed["x"])
