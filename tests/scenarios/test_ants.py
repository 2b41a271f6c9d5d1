import numpy as np
from scipy.spatial.distance import pdist

from trackbench.scenarios.ants import Ants
from trackbench.scenarios.ants_nest import AntsNest


def test_twenty_ants_stay_in_the_arena_touch_and_back_away():
    scene = Ants(n_frames=1000).build(0)
    positions = scene.truth.position.reshape(1000, 20, 2)
    assert scene.observations.model.region.contains(positions).all()
    nearest = np.array([pdist(frame).min() for frame in positions])
    assert nearest.min() > 6 and np.mean(nearest < 24) > 0.5
    heading = scene.truth.columns["heading"].reshape(1000, 20)[1:]
    forward = (np.diff(positions @ [1, 1j], axis=0) * np.exp(-1j * heading)).real
    assert np.mean(forward > 2) > np.mean(forward < -2) > 0.01


def test_a_frame_is_the_same_whenever_it_is_drawn():
    first, second = (Ants(n_frames=9).build(3).observations.movie for _ in range(2))
    assert first.shape == (480, 720)
    assert np.array_equal(list(first)[7], second[7])
    assert not np.array_equal(second[7], second[8])


def test_ants_come_and_go_only_by_the_hole():
    truth = AntsNest(n_frames=3000).build(0).truth
    earlier, later = truth.links()
    rows = np.arange(len(truth))
    entries = np.setdiff1d(rows[truth.frame > 0], later)
    exits = np.setdiff1d(rows[truth.frame < 2999], earlier)
    assert min(len(entries), len(exits)) > 10
    assert np.hypot(*(truth.position[[*entries, *exits]] - [360, 240]).T).max() < 10
