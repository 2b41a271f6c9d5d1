"""The assessment against the truth, on small scenes and with models that are wrong on purpose."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackbench
from trackbench.algorithms.rbmcda.tracker import Rbmcda
from trackbench.assessment import points
from trackbench.assessment.assess import assess, fit_of
from trackbench.assessment.doubts import doubts
from trackbench.data import Detections, Movie, Observations, Tracks
from trackbench.errors import InputWarning
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.models.sensor import PointSensor
from trackbench.report.assessment import describe_expectation, motion_check_figure
from trackbench.runs.execution.tidy import fill_gaps
from trackbench.scenarios.vesicles import Vesicles

MOVIE = Vesicles(size=96, n_frames=15, density=15).build(0)


def sure(tracks):
    return replace(tracks, columns={"link_probability": np.ones(len(tracks))})


def tracked(scene, motion=None, algo="rbmcda"):
    """The expected and the real link F1, and the warnings."""
    seen = scene.observations
    seen = replace(seen, model=replace(seen.model, motion=motion or seen.model.motion))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        table = trackbench.track(replace(scene, observations=seen, truth=None), algo)
    said = [str(one.message) for one in caught if one.category is InputWarning]
    return table.attrs["expected_link_f1"], trackbench.score(scene, table)["link_f1"], said


def vesicles(**more):
    return trackbench.simulate("isbi_vesicles", 7, points=True, n_frames=20, **more)


def test_good_tracks_are_called_good():
    expected, real, said = tracked(vesicles())
    assert real > 0.95 and expected == pytest.approx(real, abs=0.03)
    assert said == []


def test_a_model_with_too_short_a_step_is_found_out():
    expected, real, (said,) = tracked(vesicles(), Diffusion(0.25))
    assert real < 0.7 and expected == pytest.approx(real, abs=0.06)
    assert "motion model does not fit" in said and "calibrate=true" in said


# In such a crowd pmbm's few hypotheses make it sure of every link.
@pytest.mark.parametrize(("algo", "step_sd"), [("rbmcda", 5), ("pmbm", 5.5)])
def test_a_fast_crowd_is_put_down_to_rivals(algo, step_sd):
    crowd = vesicles(step_sd=step_sd, density="high", size=96)
    expected, real, (said,) = tracked(crowd, algo=algo)
    assert real < 0.7 and expected == pytest.approx(real, abs=0.06)
    assert "higher frame rate" in said


def test_targets_without_a_track_count_against_a_movie():
    seen, dropped = MOVIE.observations, MOVIE.truth.track_id % 3 == 0
    whole, part = (
        assess(tracks, seen, 2.0, fit_of(tracks, seen))
        for tracks in (sure(MOVIE.truth), sure(MOVIE.truth.take(~dropped)))
    )
    assert whole.link_f1 > 0.95 and doubts(whole, seen, {}, 2.0) == []
    assert part.true == pytest.approx(whole.reported, rel=0.08)
    assert "have no track" in doubts(part, seen, {}, 2.0)[0]
    assert "not converged" in doubts(whole, seen, {"chain_agreement": 0.6}, 2.0)[0]
    none = assess(Tracks.empty(), seen, 2.0, fit_of(Tracks.empty(), seen))
    assert none.link_f1 == 0 and "No links" in describe_expectation(none.metrics)
    assert none.true == pytest.approx(whole.reported, rel=0.15)


@pytest.mark.parametrize(("told", "is_rough"), [("learned model", True), ("true model", False)])
def test_a_brightness_learned_from_barely_seen_spots_is_called_rough(told, is_rough):
    scene = Vesicles(size=64, n_frames=15, density=15, snr_db=7).build(0)
    seen, tracks = replace(scene.observations, told=told), sure(scene.truth)
    said = doubts(assess(tracks, seen, 2.0, fit_of(tracks, seen)), seen, {}, 2.0)
    assert any("is rough" in text for text in said) == is_rough


def test_points_beyond_the_gate_count_as_wrong():
    errors = {"x_sd": np.full(len(MOVIE.truth), 2.0), "y_sd": np.full(len(MOVIE.truth), 2.0)}
    found = assess(
        replace(MOVIE.truth, columns=sure(MOVIE.truth).columns | errors),
        MOVIE.observations,
        2.0,
        None,
    )
    assert found.link_f1 == pytest.approx((1 - np.exp(-0.5)) ** 2, abs=0.01)
    assert "scenario.gate" in doubts(found, MOVIE.observations, {}, 2.0)[0]


def test_noise_has_no_link_f1_and_no_warning():
    rng, seen = np.random.default_rng(0), MOVIE.observations
    frames = [seen.model.imaging.sample(np.zeros(seen.movie.shape), rng) for _ in range(15)]
    seen = replace(seen, movie=Movie.from_array(np.array(frames)))
    found = assess(Tracks.empty(), seen, 2.0, fit_of(Tracks.empty(), seen))
    assert found.metrics == {"expected_link_f1": None}
    assert doubts(found, seen, {"chain_agreement": 0.0}, 2.0) == []


def walkers(count, n_frames, n_axes, side, step_sd, seed=0):
    """Random walks, all seen, and a model that has steps of 1."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, step_sd, (n_frames, count, n_axes))
    position = (rng.uniform(0, side, (count, n_axes)) + steps.cumsum(axis=0)).reshape(-1, n_axes)
    rows = np.arange(len(position))
    frame, track_id = np.divmod(rows, max(count, 1))
    tracks = Tracks(frame=frame, track_id=track_id, position=position, columns={"detection": rows})
    region, sensor = Region((0.0,) * n_axes, (side,) * n_axes), PointSensor(0.99, 0.0, 0.05)
    model = Model(region, Diffusion(1.0), Population(0.99, 0.0, count), sensor=sensor)
    detections = Detections(frame=frame, position=position)
    return tracks, Observations(n_frames, model, "learned model", detections=detections)


@pytest.mark.parametrize("n_axes", [2, 3])
def test_a_sample_finds_the_breaks_of_a_large_run(monkeypatch, n_axes):
    monkeypatch.setattr(points, "MOST_POINTS", 3000)
    tracks, seen = walkers(300, 40, n_axes, {2: 600.0, 3: 200.0}[n_axes], 2.0)
    # Every track is broken after each fourth point.
    pieces = (tracks.frame + tracks.track_id) // 4
    found = assess(replace(tracks, track_id=1000 * pieces + tracks.track_id), seen, 2.0, None)
    assert found.link_f1 == pytest.approx(2 * 0.75 / 1.75, abs=0.03)
    assert np.isfinite(found.link_probability).sum() == found.reported
    assert (found.motion.step_ratio, found.motion.broken) == pytest.approx((2, 0.25), rel=0.12)
    assert found.motion.step_sd == pytest.approx(2, rel=0.1)
    assert "scenario.calibration.step_sd=2" in doubts(found, seen, {}, 2.0)[0]
    assert "not the model's" in motion_check_figure(found.motion).get_suptitle()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 6), st.integers(1, 6), st.sampled_from([2, 3]), st.sampled_from([0, 1, 50]),
    st.integers(0, 99),
)  # fmt: skip
def test_any_tracks_get_probabilities(count, n_frames, n_axes, step_sd, seed):
    tracks, seen = walkers(count, n_frames, n_axes, 30.0, step_sd, seed)
    tracks = fill_gaps(tracks.take(np.random.default_rng(seed).random(len(tracks)) < 0.7))
    found = assess(tracks, seen, 2.0, None)
    linked = found.link_probability[tracks.links()[1]]
    assert np.all((linked > 0) & (linked < 1))
    assert np.isfinite(found.link_probability).sum() == len(linked)
    assert found.link_f1 is None or 0 <= found.link_f1 <= 1


def test_the_trackers_own_probabilities_stay_beside_the_pooled_ones():
    scene = vesicles()
    own = Rbmcda().track(scene.observations, 0).tracks.to_dataframe()
    table = trackbench.track(scene, "rbmcda").merge(
        own, on=["frame", "track_id"], suffixes=("", "_own")
    )
    assert len(table) == len(own)
    assert np.array_equal(table["link_posterior"], table["link_probability_own"], equal_nan=True)
    assert (table["link_posterior"] - table["link_probability"]).abs().max() > 0.01
    assert "link_posterior" not in trackbench.track(scene, "nearest")


def image_pairs(renewed):
    """Tracks of two frames each. The next pair's points are new, or else the same ones."""
    tracks, seen = walkers(30, 20, 2, 200.0, 1.0)
    pair = tracks.frame // 2
    if renewed:
        shifts = np.random.default_rng(1).uniform(0, 200, (10, 30, 2))
        tracks = replace(tracks, position=(tracks.position + shifts[pair, tracks.track_id]) % 200)
        seen = replace(seen, detections=Detections(frame=tracks.frame, position=tracks.position))
    return replace(tracks, track_id=100 * pair + tracks.track_id), seen


def test_pairs_of_images_lack_no_links_unless_their_points_go_on():
    tracks, seen = image_pairs(renewed=True)
    found = assess(tracks, seen, 2.0, None)
    assert found.true == pytest.approx(300, rel=0.02)
    assert doubts(found, seen, {}, 2.0) == []
    tracks, seen = image_pairs(renewed=False)
    assert assess(tracks, seen, 2.0, None).true == pytest.approx(19 * 30, rel=0.02)


def test_the_shares_of_false_and_missed_points_are_estimated():
    seen = MOVIE.observations
    kept = MOVIE.truth.track_id % 4 != 0
    part = MOVIE.truth.take(kept)
    invented = MOVIE.truth.take(~kept)
    tracks = Tracks(
        frame=np.append(part.frame, invented.frame),
        track_id=np.append(part.track_id, invented.track_id),
        position=np.vstack([part.position, (invented.position + 31) % 95]),
    )
    lacking = assess(sure(part), seen, 2.0, fit_of(part, seen)).metrics
    assert lacking["expected_missed_points"] == pytest.approx(1 - kept.mean(), abs=0.06)
    assert lacking["expected_false_points"] < 0.02
    mixed = assess(sure(tracks), seen, 2.0, fit_of(tracks, seen)).metrics
    assert mixed["expected_false_points"] == pytest.approx(1 - kept.mean(), abs=0.06)


def test_rjmcmc_is_not_told_to_use_rjmcmc():
    scene = Vesicles(size=64, n_frames=15, density=15, snr_db=7).build(0)
    seen = replace(scene.observations, told="learned model")
    found = assess(sure(scene.truth), seen, 2.0, fit_of(scene.truth, seen))
    assert "algo=rjmcmc" in " ".join(doubts(found, seen, {}, 2.0, "pmbm"))
    said = " ".join(doubts(found, seen, {}, 2.0, "rjmcmc"))
    assert "more light" in said
    assert "rjmcmc" not in said


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "size"), [("crossing", {}), ("vesicles", {"size": 96})])
def test_the_limit_of_dimness_follows_the_motion(scenario, size):
    scene = trackbench.simulate(scenario, 5, snr_db=4, n_frames=40, **size)
    expected, real, _ = tracked(scene, algo="rjmcmc")
    assert expected == pytest.approx(real, abs=0.1)
