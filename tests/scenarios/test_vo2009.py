import numpy as np
import pytest
from scipy.spatial.distance import pdist

from trackbench.scenarios.vo2009 import Vo2009


def test_ten_tracks_of_30_to_70_frames_never_overlap():
    scene = Vo2009().build(0)
    truth, lives = scene.truth, np.bincount(scene.truth.track_id)
    assert len(lives) == 10 and lives.min() >= 30 and lives.max() <= 70
    assert min(pdist(truth.position[truth.frame == k]).min(initial=9) for k in range(100)) > 4.3
    columns, rows = np.round(truth.position).astype(int).T
    lit = scene.observations.movie.to_array()[truth.frame, rows + 1, columns - 1]
    assert lit.mean() == pytest.approx(2**0.5, abs=4 / len(lit) ** 0.5)


def test_truth_is_the_same_at_every_snr():
    faint, bright = (Vo2009(n_frames=10, snr_db=snr).build(1).truth for snr in (3, 6))
    assert np.array_equal(faint.position, bright.position)
