"""Movies on which a first guess is wrong, so that only the objective finds the right model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from scipy.special import expit, j1

import trackbench
from trackbench.calibration import Calibration, calibrate_movie, calibrate_movies
from trackbench.calibration.movies.fit import scored
from trackbench.calibration.movies.sample import Sample
from trackbench.calibration.movies.start import choose_start
from trackbench.calibration.movies.state import Misfit, MovieFit
from trackbench.data import Movie, Observations
from trackbench.detection import Detector
from trackbench.errors import InputError
from trackbench.models.appearance import PROFILE_RADII
from trackbench.models.camera import Defects
from trackbench.simulation.assorted import draw_movie

SIDE = 64
N_FRAMES = 8
ROWS, COLUMNS = np.indices((SIDE, SIDE))
GRID = np.array([(x, y) for x in (12.0, 32.0, 52.0) for y in (18.0, 46.0)])


def gaussian(sigma):
    return lambda r: np.exp(-((r / sigma) ** 2) / 2)


def walk(starts, seed, step_sd=0.5, n_frames=N_FRAMES):
    steps = np.random.default_rng(seed).normal(0, step_sd, (n_frames, *starts.shape))
    return starts + steps.cumsum(axis=0)


def light_of(paths, profile):
    x, y = np.moveaxis(paths, -1, 0)[..., None, None]
    return profile(np.hypot(COLUMNS - x, ROWS - y) + 1e-9).sum(axis=1)


def counted(photons, seed):
    return np.random.default_rng(seed).poisson(photons).astype(np.float32)


def assert_finds(frames, paths, gate=1.5, least=0.95):
    """That the detector finds these spots and no others. Returns the calibration."""
    movie = Movie.from_array(frames)
    model = calibrate_movie(movie)
    found = Detector().detect(Observations(len(movie), model, movie=movie)).detections
    found = found.take(found.columns["evidence"] > 0)
    found = np.c_[found.position, 100 * found.frame]
    true = np.c_[paths.reshape(-1, 2), 100 * np.arange(len(paths)).repeat(paths.shape[1])]
    inside = np.all((true[:, :2] > 1) & (true[:, :2] < SIDE - 2), axis=1)
    assert np.mean(KDTree(found).query(true[inside])[0] < gate) >= least
    assert np.mean(KDTree(true).query(found)[0] < gate) >= least
    return model.calibration


SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]
)


@SEEDS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_crystal_is_its_beads_and_not_its_gaps(sign, seed):
    row, column = np.indices((12, 11)).reshape(2, -1)
    sites = 7.5 * np.c_[column + row % 2 / 2, row * 3**0.5 / 2] - 5
    paths = np.random.default_rng(seed).normal(sites, 0.4, (N_FRAMES, *sites.shape))
    frames = counted(400 + sign * 200 * light_of(paths, gaussian(1.7)), seed)
    assert assert_finds(frames, paths, least=0.9).dark == (sign < 0)


@SEEDS
def test_small_spots_beside_large_bright_ones_are_not_noise(seed):
    paths = walk(GRID, seed)
    light = 900 * light_of(paths[:, :2], gaussian(4.0)) + 60 * light_of(paths[:, 2:], gaussian(1.2))
    found = assert_finds(counted(30 + light, seed), paths)
    assert found.noise_inflation < 1.5
    assert found.width_sd == pytest.approx(np.log([4, 4, 1.2, 1.2, 1.2, 1.2]).std(), abs=0.1)


@SEEDS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_bead_is_its_centre_with_a_ring(sign, seed):
    def bead(r):
        return 60 * np.exp(-(r**2) / 8) - 50 * np.exp(-((r - 5.5) ** 2) / 3)

    paths = walk(GRID, seed)
    frames = np.random.default_rng(seed).normal(128 + sign * light_of(paths, bead), 3)
    found = assert_finds(frames, paths)
    assert (found.dark, found.rings) == (sign < 0, True)


@SEEDS
def test_diffraction_rings_are_measured_and_are_no_spots(seed):
    def airy(r):
        return (2 * j1(r) / r) ** 2

    paths = walk(GRID, seed, step_sd=1.0)
    found = assert_finds(counted(20 + 5000 * light_of(paths, airy), seed), paths, least=1)
    radii = PROFILE_RADII[: len(found.profile)] * found.fwhm / 2.355 + 1e-9
    # The heights are over the nearest Gaussian's peak, so only their shape is compared.
    scale = np.dot(found.profile, airy(radii)) / np.sum(airy(radii) ** 2)
    assert np.divide(found.profile, scale) == pytest.approx(airy(radii), abs=0.015)
    assert radii[-1] > 5


def test_the_edge_of_a_crawling_cell_under_a_flickering_lamp_is_no_spot():
    frames, truth, traits = draw_movie(0)
    assert traits.background == "crawling cell" and traits.flicker > 0
    scores = trackbench.score(truth, trackbench.track(frames, "nearest"))
    assert min(scores.precision, scores.recall) > 0.95


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="a sharp edge that moves this near spots leaves false ones")
def test_nor_is_the_sharp_edge_of_a_small_cell(seed=0):
    time = np.arange(16)[:, None, None]
    cell = expit((26 - np.hypot(COLUMNS - 28 - time / 2, ROWS - 32)) / 2)
    paths = walk(32 + (GRID - 32) / 2, seed, 0.3, 16) + time / 2 * [1, 0] - [4, 0]
    lamp = np.random.default_rng(seed).lognormal(0, 0.1, time.shape)
    photons = lamp * (20 + 150 * cell + 100 * light_of(paths, gaussian(1.3)))
    assert assert_finds(counted(photons, seed), paths).noise_inflation < 1.5


@SEEDS
def test_noise_that_is_cut_off_at_zero_is_skewed_and_holds_no_spots(seed):
    paths = walk(GRID, seed, n_frames=30)
    frames = np.random.default_rng(seed).normal(45 * light_of(paths, gaussian(1.6)), 20).clip(0)
    assert assert_finds(frames, paths, gate=2.5, least=0.9).width_sd == 0


@pytest.mark.parametrize("has_noise", [True, False])
def test_large_flat_discs_are_one_spot_each(has_noise):
    paths = walk(np.array([[17.0, 18.0], [46.0, 44.0]]), 0, n_frames=4)
    light = 200.0 * light_of(paths, lambda r: r < 9)
    assert_finds(counted(light + 20, 0) if has_noise else light, paths, least=1)


def beads(shape, radius, n_frames=4):
    """Two that touch and drift, and their centres (frames, 2, axes) in the array's order."""
    rng, scale = np.random.default_rng(0), np.array([3, 1, 1][-len(shape) :])
    centres = np.tile(np.divide(shape, 2), (n_frames, 2, 1))
    centres[..., -1] += [-1.05 * radius, 1.05 * radius]
    centres[..., -2] += np.arange(n_frames)[:, None] - 2
    grid = np.moveaxis(np.indices(shape), 0, -1)[..., None, None, :]
    distance = np.linalg.norm((grid - centres) * scale, axis=-1)
    light = np.moveaxis(2000 * expit(2 * (radius - distance)).sum(axis=-1), -1, 0)
    return np.maximum(rng.poisson(light) - 20, 0), centres


@pytest.mark.parametrize(("shape", "radius"), [((10, 32, 40), 6), ((14, 44, 52), 8), ((32, 40), 7)])
def test_each_bead_gets_one_track(shape, radius):
    movie, centres = beads(shape, radius)
    tracks = trackbench.track(movie, "nearest").sort_values(["frame", "x"])
    assert tracks["track_id"].nunique() == 2
    found = tracks[["z", "y", "x"][-len(shape) :]].to_numpy()
    np.testing.assert_allclose(found, centres.reshape(found.shape), atol=1)


def test_two_slices_show_every_spot_that_lights_them():
    paths = walk(GRID, 0)
    depths = np.linspace(-0.9, 1.9, len(GRID))
    each = [light_of(paths[:, [k]], gaussian(1.3)) for k in range(len(GRID))]
    shares = np.exp(-((np.arange(2)[:, None] - depths) ** 2) / 2)
    frames = counted(20 + 150 * np.einsum("zk,ktyx->tzyx", shares, each), 0)
    movie = Movie.from_array(frames)
    seen = Observations(N_FRAMES, calibrate_movie(movie), movie=movie)
    assert np.bincount(Detector().detect(seen).detections.frame).tolist() == [6] * N_FRAMES


def test_calling_spots_noise_lowers_the_objective():
    frames = counted(20 + 100 * light_of(walk(GRID, 0), gaussian(1.3)), 0)
    sample = Sample.of(np.arange(N_FRAMES), frames, Defects(np.zeros((SIDE, SIDE), bool)))
    start = choose_start(sample, Calibration())

    def objective(**changes):
        view = replace(start.view, spots=None)
        return scored(MovieFit(replace(start.appearance, **changes), (view,)))[0].objectives[-1]

    right = objective()
    assert right > objective(misfit=Misfit(noise_inflation=1000.0)) + 1000
    for wrong in ({"dark": True}, {"fwhm": 6.0}, {"fwhm": 1.5}):
        assert right > objective(spot=replace(start.appearance.spot, **wrong)) + 100


def test_movies_share_one_calibration_and_keep_their_backgrounds():
    def film(level, starts, seed):
        photons = level + 150 * light_of(walk(starts, seed, 1.0), gaussian(1.4))
        return Movie.from_array(100 + 2 * counted(photons, seed))

    first, second = calibrate_movies([film(20, GRID, 0), film(200, GRID[:2], 1)])
    assert first.calibration == second.calibration
    assert (first.imaging.background, second.imaging.background) == pytest.approx((140, 500), abs=2)
    found = first.calibration
    assert (found.gain, found.fwhm, found.step_sd) == pytest.approx((2, 3.3, 1), rel=0.12)
    # Eight spots in two fields: neither movie alone has that density.
    assert found.density == pytest.approx(1e4 * 4 / SIDE**2, rel=0.1)
    volume = Movie.from_array(np.zeros((3, 4, 16, 16)))
    with pytest.raises(InputError, match="cannot share"):
        calibrate_movies([film(20, GRID, 0), volume])


def test_spots_are_found_in_noise_that_is_blurred():
    paths = walk(GRID, 0, 1.0, n_frames=16)
    noise = np.random.default_rng(0).normal(0, 10, (16, SIDE, SIDE))
    frames = gaussian_filter(noise, 1.0, axes=(1, 2)) + 60 * light_of(paths, gaussian(1.6))
    assert assert_finds(frames, paths).noise_inflation > 5


def test_labelled_objects_are_not_bodies_of_one_template():
    paths = walk(GRID, 0, step_sd=1.0)
    # Each frame numbers its elongated objects afresh.
    labels = np.random.default_rng(0).permuted(np.tile(np.arange(1, 7), (N_FRAMES, 1)), axis=1)
    x, y = np.moveaxis(paths, -1, 0)[..., None, None]
    inside = np.hypot((COLUMNS - x) / 3, (ROWS - y) / 8) < 1
    frames = np.max(inside * labels[..., None, None], axis=1)
    assert calibrate_movie(Movie.from_array(frames)).imaging.content == "spots"
