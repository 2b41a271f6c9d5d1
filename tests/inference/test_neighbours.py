import numpy as np
import pytest
from scipy.spatial.distance import cdist

from trackbench.inference.neighbours import nearest_in_frame, pairs_across, pairs_among

RNG = np.random.default_rng(0)
ONE = RNG.integers(5, size=40), RNG.random((40, 3))
OTHER = RNG.integers(4, size=20), RNG.random((20, 3))


def distances(one, other, reach):
    apart = cdist(one[1], other[1])
    return np.where((one[0][:, None] == other[0]) & (apart < reach), apart, np.inf)


@pytest.mark.parametrize("reach", [0.4, 1e3, np.inf])
def test_searches_agree_with_all_distances_and_stay_in_their_frame(reach):
    expected = distances(ONE, OTHER, reach)
    found, rows = nearest_in_frame(ONE, OTHER, 6, reach)
    assert found == pytest.approx(np.sort(expected)[:, :6])
    assert np.array_equal(rows == 20, np.isinf(found))

    first, second, apart = pairs_across(ONE, OTHER, reach)
    assert len(apart) == np.isfinite(expected).sum()
    assert apart == pytest.approx(expected[first, second])

    near = np.triu(np.isfinite(distances(ONE, ONE, reach)), 1)
    assert sorted(pairs_among(ONE, reach).tolist()) == np.argwhere(near).tolist()


def test_an_empty_set_has_no_neighbours():
    none = np.empty(0), np.empty((0, 3))
    assert np.isinf(nearest_in_frame(ONE, none)[0]).all()
    assert pairs_among(none, 1.0).shape == (0, 2)
