"""Stacks with a time and a z axis, from the file to the tracks."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import trackbench
from benchmarks.confocal import ConfocalStack
from trackbench.calibration import calibrate_movie
from trackbench.calibration.movies import sample
from trackbench.calibration.movies.depth import axial_step_of
from trackbench.calibration.movies.parts.background import fit_background
from trackbench.calibration.movies.values import FWHM_PER_SIGMA
from trackbench.data import Movie
from trackbench.errors import InputError
from trackbench.io import read_movie, write_movie
from trackbench.io.movies.mask import masked
from trackbench.support import memory

SMALL = ConfocalStack(n_frames=8, shape=(10, 40, 40), n_spots=10, is_open=True)


def assert_measured(stack, found):
    assert found.fwhm / FWHM_PER_SIGMA == pytest.approx(stack.sigma, rel=0.06)
    assert found.axial_fwhm / FWHM_PER_SIGMA == pytest.approx(stack.axial_sigma, rel=0.08)
    assert found.brightness == pytest.approx(stack.photons, rel=0.08)
    assert found.step_sd == pytest.approx(stack.step_sd, rel=0.2)
    assert found.axial_step == pytest.approx(1 / stack.slice_spacing, rel=0.25)


def test_a_saved_stack_is_calibrated_and_tracked_with_no_options(tmp_path):
    counts, truth = SMALL.draw(0)
    tifffile.imwrite(tmp_path / "stack.tif", counts, imagej=True, metadata={"axes": "TZYX"})
    scene = trackbench.simulate("file", path=str(tmp_path / "stack.tif"))
    assert_measured(SMALL, scene.observations.model.calibration)
    tracks = trackbench.track(scene, "greedy")
    # Spots that shine in from beyond the ends are not among them.
    assert len(tracks) == pytest.approx(len(truth), rel=0.08)
    assert trackbench.score(truth, tracks).link_f1 > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("is_open", [False, True])
def test_rjmcmc_tracks_an_array_of_volumes(is_open):
    counts, truth = ConfocalStack(is_open=is_open).draw(0)
    scores = trackbench.score(truth, trackbench.track(counts))
    assert scores.ospa <= 0.45
    assert scores.link_f1 >= 0.94


@pytest.mark.slow
@pytest.mark.parametrize(
    "stack",
    [
        ConfocalStack(12, (32, 48, 48), 20, axial_sigma=3, slice_spacing=1, photons=1500),
        ConfocalStack(12, (5, 96, 96), 30, axial_sigma=0.6, slice_spacing=6),
        ConfocalStack(step_sd=0.5, drift=(2, 0, 0.5), is_open=True),
    ],
)
def test_other_widths_spacings_and_a_drift_are_measured(stack):
    assert_measured(stack, calibrate_movie(Movie.from_array(stack.draw(0)[0])).calibration)


@pytest.mark.slow
def test_large_volumes_are_measured_as_well_from_a_few(monkeypatch):
    stack = ConfocalStack(9, (12, 96, 96), 60)
    # The lamp flickers, which frames that are set aside must not lose.
    levels = np.random.default_rng(0).normal(0, 1, 9)
    movie = Movie.from_array(stack.draw(0)[0] + levels[:, None, None, None])
    monkeypatch.setattr(sample, "PIXEL_BUDGET", 300_000)
    model = calibrate_movie(movie)
    assert_measured(stack, model.calibration)
    found = [model.imaging.empty_frame(frame, stack.shape)[0].mean() for frame in range(9)]
    assert found == pytest.approx(stack.background + levels, abs=0.1)


@pytest.mark.parametrize("sigma", [0.6, 1.0, 2.5])
def test_the_axial_width_of_dim_spots_is_unbiased(sigma):
    # Each spot is about 7 standard errors high.
    photons = 7 * (ConfocalStack.background * 44.5 * sigma * ConfocalStack.sigma**2) ** 0.5
    stack = ConfocalStack(12, (20, 64, 64), 16, axial_sigma=sigma, photons=photons)
    found = calibrate_movie(Movie.from_array(stack.draw(0)[0])).calibration
    assert found.axial_fwhm / FWHM_PER_SIGMA == pytest.approx(sigma, rel=0.06)


def test_the_axial_step_is_net_of_errors_and_as_expected_where_they_hide_it():
    rng, variance = np.random.default_rng(0), np.tile([0.01, 0.01, 0.02], (2000, 1))
    moving = rng.normal(0, np.sqrt(variance + np.array([4, 4, 0.16])))
    assert axial_step_of(moving, variance, 0.5) == pytest.approx(0.2, rel=0.1)
    stuck = rng.normal(0, np.sqrt(variance))
    assert axial_step_of(stuck, variance, 0.5) == pytest.approx(0.5, rel=0.1)


def test_a_background_that_changes_with_depth_is_followed():
    z, y, x = np.indices((9, 40, 48))
    level = 20 + 3 * (z % 2) + 10 * np.exp(-z / 4 - ((x - 20) ** 2 + (y - 25) ** 2) / 400)
    images = np.random.default_rng(0).normal(level, 1, (6, *level.shape)).astype(np.float32)
    found = fit_background(np.arange(6), images, 1.0, [96.0, 48.0, 16.0])
    assert np.std(found.level + found.glow.at(2) - level) < 0.1


def test_volumes_and_their_spacing_survive_a_tiff(tmp_path):
    counts = SMALL.draw(0)[0]
    movie = replace(Movie.from_array(counts), pixel_size_um=0.1, slice_spacing_um=0.3)
    write_movie(movie, tmp_path / "a.tif")
    again = read_movie(tmp_path / "a.tif")
    assert np.array_equal(again.to_array(), counts)
    assert again.spacing_um == pytest.approx([0.1, 0.1, 0.3])
    assert read_movie(tmp_path / "a.tif", slice_spacing_um=0.5).spacing_um[2] == 0.5
    assert np.array_equal(read_movie(tmp_path / "a.tif", z="max")[3], counts[3].max(axis=0))
    for inside in (counts[0] > 10, counts[0, 0] > 10):
        tifffile.imwrite(tmp_path / "mask.tif", np.uint8(inside))
        assert (np.isfinite(masked(again, tmp_path / "mask.tif")[1]) == inside).all()


def test_a_file_with_few_slices_or_channels_has_to_say_which(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((4, 3, 12, 16)))
    with pytest.raises(InputError, match=r"scenario\.channel.*scenario\.z=all"):
        read_movie(tmp_path / "a.npy")
    assert read_movie(tmp_path / "a.npy", z="all").shape == (3, 12, 16)
    assert read_movie(tmp_path / "a.npy", channel=1).shape == (12, 16)


def test_a_volume_beyond_the_memory_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 2000 * memory.MB)
    movie = Movie(lambda frame: pytest.fail("a frame was read"), 100, (60, 1024, 1024))
    with pytest.raises(InputError, match=r"60 x 1024 x 1024 takes .* scenario\.z=max"):
        calibrate_movie(movie)


def test_values_of_the_other_kind_of_movie_are_refused():
    counts = SMALL.draw(0)[0]
    with pytest.raises(InputError, match="axial_fwhm describes volumes"):
        calibrate_movie(Movie.from_array(counts[:, 0]), {"axial_fwhm": 2.0})
    with pytest.raises(InputError, match=r"scenario\.z=max"):
        calibrate_movie(Movie.from_array(counts), {"content": "bodies"})
