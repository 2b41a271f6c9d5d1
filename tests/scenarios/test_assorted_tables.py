import numpy as np
import pytest

from trackbench.data import CLUTTER
from trackbench.scenarios.assorted_tables import draw_table


def test_a_draw_depends_on_its_seed_alone():
    assert np.array_equal(draw_table(3).detections.position, draw_table(3).detections.position)
    assert draw_table(3).traits != draw_table(4).traits


@pytest.mark.parametrize("seed", range(6))
def test_a_table_has_the_traits_that_it_states(seed):
    truth, detections, n_frames, traits, origin, _ = draw_table(seed)
    is_real = origin != CLUTTER
    assert len(truth) == n_frames * traits["n_targets"]
    assert is_real.sum() / len(truth) == pytest.approx(traits["p_detect"], abs=0.06)
    n_false = n_frames * traits["clutter_rate"] + traits["n_far_rows"]
    assert abs(np.sum(~is_real) - n_false) <= 4 * np.sqrt(n_false)
    row_of = {key: row for row, key in enumerate(zip(truth.frame, truth.track_id, strict=True))}
    assert len(row_of) == len(truth)
    rows = [row_of[key] for key in zip(detections.frame[is_real], origin[is_real], strict=True)]
    errors = (detections.position[is_real] - truth.position[rows]) / traits["unit"]
    assert errors.std() == pytest.approx(traits["noise_sd"], rel=0.1, abs=1e-9)
