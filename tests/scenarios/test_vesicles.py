import numpy as np
import pytest

from trackbench.scenarios.vesicles import Vesicles, challenge_snr_db


def steps_of(truth):
    earlier, later = truth.links()
    return truth.position[later] - truth.position[earlier]


@pytest.mark.parametrize("snr, snr_db", [(1, 1.4), (2, 8.7), (4, 17.2), (7, 25.2)])
def test_snr_db_matches_the_challenge(snr, snr_db):
    assert challenge_snr_db(snr) == pytest.approx(snr_db, abs=0.05)
    peak = 10**0.5 * 10 ** (challenge_snr_db(snr) / 20)
    assert peak / np.sqrt(peak + 10) == pytest.approx(snr)


@pytest.mark.parametrize("directed", [0.0, 0.5])
def test_density_holds_although_spots_leave(directed):
    truth = Vesicles(size=48, n_frames=600, density=100, directed=directed).build(0).truth
    assert len(truth) / 600 / 48**2 * 1e4 == pytest.approx(100, rel=0.1)


def test_steps_are_random_unless_runs_are_asked_for():
    walk = steps_of(Vesicles(density=40).build(0).truth)
    assert walk.std() == pytest.approx(1.5, rel=0.04)
    assert steps_of(Vesicles(density=40, directed=0.6).build(0).truth).std() > 1.9


def test_background_is_poisson():
    frames = Vesicles(snr_db=-19, density=0.1).build(0).observations.movie.to_array()
    assert (frames.mean(), frames.var()) == pytest.approx((10, 10), rel=0.01)


def test_spot_is_an_airy_pattern_with_the_stated_peak():
    scene = Vesicles(snr_db=59, background=100, density=0.7, n_frames=200).build(1)
    truth, profile = scene.truth, []
    rows, columns = np.mgrid[:128, :128]
    for row in np.flatnonzero(np.bincount(truth.frame)[truth.frame] == 1):
        distance = np.hypot(columns - truth.position[row, 0], rows - truth.position[row, 1])
        light = (scene.observations.movie[truth.frame[row]] - 100) / 10 ** (1 + 59 / 20)
        profile.append(np.column_stack([distance[distance < 5], light[distance < 5]]))
    distance, light = np.vstack(profile).T

    def at(radius):
        return light[abs(distance - radius) < 0.1].mean()

    assert at(0.1) == pytest.approx(1, abs=0.02)
    assert at(1.23) == pytest.approx(0.5, abs=0.03)
    assert at(3.85) > 1.3 * at(3.0), "the first bright ring lies beyond a dark one"


def test_truth_is_the_same_at_every_snr():
    dim, bright = (Vesicles(snr_db=snr_db, n_frames=5).build(3).truth for snr_db in (2, 20))
    np.testing.assert_array_equal(dim.position, bright.position)
