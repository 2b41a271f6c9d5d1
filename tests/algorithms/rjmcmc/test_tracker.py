from dataclasses import replace

import numpy as np
import pytest

import trackbench
from benchmarks.accuracy.rjmcmc import density_shortfall
from trackbench.algorithms.rjmcmc import start
from trackbench.algorithms.rjmcmc.prepared_movie import PreparedMovie
from trackbench.algorithms.rjmcmc.start import starts_from_detections
from trackbench.algorithms.rjmcmc.tracker import Rjmcmc
from trackbench.data import Movie, Observations, Tracks
from trackbench.metrics import score_tracks
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.models.spots import Brightness, Psf, SpotImaging
from trackbench.scenarios.crossing import Crossing
from trackbench.scenarios.jiang2016 import Jiang2016

SHAPE = (24, 24)
IMAGING = SpotImaging(Psf(), Brightness(60.0, 20.0, 6.0, persistence=0.9, floor=15.0, blink=0.05))
MODEL = Model(Region.of_image(SHAPE), Diffusion(0.25), Population(0.95, 0.05, 1.0), IMAGING)


def track_one_spot(brightness, imaging=IMAGING):
    rng = np.random.default_rng(0)
    walk = 12 + np.cumsum(rng.normal(0, 0.5, (len(brightness), 2)), axis=0)
    lights = [
        IMAGING.psf.render(x[None], np.array([b]), SHAPE)
        for x, b in zip(walk, brightness, strict=True)
    ]
    movie = Movie.from_array(np.array([imaging.sample(light, rng) for light in lights]))
    observations = Observations(len(movie), replace(MODEL, imaging=imaging), movie=movie)
    return Rjmcmc().track(observations, 0).tracks


def test_a_spot_that_blinks_keeps_its_identity():
    tracks = track_one_spot(8 * [60] + 2 * [0] + 6 * [60] + [0] + 5 * [60])
    assert (tracks.n_tracks, len(tracks)) == (1, 22)
    assert np.flatnonzero(tracks.columns["lit"] < 0.5).tolist() == [8, 9, 16]


def test_a_very_bright_spot_stays_one_target():
    tracks = track_one_spot(20 * [130])
    assert (tracks.n_tracks, len(tracks)) == (1, 20)


@pytest.mark.parametrize("gain", [0.0, 0.1])
def test_noise_gives_no_tracks(gain):
    assert len(track_one_spot(20 * [0], replace(IMAGING, gain=gain))) == 0


def test_the_position_error_is_honest():
    scene = Jiang2016(snr_db=10).build(0)
    tracks: Tracks = Rjmcmc().track(scene.observations, 0).tracks
    apart = tracks.position[:, None] - scene.truth.position
    distance = np.linalg.norm(apart, axis=2) + 99 * (tracks.frame[:, None] != scene.truth.frame)
    errors = apart[np.arange(len(tracks)), distance.argmin(axis=1)]
    sd = np.c_[tracks.columns["x_sd"], tracks.columns["y_sd"]]
    assert 0.85 < np.mean(np.abs(errors) < 1.645 * sd) < 0.95


def test_a_chain_started_empty_reaches_the_density_of_the_truth():
    assert density_shortfall(Crossing(), 0) < 1.5


def test_learning_from_the_papers_wrong_start_recovers_the_parameters():
    scene = Jiang2016(wrong_start=True).build(0)
    estimate = Rjmcmc().track(scene.observations, 0)
    # True values, and about three posterior sds for the 15 or so tracks of one movie.
    expected = {
        "survival": (0.95, 0.04),
        "acceleration_x": (0.3, 0.12),
        "acceleration_y": (0.7, 0.25),
        "brightness_mean": (30, 2),
        "brightness_step_sd": (0.71, 0.5),
        "site1_rate": (0.3, 0.22),
        "site1_x": (91.5, 4),
        "site1_y": (83.5, 4),
        "site1_position_sd": (5, 1.6),
        "site1_velocity_sd": (1.73, 0.6),
        "background_shift": (0, 0.01),
        "noise_scale": (1 / 4, 0.005),
    }
    for name, (value, tolerance) in expected.items():
        assert estimate.summary[name] == pytest.approx(value, abs=tolerance), name
    assert score_tracks(scene.truth, estimate.tracks, scene.scoring)["ospa"] < 0.25
    assert len(estimate.figures["diagnostics"]().axes) > len(expected)


def test_what_the_user_fixed_is_not_learned():
    observations = Jiang2016(n_frames=10, wrong_start=True).build(0).observations
    model = replace(observations.model, fixed=frozenset({"motion", "population.survival"}))
    summary = Rjmcmc(samples=2, burn_in=2).track(replace(observations, model=model), 0).summary
    assert "brightness_mean" in summary
    assert not {"acceleration_x", "survival"} & set(summary)


def test_a_start_from_the_detections_is_as_good_as_an_empty_one(monkeypatch):
    scene = trackbench.simulate("vesicles", n_frames=25, size=96, density=19)
    assert not starts_from_detections(
        PreparedMovie.of(scene.observations), scene.observations.model
    )
    empty = trackbench.score(scene, trackbench.track(scene))
    monkeypatch.setattr(start, "MANY_STATES", 0)
    assert starts_from_detections(PreparedMovie.of(scene.observations), scene.observations.model)
    given = trackbench.score(scene, trackbench.track(scene))
    assert given.ospa < 1.1 * empty.ospa and given.link_f1 > empty.link_f1 - 0.01


def test_dim_spots_never_start_from_the_detections(monkeypatch):
    monkeypatch.setattr(start, "MANY_STATES", 0)
    seen = Jiang2016(snr_db=10).build(0).observations
    assert not starts_from_detections(PreparedMovie.of(seen), seen.model)


@pytest.mark.parametrize("learned", [False, True])
def test_the_model_decides_whether_parameters_are_learned(learned):
    seen = Jiang2016(n_frames=5).build(0).observations
    seen = replace(seen, model=replace(seen.model, learned=learned))
    assert seen.told == "true model"
    assert ("survival" in Rjmcmc(samples=2, burn_in=2).track(seen, 0).summary) == learned
