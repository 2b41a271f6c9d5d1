"""Each piece of advice is drawn from a run that goes wrong, and then followed."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import trackbench
from trackbench.errors import InputWarning
from trackbench.models.motion import Diffusion

pytestmark = pytest.mark.slow


def run(scene, reference=None, algo="pmbm", **settings):
    """The link F1 against the truth of `reference`, or of the scene, and all that the run said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        tracks = trackbench.track(scene, algo, **settings)
    said = " ".join(str(one.message) for one in caught if one.category is InputWarning)
    return np.nan_to_num(trackbench.score(reference or scene, tracks)["link_f1"]), said


def as_movie(scene, folder):
    """A function that tracks the frames of `scene` as a user's file, with some values fixed."""
    path = folder / "movie.tif"
    movie = scene.observations.movie
    frames = np.array([movie[frame] for frame in range(len(movie))], np.float32)
    tifffile.imwrite(path, frames, photometric="minisblack")

    def track(algo="pmbm", **fixed):
        return run(trackbench.simulate("file", path=str(path), calibration=fixed), scene, algo)

    return track


def vesicles(**settings):
    usual = {"size": 96, "n_frames": 15, "density": 15}
    return trackbench.simulate("vesicles", 3, **usual | settings)


def test_a_longer_step(tmp_path):
    track = as_movie(vesicles(), tmp_path)
    before, said = track(motion="diffusion", step_sd=0.2)
    step_sd = float(re.search(r"calibration\.step_sd=([\d.]+)", said)[1])
    assert track(motion="diffusion", step_sd=step_sd)[0] > before


def test_directed_motion(tmp_path):
    track = as_movie(trackbench.simulate("crossing", 3, n_frames=25, snr_db=15), tmp_path)
    before, said = track(motion="diffusion", step_sd=0.5)
    assert "calibration.motion=directed" in said
    assert track(motion="directed")[0] > before


def test_less_inflation_of_the_noise(tmp_path):
    track = as_movie(vesicles(snr_db=15), tmp_path)
    before, said = track(noise_inflation=12)
    assert "calibration.noise_inflation=1" in said
    assert track(noise_inflation=1)[0] > before


def test_the_other_polarity(tmp_path):
    track = as_movie(vesicles(snr_db=20), tmp_path)
    before, said = track(dark=True)
    assert "calibration.dark=false" in said
    assert track(dark=False)[0] > before


def test_learning_the_model():
    scene = trackbench.simulate("isbi_vesicles", 7, points=True, n_frames=20)
    seen = scene.observations
    seen = replace(seen, model=replace(seen.model, motion=Diffusion(0.25)))
    scene = replace(scene, observations=seen)
    before, said = run(scene)
    assert "calibrate=true" in said
    assert run(scene, calibrate=True)[0] > before


def test_more_false_alarms_or_rjmcmc_for_spots_without_a_track():
    scene = vesicles(snr_db=9.5)
    before, said = run(scene, **{"detector.false_alarms": 1e-6})
    assert "raise detector.false_alarms, or use algo=rjmcmc" in said
    assert run(scene, **{"detector.false_alarms": 1})[0] > before
    assert run(scene, algo="rjmcmc")[0] > before


def test_rjmcmc_or_more_light_for_dim_spots():
    scene = vesicles(snr_db=3)
    before, said = run(scene)
    assert "algo=rjmcmc finds the most" in said
    best, said = run(scene, algo="rjmcmc")
    assert best >= before
    assert "rjmcmc" not in said
    assert run(vesicles(snr_db=9), algo="rjmcmc")[0] > best


def test_a_lower_density():
    crowd = {"points": True, "n_frames": 20, "step_sd": 5.5, "size": 96}
    before, said = run(trackbench.simulate("isbi_vesicles", 7, density="high", **crowd))
    assert "lower density" in said
    assert run(trackbench.simulate("isbi_vesicles", 7, density="low", **crowd))[0] > before


def test_a_wider_gate():
    scene = vesicles()
    narrow = replace(scene, scoring=replace(scene.scoring, gate=0.3))
    before, said = run(narrow, algo="rjmcmc")
    assert "raise scenario.gate" in said
    assert run(scene, algo="rjmcmc")[0] > before


def test_more_samples():
    scene = trackbench.simulate("isbi_vesicles", 7, points=True, n_frames=20, density="high")
    before, said = run(scene, algo="mcmcda", samples=2000)
    samples = int(re.search(r"algo\.samples=(\d+)", said)[1])
    assert run(scene, algo="mcmcda", samples=samples)[0] >= before


def test_a_lower_brightness_floor(tmp_path):
    scene = trackbench.simulate("vesicles", 3, size=96, n_frames=15, density=15, snr_db=15)
    mean = scene.observations.model.imaging.brightness.mean
    track = as_movie(scene, tmp_path)
    before, said = track("rjmcmc", brightness_floor=2.5 * mean, noise_inflation=1)
    assert "lower scenario.calibration.brightness_floor" in said
    assert track("rjmcmc", brightness_floor=mean / 2, noise_inflation=1)[0] > before
