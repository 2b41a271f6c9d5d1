import numpy as np
import pytest
from scipy.spatial import KDTree

from trackbench.scenarios.crossing import Crossing
from trackbench.scenarios.jiang2016 import Jiang2016


@pytest.mark.parametrize("seed", range(100, 110))
def test_half_the_crossing_tracks_pass_within_two_pixels_of_another(seed):
    truth = Crossing().build(seed).truth
    close = KDTree(np.c_[truth.position, 99 * truth.frame]).query_pairs(2, output_type="ndarray")
    assert len(set(truth.track_id[close.ravel()])) >= truth.n_tracks / 2


@pytest.mark.parametrize("density", [2, 8, 32])
def test_density_is_the_mean_number_in_view(density):
    truth = Crossing(density=density, n_frames=200).build(0).truth
    assert len(truth) / 200 / 128**2 * 10_000 == pytest.approx(density, rel=0.1)


@pytest.mark.parametrize("scenario", [Crossing, Jiang2016])
def test_snr_changes_the_brightness_and_nothing_else(scenario):
    dim, bright = (scenario(snr_db=snr_db).build(1) for snr_db in (4, 24))
    np.testing.assert_array_equal(dim.truth.position, bright.truth.position)
    np.testing.assert_allclose(
        10 * dim.truth.columns["brightness"], bright.truth.columns["brightness"]
    )
    peak = dim.observations.model.imaging.brightness.mean / (2 * np.pi)
    assert 20 * np.log10(peak) == pytest.approx(4, abs=0.05)
