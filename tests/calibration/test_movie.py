from dataclasses import replace

import numpy as np
import pytest

from trackbench.calibration import calibrate_movie
from trackbench.calibration.movies.sample import sample_movie
from trackbench.data import Movie
from trackbench.errors import InputError, InputWarning
from trackbench.models.model import Model, Region
from trackbench.models.motion import ConstantVelocity, Diffusion
from trackbench.models.population import Population
from trackbench.models.spots import Brightness, Psf, SpotImaging
from trackbench.scenarios.vesicles import Vesicles
from trackbench.simulation.targets import film_spots, sample_tracks, with_brightness

SIDE, N_FRAMES = 96, 40
PHOTONS = SpotImaging(Psf(1.0, window=5), Brightness(400, 30, 15, 0.87), 0.0, 0.0)
WALK = Diffusion(1.0)


def light_of(imaging=PHOTONS, motion=WALK, count=12, speed=0.0):
    """Frames of spots without background or noise."""
    rng = np.random.default_rng(0)
    population = Population(0.95, 0.07 * count, count, speed)
    model = Model(Region.of_image((SIDE, SIDE)), motion, population)
    truth = with_brightness(sample_tracks(model, N_FRAMES, rng), imaging.brightness, rng)
    return film_spots(truth, imaging, (N_FRAMES, SIDE, SIDE), rng).to_array()


def counted(photons):
    return np.random.default_rng(1).poisson(photons).astype(float)


def calibrated(frames, **fixed):
    return calibrate_movie(Movie.from_array(frames), fixed)


@pytest.fixture(scope="module")
def ordinary():
    return counted(light_of() + 20)


@pytest.mark.parametrize("snr_db, density", [(8.7, 20), (17.2, 40)])
def test_dim_and_crowded_vesicles_are_measured_without_bias(snr_db, density):
    scene = Vesicles(snr_db=snr_db, density=density, size=SIDE, n_frames=80).build(0)
    found = calibrate_movie(scene.observations.movie).calibration
    assert (found.dark, found.motion, found.bleaching) == (False, "diffusion", 0)
    assert found.fwhm == pytest.approx(2.4, rel=0.07)
    assert found.gain == pytest.approx(1, rel=0.1)
    assert found.step_sd == pytest.approx(1.5, rel=0.08)
    assert found.brightness == pytest.approx(scene.observations.model.imaging.brightness.mean, 0.1)
    assert found.density == pytest.approx(len(scene.truth) / 80 / SIDE**2 * 1e4, rel=0.15)
    assert found.survival == pytest.approx(0.93, abs=0.04)


def test_camera_glow_and_bleaching_are_recovered():
    rows, columns = np.mgrid[:SIDE, :SIDE]
    cell = np.exp(-((rows - 40) ** 2 + (columns - 55) ** 2) / (2 * 22**2))
    glow = 5 + 60 * cell * np.exp(-np.arange(N_FRAMES) / 30)[:, None, None]
    model = calibrated(500 + 3 * counted(light_of(replace(PHOTONS, bleaching=0.015)) + glow))
    found = model.calibration
    assert found.gain == pytest.approx(3, rel=0.08)
    assert found.offset == pytest.approx(500, abs=5)
    assert found.bleaching == pytest.approx(0.015, rel=0.2)
    assert found.brightness == pytest.approx(1200, rel=0.08)
    for frame in (0, 39):
        level = model.imaging.empty_frame(frame, (SIDE, SIDE))[0]
        assert np.std(level - 3 * glow[frame]) < 2.5


@pytest.mark.slow
def test_wide_dark_spots_in_gaussian_noise():
    light = light_of(replace(PHOTONS, psf=Psf(2.5, window=10)), count=6)
    found = calibrated(np.random.default_rng(1).normal(200 - 3 * light, 4)).calibration
    assert (found.dark, found.gain) == (True, 0)
    assert (found.fwhm, found.read_noise) == pytest.approx((5.89, 4), rel=0.05)


@pytest.mark.slow
def test_wings_are_measured():
    light = light_of(replace(PHOTONS, psf=Psf(1.0, 0.4, 2.8, window=9)), count=5)
    imaging = calibrated(counted(10 * light + 20)).imaging
    squares = np.arange(7.0) ** 2
    expected = 4000 * Psf(1.0, 0.4, 2.8).profile(squares)
    found = imaging.brightness.mean * imaging.psf.profile(squares)
    assert found == pytest.approx(expected, rel=0.1, abs=1.0)


def test_a_given_halo_is_the_shape_and_its_core_is_measured():
    light = light_of(replace(PHOTONS, psf=Psf(1.0, 0.4, 2.8, window=9)), count=5)[:10]
    model = calibrated(counted(10 * light + 20), halo_share=0.4, halo_fwhm=6.6)
    assert (model.imaging.psf.halo_share, model.calibration.profile) == (0.4, [])
    assert model.calibration.fwhm == pytest.approx(2.35, rel=0.05)


def test_blinking_is_told_from_dying():
    blinking = replace(PHOTONS, brightness=replace(PHOTONS.brightness, blink=0.15))
    found = calibrated(counted(light_of(blinking, count=20) + 20)).calibration
    assert (found.blink, found.survival) == pytest.approx((0.15, 0.93), abs=0.05)


def test_directed_motion_is_recognised():
    model = calibrated(counted(light_of(motion=ConstantVelocity((0.05, 0.05)), speed=1.5) + 20))
    assert isinstance(model.motion, ConstantVelocity)
    assert model.calibration.velocity_sd > 2 * model.calibration.step_sd


def test_bad_pixels_are_found_and_change_little(ordinary):
    frames = ordinary.copy()
    hot = tuple(np.random.default_rng(2).integers(8, 60, (2, 25)))
    frames[:, *hot] += np.linspace(15, 3000, 25)
    frames[:, 70:80, 70:80], frames[7], frames[:, :3] = np.nan, np.nan, 0
    model, clean = calibrated(frames), calibrated(ordinary).calibration
    assert model.imaging.defects.stuck[hot].all()
    assert model.imaging.defects.stuck[3:].sum() <= 25
    for name in ("fwhm", "brightness", "step_sd", "density"):
        assert getattr(model.calibration, name) == pytest.approx(getattr(clean, name), rel=0.1)


@pytest.mark.parametrize("sigma", [0.6, 1.2])
def test_spots_that_stand_still_are_neither_hot_pixels_nor_background(sigma):
    places = np.random.default_rng(0).uniform(5, 90, (20, 2))
    light = Psf(sigma, window=6).render(places, np.full(20, 300.0), (SIDE, SIDE))
    model = calibrated(counted(np.stack([light + 10] * N_FRAMES)))
    assert not model.imaging.defects.stuck[light > 10].any()
    assert model.calibration.brightness == pytest.approx(300, rel=0.05)
    assert model.calibration.step_sd < 0.1


def test_saturation_is_found(ordinary):
    model = calibrated(np.minimum(ordinary, 65))
    assert model.imaging.defects.ceiling == 65
    assert model.calibration.fwhm == pytest.approx(2.35, rel=0.08)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.slow
def test_the_unit_of_light_does_not_matter(ordinary, unit):
    found, plain = calibrated(unit * ordinary).calibration, calibrated(ordinary).calibration
    assert found.fwhm == pytest.approx(plain.fwhm, rel=0.01)
    assert found.brightness == pytest.approx(unit * plain.brightness, rel=0.02)


@pytest.mark.filterwarnings("ignore:no spots")
def test_correlated_noise_is_not_taken_for_spots():
    from scipy.ndimage import gaussian_filter

    noise = np.random.default_rng(0).normal(size=(N_FRAMES, SIDE, SIDE))
    found = calibrated(gaussian_filter(noise, 0.8, axes=(1, 2))).calibration
    assert found.noise_inflation > 3
    assert found.density < 0.5


@pytest.mark.parametrize("photons", [0, 0.05, 30])
def test_a_movie_without_spots_expects_none(photons):
    with pytest.warns(InputWarning, match="no spots"):
        model = calibrated(counted(np.full((N_FRAMES, SIDE, SIDE), photons)))
    assert model.population.initial_count < 0.05
    assert model.imaging.noise_variance > 0


def test_a_movie_without_noise_is_calibrated():
    found = calibrated(light_of()).calibration
    assert (found.fwhm, found.step_sd, found.brightness) == pytest.approx((2.35, 1, 400), rel=0.1)


def test_given_values_are_kept_and_not_learned(ordinary):
    fixed = {"fwhm": 2.6, "background": 20, "gain": 0, "step_sd": 3.0, "survival": 0.8}
    model = calibrated(ordinary, **fixed)
    assert fixed.items() <= model.calibration.known().items()
    assert (model.motion, model.imaging.glow, model.imaging.gain) == (Diffusion(9.0), None, 0)
    assert {"motion", "population.survival"} <= model.fixed
    assert "motion" not in calibrated(ordinary).fixed


def test_a_saved_calibration_gives_the_same_model(ordinary):
    first = calibrated(ordinary)
    again = calibrated(ordinary, **first.calibration.known())
    assert (again.calibration, again.imaging.psf) == (first.calibration, first.imaging.psf)
    assert again.imaging.background == pytest.approx(first.imaging.background, abs=0.02)


def test_a_large_movie_is_only_sampled():
    read = []
    movie = Movie(lambda frame: read.append(frame) or np.zeros((512, 512)), 10**6, (512, 512))
    sample_movie(movie)
    assert (len(read), read[:2], read[-1]) == (9, [0, 1], 10**6 - 1)


@pytest.mark.parametrize(
    "frames", [np.zeros((1, 32, 32)), np.zeros((5, 3, 32)), np.full((3, 16, 16), np.nan)]
)
def test_unusable_movies_are_refused(frames):
    with pytest.raises(InputError):
        calibrated(frames)
