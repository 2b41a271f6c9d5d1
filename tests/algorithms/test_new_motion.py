"""What docs/architecture.md says of a new linear motion."""

from dataclasses import replace

import numpy as np
import pytest

import trackbench
from tests.algorithms.confined import Confined
from trackbench.data import Observations, Scene
from trackbench.errors import InputError
from trackbench.models.model import Model, Region
from trackbench.models.motion import LinearMotion
from trackbench.models.population import Population
from trackbench.models.spots import Brightness, Psf, SpotImaging
from trackbench.simulation.targets import film_spots, sample_tracks, with_brightness

N_FRAMES = 15
MODEL = Model(
    Region.of_image((96, 96)),
    Confined(persistence=0.6, sd=1.5),
    Population(0.99, birth_rate=0.05, initial_count=20.0, velocity_sd=1.5),
    SpotImaging(Psf(1.0), Brightness(mean=60.0, sd=4.0, step_sd=1.0)),
)


def scene_of(model):
    rng = np.random.default_rng(0)
    truth = with_brightness(sample_tracks(MODEL, N_FRAMES, rng), MODEL.imaging.brightness, rng)
    movie = film_spots(truth, MODEL.imaging, (N_FRAMES, 96, 96), rng)
    return Scene(Observations(N_FRAMES, model, movie=movie), truth)


def test_the_simulator_keeps_confined_targets_near_their_centres():
    model = replace(MODEL, population=Population(1.0, initial_count=300.0, velocity_sd=1.5))
    paths = sample_tracks(model, 100, np.random.default_rng(0)).to_dataframe()
    assert paths.groupby("track_id")["x"].std().median() == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize(
    "tracker",
    [
        "rjmcmc",
        "mcmcda",
        "rbmcda",
        "pmbm",
        pytest.param("mb_tbd", marks=pytest.mark.slow),
        pytest.param("mrf_mcmc", marks=pytest.mark.slow),
    ],
)
def test_each_method_tracks_confined_targets(tracker):
    scene = scene_of(MODEL)
    assert trackbench.score(scene, trackbench.track(scene, tracker))["link_f1"] > 0.9


def test_rjmcmc_refuses_a_pull_to_the_origin_and_says_what_to_write():
    class PulledToTheOrigin(LinearMotion):
        def axis_matrices(self, axis, interval=1.0):
            return np.diag([0.9, 0.0]), np.diag([1.0, 0.0])

    with pytest.raises(InputError, match="offset from the target's own centre"):
        trackbench.track(scene_of(replace(MODEL, motion=PulledToTheOrigin())), "rjmcmc")
