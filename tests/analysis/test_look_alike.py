from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from trackbench.analysis.look_alike import MOST_POINTS, LookAlike, look_alike
from trackbench.calibration import calibrate_movie
from trackbench.data import Movie
from trackbench.models.population import Population
from trackbench.scenarios.vesicles import Vesicles


def test_a_look_alike_calibrates_like_its_original():
    frames = Vesicles(size=96, n_frames=40, density=15, snr_db=24).build(0).observations.movie
    clutter = np.random.default_rng(0).normal(0, 6, (40, 96, 96))
    glow = np.linspace(0, 30, 96)
    movie = Movie.from_array(frames.to_array() + glow + gaussian_filter(clutter, 1, axes=(1, 2)))
    model = calibrate_movie(movie)
    scenario, real = look_alike(movie, model)
    simulated = scenario.build(0).observations.movie
    assert (len(simulated), simulated.shape) == (len(real), real.shape) == (40, (96, 96))
    np.testing.assert_allclose(simulated.to_array().mean((0, 1)), 10.5 + glow, atol=1.5)
    again = calibrate_movie(simulated).calibration
    assert model.calibration.noise_inflation > 1.5
    for name in ("fwhm", "brightness", "step_sd", "noise_inflation"):
        assert getattr(again, name) == pytest.approx(getattr(model.calibration, name), rel=0.15)


def test_a_crowded_movie_is_cut_down_and_keeps_its_density():
    scene = Vesicles(size=96, n_frames=60, density=80, snr_db=22).build(0)
    movie = scene.observations.movie
    scenario, real = look_alike(movie, calibrate_movie(movie))
    points = np.mean([len(scenario.build(seed).truth) for seed in range(30)])
    assert points == pytest.approx(MOST_POINTS, rel=0.15)
    density = len(scene.truth) / movie.to_array().size
    assert points / real.to_array().size == pytest.approx(density, rel=0.15)


def test_births_make_up_for_fast_spots_that_leave():
    told = Vesicles(size=48, step_sd=4).build(0).observations.model
    model = replace(told, population=Population(0.95, birth_rate=2.0, initial_count=38.0))
    scenario = LookAlike(model, 20, np.ones((48, 48)), inflation=1.0)

    def in_view(scenario):
        return np.mean([len(scenario.build(seed).truth) for seed in range(20)]) / 20

    assert in_view(scenario) < 30
    assert in_view(scenario.steady()) == pytest.approx(40, rel=0.07)
