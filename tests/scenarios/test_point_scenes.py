import numpy as np
import pytest

from trackbench.data import CLUTTER
from trackbench.scenarios.gress2012 import Gress2012
from trackbench.scenarios.oh2004 import Oh2004
from trackbench.scenarios.oh2004_online import Oh2004Online


@pytest.mark.parametrize("kind", [Oh2004, Oh2004Online, Gress2012])
def test_detections_follow_the_sensor(kind):
    scene = kind(n_targets=300, n_frames=20, clutter_rate=40, p_detect=0.8).build(0)
    detections, truth = scene.observations.detections, scene.truth
    real = scene.origin != CLUTTER
    assert np.sum(~real) / 20 == pytest.approx(40, rel=0.12)
    # In gress2012 a target can end with a miss, which is then no part of the truth.
    assert real.sum() / len(truth) == pytest.approx(0.8, abs=0.1 if kind is Gress2012 else 0.03)
    row_of = {key: row for row, key in enumerate(zip(truth.frame, truth.track_id, strict=True))}
    rows = [row_of[key] for key in zip(detections.frame[real], scene.origin[real], strict=True)]
    errors = detections.position[real] - truth.position[rows]
    assert errors.std() == pytest.approx(scene.observations.model.sensor.noise_sd, rel=0.05)
    first = scene.origin[detections.frame == 10]
    assert abs(np.corrcoef(first, np.arange(len(first)))[0, 1]) < 0.3


def test_oh2004_groups_cross_under_the_papers_top_speed():
    truth = Oh2004(n_targets=100).build(0).truth
    earlier, later = truth.links()
    steps = truth.position[later] - truth.position[earlier]
    assert np.linalg.norm(steps, axis=1).max() < 130
    from_right = truth.track_id[later] % 2 == 1
    assert steps[from_right, 0].mean() < -40 and steps[~from_right, 0].mean() > 40
    assert np.array_equal(
        truth.position, Oh2004(n_targets=100, p_detect=0.5).build(0).truth.position
    )


def test_oh2004_online_has_the_stated_total():
    assert Oh2004Online(n_targets=200).build(0).truth.n_tracks == 200


def test_gress2012_births_balance_deaths():
    counts = np.bincount(Gress2012(n_targets=200).build(0).truth.frame)
    assert counts[0] == 200 and counts[-1] == pytest.approx(200, abs=35)
