"""What the learner finds in tables whose motion is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from trackbench.calibration import read_calibration
from trackbench.calibration.modes import Mode, OwnMotion
from trackbench.calibration.tables.calibrate import (
    TimedDetections,
    calibrate_points,
    calibrate_tables,
)
from trackbench.calibration.tables.fit import Fit, Rates, Recording
from trackbench.calibration.tables.learning import Learner
from trackbench.calibration.tables.motion import _Paths
from trackbench.calibration.tables.table import Table
from trackbench.calibration.tables.values import PointCalibration
from trackbench.data import Detections
from trackbench.errors import InputError
from trackbench.inference import kalman
from trackbench.inference.mode_records import mode_records
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.scenarios.oh2004 import Oh2004
from trackbench.simulation.targets import sample_tracks

SIDE = 200.0
FIELD = Region((0.0, 0.0), (SIDE, SIDE))


def walkers(count=30, n_frames=20, step_sd=0.5, intervals=1.0):
    """Positions (frames, count, 2)."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0, step_sd, (n_frames, count, 2)) * np.sqrt(intervals).reshape(-1, 1, 1)
    return rng.uniform(0, SIDE, (count, 2)) + np.cumsum(steps, axis=0)


def learned(paths, seen=True, **options):
    frame = np.broadcast_to(np.arange(len(paths))[:, None], paths.shape[:2])
    seen = np.broadcast_to(seen, frame.shape)
    points = Detections(frame=frame[seen], position=paths[seen])
    return calibrate_points(points, len(paths), **options)


def table_of(own, count=40, n_frames=20, survival=0.95):
    population = Population(survival, (1 - survival) * count, count, own.velocity_sd)
    truth = sample_tracks(Model(FIELD, own.build(), population), n_frames, np.random.default_rng(0))
    return Detections(frame=truth.frame, position=truth.position), n_frames


def test_the_score_and_the_draws_are_exact_where_one_target_has_two_candidates():
    points = Detections(frame=[0, 1, 1], position=[[50, 50], [51, 50], [52, 50.5]])
    table = Table.of(points, 2, (), FIELD)
    rates = Rates(p_detect=0.8, survival=0.9, clutter_rate=2.0, birth_rate=1.0, initial_count=3.0)
    learner = Learner([table], {})
    recording = Recording(table, table.blind)
    fit = Fit((recording,), OwnMotion((Mode(1.0),)), 0.5, rates.scaled(1 / table.per_frame))

    first = 0.8 * np.array([4.0, 1.0 + 0.9 * 0.2 * 4.0])
    lone = (2.0 + first[1]) * table.density[1:]
    steps = norm.pdf(points.position[1:] - points.position[0], scale=np.sqrt(1.5)).prod(axis=1)
    weights = np.append(2.0 + first[0] * (1 - 0.72), first[0] * 0.72 * steps / lone)
    total = weights.sum() * table.density[0] * lone.prod() * np.exp(-4.0 - first.sum())
    assert learner.score(fit).log_likelihood == pytest.approx(np.log(total))
    linked = np.mean(np.vstack([learner.score(fit).draws[0] for _ in range(100)]) == 0, axis=0)[1:]
    assert linked == pytest.approx(weights[1:] / weights.sum(), abs=0.04)


@pytest.mark.parametrize("n_axes", [2, 3])
def test_with_one_mode_the_quick_filter_is_the_trackers(n_axes):
    own = OwnMotion((Mode(0.3, 2.0, 0.9),))
    path = np.random.default_rng(0).normal(1, 1, (6, n_axes)).cumsum(axis=0)
    region = Region((0.0,) * n_axes, (SIDE,) * n_axes)
    table = Table.of(Detections(frame=range(6), position=path), 6, (1, 2, 1, 0.5, 1), region)
    paths = _Paths.of(Recording(table, table.blind), np.arange(-1, 5)[None])

    belief = np.zeros((1, 2 * n_axes + 2, 2 * n_axes))
    belief[0, : 2 * n_axes] = np.diag(np.repeat([0.25, 4.0], n_axes))
    belief[0, kalman.MEAN, :n_axes] = path[0]
    belief[0, kalman.EXTRA, kalman.WEIGHT] = 1.0
    points = table.measurements.copy()
    points["variance"] = 0.25
    steps = mode_records(own.build(), table.intervals[:-1], np.ones(n_axes))
    expected = []
    for modes, point in zip(steps, points[1:], strict=True):
        kalman.predict(modes, belief.copy(), belief)
        expected.append(kalman.update(belief, point))
    assert paths.log_densities(own, 0.5)[1:] == pytest.approx(expected)


def test_the_rates_are_those_of_the_targets():
    truth, n_frames = table_of(OwnMotion((Mode(0.3),)), count=60, n_frames=25, survival=0.9)
    rng = np.random.default_rng(1)
    seen = truth.take(rng.random(len(truth)) < 0.7)
    frame = np.append(seen.frame, np.repeat(np.arange(n_frames), 10))
    position = np.vstack([seen.position, FIELD.sample(10 * n_frames, rng)])
    found = calibrate_points(Detections(frame=frame, position=position), n_frames).calibration
    assert (found.p_detect, found.survival) == pytest.approx((0.7, 0.9), abs=0.03)
    assert (found.clutter_rate, found.birth_rate) == pytest.approx((10, 6), rel=0.2)


def test_tables_share_a_motion_and_keep_their_own_shifts_and_counts():
    sources = []
    for count, drift in [(10, 0.0), (30, 2.0)]:
        paths = walkers(count) + drift * np.arange(20)[:, None, None]
        points = Detections(frame=np.repeat(np.arange(20), count), position=np.vstack(paths))
        sources.append(TimedDetections(points, 20))
    few, many = calibrate_tables(sources)
    assert few.motion == many.motion
    assert few.calibration.step_sd == pytest.approx(0.5, rel=0.07)
    assert few.shared is None
    assert many.shared.steps.mean() == pytest.approx(2, rel=0.05)
    counts = few.population.initial_count, many.population.initial_count
    assert counts == pytest.approx((10, 30), rel=0.05)


def test_tables_of_different_axes_cannot_share_a_model():
    sources = [TimedDetections(Detections(frame=[0], position=np.ones((1, n))), 2) for n in (2, 3)]
    with pytest.raises(InputError, match="all 2-D or all 3-D"):
        calibrate_tables(sources)


def test_pairs_of_exposures_are_not_linked_across():
    pairs = walkers(450, 2, 0.2).reshape(2, 15, 30, 2).swapaxes(0, 1)
    model = learned(pairs.reshape(30, 30, 2))
    assert model.motion.variance == pytest.approx(0.04, rel=0.2)


def test_position_errors_are_told_from_steps():
    model = learned(walkers() + np.random.default_rng(1).normal(0, 0.4, (20, 30, 2)))
    assert (model.calibration.step_sd, model.sensor.noise_sd) == pytest.approx((0.5, 0.4), rel=0.15)


def test_plain_diffusion_stays_plain():
    model = learned(walkers())
    assert isinstance(model.motion, Diffusion)
    assert (model.shared, model.blind_frames) == (None, frozenset())
    assert model.calibration.step_sd == pytest.approx(0.5, rel=0.07)


def test_exact_runs_get_no_noise_and_no_misses():
    model = calibrate_points(*table_of(OwnMotion((Mode(0.3, 4.0, 0.99),)), survival=0.9))
    assert (model.sensor.noise_sd, model.sensor.p_detect, model.shared) == (0, 1, None)
    assert model.calibration.velocity_sd == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("fast", [Mode(2.5), Mode(0.3, 4.0, 0.99)])
def test_two_modes_are_found_saved_and_reused(fast, tmp_path):
    table = table_of(OwnMotion((Mode(0.3), fast), np.array([[0.9, 0.1], [0.2, 0.8]])))
    model = calibrate_points(*table)
    found = OwnMotion.of(model.calibration.known())
    assert [mode.pace for mode in found.modes] == pytest.approx([0.3, fast.pace], rel=0.2)
    assert [mode.velocity_sd > 0 for mode in found.modes] == [False, fast.velocity_sd > 0]
    assert np.diag(found.switching) == pytest.approx([0.9, 0.8], abs=0.07)

    model.calibration.save(tmp_path, frozenset())
    saved = read_calibration(tmp_path / "calibration.yaml", PointCalibration)
    again = calibrate_points(*table, saved)
    assert (again.motion, again.sensor) == (model.motion, model.sensor)
    saved["modes"][0]["step_sd"] = 0.5
    assert calibrate_points(*table, saved).motion.modes[0].variance == 0.25


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        ({"modes": [{"step_sd": 1}], "step_sd": 1}, "single mode"),
        ({"modes": [{"speed": 1}]}, "a list of 1 to 4"),
        ({"modes": [{"step_sd": -1}]}, "at least 0"),
        ({"switching": [[1]]}, "needs modes"),
        ({"modes": [{"step_sd": 1}] * 2, "switching": [[1, 1], [0, 1]]}, "add up to 1"),
    ],
)
def test_bad_modes_are_refused(fixed, words):
    with pytest.raises(InputError, match=words):
        PointCalibration.from_mapping(fixed)


SHAKE = np.diff(np.random.default_rng(1).normal(0, 4, (20, 2)), axis=0)
JUMP = np.outer(np.arange(19) == 11, [4.5, 0])


@pytest.mark.parametrize(
    ("count", "steps", "error"),
    [(10, np.full((19, 2), 0.6), 0.1), (30, SHAKE, 0.15), (30, JUMP, 0.05)],
    ids=["drift", "shake", "jump"],
)
def test_shifts_are_found_and_kept_out_of_the_steps(count, steps, error):
    model = learned(walkers(count) + np.cumsum([[0, 0], *steps], axis=0)[:, None])
    assert model.shared.is_shift
    assert np.sqrt(np.mean((model.shared.steps[:, 0, 0] - steps) ** 2)) < error
    assert model.motion.variance == pytest.approx(0.25, rel=0.2)


@pytest.mark.slow
def test_a_jump_is_found_beyond_the_sample():
    paths = walkers(60, 100)
    paths[4:] += [7, -3]
    assert learned(paths).shared.steps[3, 0, 0] == pytest.approx([7, -3], abs=0.2)


def test_a_sudden_contraction_is_followed():
    paths = walkers(100, 10, 0.2)
    paths[5:] -= 10 * np.sin((paths[4] / SIDE - 0.5) * np.pi)
    model = learned(paths)
    assert np.std(paths[5] - paths[4] - model.shared.at(4, paths[4])) < 0.4
    assert model.motion.variance == pytest.approx(0.04, rel=0.25)


def test_shared_motion_can_be_ruled_out():
    drifting = walkers(10) + 0.6 * np.arange(20)[:, None, None]
    assert learned(drifting, fixed={"shared_motion": "none"}).shared is None


@pytest.mark.parametrize("count", [4, 12])
def test_empty_frames_among_full_ones_are_blind(count):
    model = learned(walkers(count), ~np.isin(np.arange(20), [8, 9, 10])[:, None])
    assert model.blind_frames == {8, 9, 10}
    assert model.sensor.p_detect > 0.98


def test_empty_frames_in_sparse_data_are_not_blind():
    seen = np.random.default_rng(1).random((60, 4)) < 0.5
    assert not seen.any(axis=1).all()
    assert not learned(walkers(4, 60), seen).blind_frames


def test_steps_are_learned_in_real_time():
    intervals = np.resize([1.0, 1.0, 6.0], 20)
    model = learned(walkers(intervals=intervals), frame_times=np.cumsum(intervals))
    assert model.motion.variance == pytest.approx(0.25, rel=0.15)


@pytest.mark.parametrize(
    "scene",
    [
        pytest.param(Oh2004(clutter_rate=100), marks=pytest.mark.slow),
        Oh2004(n_frames=15, p_detect=0.5),
    ],
)
def test_targets_are_found_in_heavy_clutter_and_when_half_are_missed(scene):
    seen = scene.build(0).observations
    model = calibrate_points(replace(seen.detections, columns={}), seen.n_frames)
    assert model.calibration.velocity_persistence > 0.9
    assert model.sensor.p_detect == pytest.approx(scene.p_detect, abs=0.15)
    assert model.population.initial_count == pytest.approx(10, abs=4)


@pytest.mark.parametrize("count", [0, 1])
def test_a_table_without_links_still_gets_a_model(count):
    model = calibrate_points(Detections(frame=[2] * count, position=np.ones((count, 2))), 5)
    assert model.sensor.noise_sd > 0
    assert model.region.volume > 0
