from dataclasses import replace

import numpy as np
import pytest

from trackbench.analysis.diffusion import estimate_diffusion
from trackbench.data import MISSED, Tracks
from trackbench.models.region import Region
from trackbench.models.shared_motion import SharedMotion

LENGTH = 30


def walks(count=400, seed=0):
    """Positions (track, frame, axis) with D = 0.5."""
    return np.random.default_rng(seed).normal(size=(count, LENGTH, 2)).cumsum(axis=1)


def as_tracks(paths):
    track, frame = np.indices(paths.shape[:2]).reshape(2, -1)
    return Tracks(frame=frame, track_id=track, position=paths.reshape(-1, 2))


def blurred(paths, error):
    return np.random.default_rng(9).normal(paths, error)


@pytest.mark.parametrize("error", [0.3, 1.0])
def test_position_error_is_corrected_and_measured(error):
    estimate = estimate_diffusion(as_tracks(blurred(walks(), error)))
    assert estimate.coefficient == pytest.approx(0.5, rel=0.05)
    assert estimate.position_error == pytest.approx(error, abs=0.06)
    assert estimate.exponent == pytest.approx(1, abs=0.1)
    assert estimate.msd[0] == pytest.approx(2 + 4 * error**2, rel=0.03)


@pytest.mark.parametrize("absorbed", [0, 1], ids=["known", "estimated from the tracks"])
def test_shared_motion_is_kept_out_of_the_coefficient_of_a_few_tracks(absorbed):
    rng = np.random.default_rng(0)
    own, shake = rng.normal(size=(4, 1000, 2)), rng.normal(1, 4, (1000, 2))
    steps = (shake + absorbed * own.mean(axis=0))[1:]
    shared = SharedMotion.shifts(steps, Region.of_image((64, 64)))
    tracks = as_tracks(blurred((own + shake).cumsum(axis=1), 0.3))
    assert estimate_diffusion(tracks, shared=shared).coefficient == pytest.approx(0.5, rel=0.08)


def test_smoothing_is_corrected():
    differences = np.diff(np.eye(LENGTH), axis=0)
    posterior_mean = np.linalg.inv(np.eye(LENGTH) + differences.T @ differences)
    estimate = estimate_diffusion(as_tracks(posterior_mean @ blurred(walks(), 1.0)))
    assert estimate.msd[0] / 4 < 0.25, "the steps alone give under half of D"
    assert estimate.coefficient == pytest.approx(0.5, rel=0.06)


def smoothed_as_if(errors, noise_share=1.0, sampling_error=0.0):
    """Posterior means that assume each track's `errors`, of which `noise_share` is there."""
    errors, differences = errors[:, None, None], np.diff(np.eye(LENGTH), axis=0)
    smoothers = np.linalg.inv(np.eye(LENGTH) + errors**2 * (differences.T @ differences))
    means = smoothers @ blurred(walks(len(errors)), noise_share * errors)
    stated = np.sqrt(np.einsum("nii->ni", errors**2 * smoothers)).ravel()
    tracks = as_tracks(np.random.default_rng(1).normal(means, sampling_error))
    return replace(tracks, columns={"x_sd": stated, "y_sd": stated})


def test_heavy_smoothing_that_differs_by_track_and_leaves_noise_is_corrected():
    tracks = smoothed_as_if(np.geomspace(0.5, 3, 800), sampling_error=0.2)
    assert estimate_diffusion(tracks).coefficient == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("noise_share", [0.0, 0.5])
def test_smoothing_for_more_noise_than_there_is_does_not_raise_the_coefficient(noise_share):
    tracks = smoothed_as_if(np.full(2000, 1.5), noise_share)
    assert estimate_diffusion(tracks).coefficient == pytest.approx(0.5, rel=0.05)


def test_stated_errors_sharpen_the_estimate_unless_they_are_wrong():
    def with_stated(paths, error):
        stated = np.full(paths[..., 0].size, error)
        tracks = replace(as_tracks(paths), columns={"x_sd": stated, "y_sd": stated})
        return estimate_diffusion(tracks)

    plain, stated = estimate_diffusion(as_tracks(walks(50))), with_stated(walks(50), 0.05)
    assert stated.high - stated.low < 0.7 * (plain.high - plain.low)
    assert stated.coefficient == pytest.approx(0.5, rel=0.05)
    assert with_stated(blurred(walks(), 1.0), 0.05).coefficient == pytest.approx(0.5, rel=0.05)


def test_the_interval_covers_the_truth():
    estimates = [estimate_diffusion(as_tracks(walks(40, seed))) for seed in range(40)]
    assert sum(e.low < 0.5 < e.high for e in estimates) >= 33
    assert np.mean([e.high - e.low for e in estimates]) < 0.2


@pytest.mark.parametrize("drift", [np.arange(LENGTH)[:, None] * [0.6, 0.0], walks(1, 5)[0]])
def test_common_drift_is_taken_out(drift):
    estimate = estimate_diffusion(as_tracks(walks() + drift))
    assert estimate.coefficient == pytest.approx(0.5, rel=0.05)
    assert estimate.drift > 0.5


def test_runs_are_recognised():
    velocity = np.random.default_rng(0).normal(size=(100, 1, 2))
    assert estimate_diffusion(as_tracks(velocity * np.arange(LENGTH)[:, None])).exponent > 1.4


def test_row_order_and_interpolated_points_play_no_part():
    tracks = as_tracks(walks(50))
    missed = np.arange(len(tracks)) % 11 == 0
    spoiled = replace(
        tracks,
        position=tracks.position + 50 * missed[:, None],
        columns={"detection": np.where(missed, MISSED, 1)},
    ).take(np.random.default_rng(0).permutation(len(tracks)))
    clean = estimate_diffusion(tracks.take(~missed))
    assert estimate_diffusion(spoiled).coefficient == clean.coefficient


def test_too_little_gives_nothing():
    assert estimate_diffusion(Tracks.empty()) is None
    assert estimate_diffusion(as_tracks(walks()[:, :2])) is None
    assert estimate_diffusion(replace(as_tracks(walks()), labelled=False)) is None


@pytest.mark.parametrize(
    "intervals",
    [
        np.resize([1, 1, 3], LENGTH - 1),
        np.where(np.arange(LENGTH - 1) < 20, 1, 4),
        np.where(np.arange(LENGTH - 1) == 12, 300, 1),
    ],
    ids=["dropped frames", "two rates", "a pause"],
)
@pytest.mark.parametrize("speed", [0, 0.4])
def test_uneven_frame_times_give_the_same_coefficient(intervals, speed):
    times = np.append(0.0, np.cumsum(intervals))
    steps = np.diff(walks(), axis=1, prepend=0) * np.sqrt(np.append(1, intervals))[:, None]
    paths = steps.cumsum(axis=1) + np.outer(times, [speed, 0])
    estimate = estimate_diffusion(as_tracks(blurred(paths, 0.5)), times)
    assert estimate.coefficient == pytest.approx(0.5, rel=0.05)
    assert estimate.drift == pytest.approx(speed, abs=0.05)
    assert estimate.fitted[:4] == pytest.approx(estimate.msd[:4], rel=0.05)
