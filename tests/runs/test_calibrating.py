"""Calibration as a stage of the run, between building a scene and tracking it."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import trackbench
from trackbench.calibration.movies.assemble import CalibratedModel
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.tables import calibrate as tables
from trackbench.contract import check_scenario
from trackbench.data import Detections, Observations, Scene, Tracks
from trackbench.errors import InputError, InputWarning
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.runs.execution.calibrating import calibrate_once

POINTS = trackbench.simulate("gress2012", n_frames=4, n_targets=5).observations
FIT = replace(POINTS.model, motion=Diffusion(7.0), population=Population(0.5))
FRAME_TIMES = np.array([0.0, 1.0, 2.0, 5.0])


@pytest.fixture
def fits(monkeypatch):
    """The fixed values and frame times of each calibration of points. Each gives `FIT`."""
    calls = []

    def calibrate(detections, n_frames, fixed=None, frame_times=None):
        calls.append((fixed, frame_times))
        return FIT

    monkeypatch.setattr(tables, "calibrate_points", calibrate)
    return calls


class WithoutModel:
    content = "points"

    def build(self, seed):
        fixed = {"step_sd": 7.0}
        return Scene(Observations.to_calibrate(4, detections=POINTS.detections, fixed=fixed))


class CalibratesItself:
    content = "points"

    def build(self, seed):
        model = tables.calibrate_points(POINTS.detections, 4)
        return Scene(Observations(4, model, "learned model", detections=POINTS.detections))


class Listener:
    """A linker that keeps the model that it is told."""

    reads = "points"

    def track(self, observations, seed):
        self.model = observations.model
        return Tracks.empty()


class OnePointAFrame:
    def detect(self, observations):
        return Detections(frame=np.arange(4), position=np.ones((4, 2)))


def told_behind_a_detector(model):
    spots = trackbench.simulate("crossing", n_frames=4)
    seen = replace(spots.observations, model=model, frame_times=FRAME_TIMES)
    linker = Listener()
    trackbench.track(replace(spots, observations=seen), linker, detector=OnePointAFrame())
    return linker.model


def test_the_run_calibrates_a_scene_that_asks_for_it(fits):
    scene = WithoutModel().build(0)
    assert not fits
    linker = Listener()
    assert trackbench.track(scene, linker).attrs["calibration_s"] > 0
    assert fits == [({"step_sd": 7.0}, None)]
    assert linker.model == replace(FIT, learned=True)


@pytest.mark.parametrize("scenario", [WithoutModel(), CalibratesItself()])
def test_simulate_gives_a_model_that_no_run_learns_again(fits, scenario):
    scene = trackbench.simulate(scenario)
    assert scene.observations.model == replace(FIT, learned=True)
    assert trackbench.track(scene, Listener(), calibrate=True).attrs["calibration_s"] is None
    assert len(fits) == 1
    check_scenario(scenario)


def test_what_needs_no_model_comes_before_calibration(fits, command):
    POINTS.detections.to_dataframe().to_csv("points.csv", index=False)
    assert "it reads frames" in command("track points.csv algo=rjmcmc").err
    assert "this is a table of points" in command("recommend points.csv").err
    with pytest.raises(InputError, match="it reads frames"):
        trackbench.track("points.csv", "rjmcmc")
    assert not fits


def test_the_runs_of_a_scene_share_its_calibration_with_its_time_and_warnings(
    tmp_path, monkeypatch
):
    calls = []

    def calibrate(*_):
        calls.append(1)
        warnings.warn("too dim", InputWarning, stacklevel=1)
        return FIT

    monkeypatch.setattr(tables, "calibrate_points", calibrate)
    times = []
    for name in ("one", "one", "other"):
        with pytest.warns(InputWarning, match="too dim"):
            given = calibrate_once(WithoutModel().build(0), tmp_path / name)
        assert given.scene.observations.model.motion == FIT.motion
        times.append(given.added_to({})["calibration_s"])
    assert len(calls) == 2
    assert times[0] == times[1] > 0


def test_a_learned_motion_is_learned_again_from_a_detectors_points(fits):
    true = trackbench.simulate("crossing", n_frames=4).observations.model
    from_frames = CalibratedModel(
        true.region,
        true.motion,
        true.population,
        true.imaging,
        learned=True,
        calibration=Calibration(fwhm=3.0, step_sd=7.0, survival=0.9),
        given=frozenset({"fwhm", "step_sd"}),
    )
    told = told_behind_a_detector(from_frames)
    ((fixed, frame_times),) = fits
    assert fixed == {"step_sd": 7.0}
    assert np.array_equal(frame_times, FRAME_TIMES)
    assert (told.sensor, told.motion, told.population) == (FIT.sensor, FIT.motion, FIT.population)


def test_a_true_motion_is_still_told_behind_a_detector(fits):
    true = trackbench.simulate("crossing", n_frames=4).observations.model
    told = told_behind_a_detector(true)
    assert (told.sensor, told.motion, told.population) == (FIT.sensor, true.motion, true.population)
