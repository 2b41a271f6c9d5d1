from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from trackbench.analysis.fit_check import check_fit
from trackbench.calibration import calibrate_movie
from trackbench.calibration.bodies.calibrate import shows_bodies
from trackbench.data import Movie, Tracks
from trackbench.detection import Detector
from trackbench.inference.structure import fit_structure, refine_structure, structure_knots
from trackbench.models.appearance import Psf, ShapeSpread
from trackbench.models.camera import Background, Structure
from trackbench.models.spots import Brightness, SpotImaging
from trackbench.scenarios.microtubules import Microtubules
from trackbench.scenarios.vesicles import Vesicles

SHAPE, FRAMES = (80, 80), np.arange(20)
ROWS, COLUMNS = np.indices(SHAPE)
GRID = np.array([(x, y) for x in (15.0, 40.0, 65.0) for y in (20.0, 60.0)])


def matched(found, truth):
    """The share of `found` that is within 2 pixels of one of `truth`."""
    found, truth = (np.c_[p.position, 100 * p.frame] for p in (found, truth))
    return np.mean(KDTree(truth).query(found)[0] < 2)


def paths(step_sd):
    return GRID + np.random.default_rng(0).normal(0, step_sd, (len(FRAMES), *GRID.shape)).cumsum(0)


def noisy(frames, sd=3.0):
    return np.random.default_rng(1).normal(frames, sd).astype(np.float32)


@pytest.mark.slow
@pytest.mark.parametrize(
    "trait, value",
    [("size_spread", 2), ("defocus", 1), ("structure", 0.7), ("stuck", 0.5)],
)
def test_each_spot_is_detected_once_whatever_the_trait(trait, value):
    scene = Vesicles(size=96, n_frames=24, density=15, snr_db=20, **{trait: value}).build(3)
    model = calibrate_movie(scene.observations.movie)
    assert (model.imaging.shapes.width_sd > 0) == (trait not in ("structure", "stuck"))
    assert model.calibration.structure == (trait == "structure")
    found = Detector().detect(replace(scene.observations, model=model)).detections
    assert min(matched(found, scene.truth), matched(scene.truth, found)) > 0.93
    assert not check_fit(scene.observations.movie, model.imaging, scene.truth, 1.0).complaints()


def test_the_detector_and_the_fit_check_know_shapes():
    seen = Vesicles(size=80, n_frames=2).build(0).observations
    imaging = replace(seen.model.imaging, shapes=ShapeSpread(0.3, 0.9, 0.3, 0.9))
    imaging = replace(
        imaging, psf=Psf(1.5, window=5), brightness=replace(imaging.brightness, mean=2e3, sd=500)
    )
    marks = np.array(
        [[0, 0, 0], [0.5, 0, 0], [-0.3, 0, 0], [0, 0.75, 0], [0.2, 0, 0.75], [0, 0, 0]]
    )
    light = imaging.render(np.c_[GRID, np.full(6, 2e3), marks], SHAPE)
    rng = np.random.default_rng(0)
    movie = Movie.from_array(np.array([imaging.sample(light, rng) for _ in range(2)]))
    seen = replace(seen, movie=movie, model=replace(seen.model, imaging=imaging))
    found = Detector().detect(seen).detections
    which = KDTree(GRID).query(found.position)[1]
    assert np.bincount(which).tolist() == [2] * 6
    assert found.columns["sigma"] == pytest.approx(1.5 * np.exp(marks[which, 0]), rel=0.08)
    assert found.columns["elongation"] == pytest.approx(np.where(np.isin(which, [3, 4]), 2, 1), 0.2)
    assert found.columns["angle"][which == 4] == pytest.approx(np.pi / 4, abs=0.1)
    tracks = Tracks(
        frame=found.frame, position=found.position, track_id=which, columns=found.columns
    )
    assert not check_fit(movie, imaging, tracks, 1.0).complaints()
    too_wide = replace(tracks, columns=found.columns | {"sigma": 1.5 * found.columns["sigma"]})
    assert check_fit(movie, imaging, too_wide, 1.0).complaints()


@pytest.mark.parametrize("fading", [0.0, 0.04])
def test_lines_and_their_crossing_are_structure_and_stuck_spots_are_not(fading):
    lines = sum(
        30 * np.exp(-(apart**2) / 3) for apart in (ROWS - 60, (ROWS - COLUMNS - 8) / 2**0.5)
    )
    lines = lines * (1 - fading * FRAMES[:, None, None])
    spots = Psf(1.2, window=5).render(GRID[[0, 1, 2, 4]], np.full(4, 400.0), SHAPE)
    frames, seen = noisy(lines + spots), np.ones(lines.shape, bool)
    assert structure_knots(FRAMES, noisy(0 * lines + spots), seen, 1.5) is None
    knots = structure_knots(FRAMES, frames, seen, 1.5)
    assert (len(knots) > 1) == (fading > 0)
    structure = fit_structure(FRAMES, frames, seen, knots, 1.5)
    for frame in (0, 19):
        error = structure.at(frame) - lines[frame]
        # The first spot is on the flank of a line, which takes a third of its peak.
        assert error.std() < 1.2 and abs(error).max() < 0.4 * spots.max()
        assert abs(error[30:]).max() < spots.max() / 4


def test_large_elongated_gaussians_are_spots_and_have_no_rings():
    marks = np.tile([0.0, 1.0, 0.3], (6, 1))
    frames = noisy([Psf(2.6).render(at, np.full(6, 8e3), SHAPE, marks) for at in paths(2.0)])
    assert not shows_bodies(Movie.from_array(frames))
    assert shows_bodies(Movie.from_array(noisy(100.0 * (frames > 50))))
    found = calibrate_movie(Movie.from_array(frames[:6])).calibration
    assert (found.dark, found.rings) == (False, False)


@pytest.mark.parametrize("dark", [False, True])
def test_a_residual_corrects_the_structure(dark):
    line = 30 * np.exp(-((ROWS - 40) ** 2) / 3)
    half = Structure(FRAMES[:1], np.float32(line / 2)[None], np.zeros(SHAPE, np.float32))
    flat = np.ones((80, 1), np.float32)
    glow = Background(FRAMES[:1], np.zeros((1, 1, 1)), flat, flat, FRAMES, 0.0 * FRAMES)
    plain = SpotImaging(Psf(1.2), Brightness(400, 40, 10), 100.0, 9.0, glow=glow, dark=dark)
    imaging = replace(plain, glow=replace(glow, structure=half))
    frames = noisy([100 + line] * len(FRAMES))
    residual = np.stack([imaging.prepare(image, 0)[0] for image in frames])
    seen = np.ones(frames.shape, bool)
    assert refine_structure(plain, FRAMES, residual, seen) is plain
    level = refine_structure(imaging, FRAMES, residual, seen).empty_frame(0, SHAPE)[0]
    assert abs(level - 100 - line).max() < 3


@pytest.mark.slow
def test_spots_that_point_along_their_way_have_blur():
    scene = Microtubules(size=192, n_frames=20).build(1)
    shapes = calibrate_movie(scene.observations.movie).imaging.shapes
    assert shapes.blur > 0.1 and 0 < shapes.elongation_sd < 0.4
