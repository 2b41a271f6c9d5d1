"""A long table, learned in stretches, has the shared motion and blind frames of every one."""

import numpy as np

from trackbench.calibration.tables import stretches
from trackbench.calibration.tables.table import Table
from trackbench.data import Detections
from trackbench.models.model import Region
from trackbench.models.shared_motion import SharedMotion

FIELD = Region((-100.0, -100.0), (400.0, 400.0))


def test_each_stretch_gives_its_own_steps_and_blind_frames(monkeypatch):
    rng, n_frames, count = np.random.default_rng(0), 80, 30
    shifts = rng.normal(0, 2.0, (n_frames - 1, 2))
    shifts[70] += 25
    steps = rng.normal(0, 0.5, (n_frames - 1, count, 2)) + shifts[:, None]
    paths = np.cumsum([rng.uniform(0, 300, (count, 2)), *steps], axis=0)
    seen = np.delete(np.arange(n_frames), [8, 9])
    points = Detections(frame=np.repeat(seen, count), position=paths[seen].reshape(-1, 2))
    monkeypatch.setattr(stretches, "_MOST_POINTS", 800)

    learned = stretches.learn_in_stretches(Table.of(points, n_frames, (), FIELD), {})
    assert learned.best.fit.n_rows < 900
    assert np.flatnonzero(learned.blind).tolist() == [8, 9]
    found = learned.shared.steps.mean(axis=(1, 2))
    assert np.abs(np.delete(found - shifts, [7, 8, 9], axis=0)).max() < 0.5


def test_a_shift_and_a_flow_are_joined_on_one_grid():
    flow = SharedMotion(np.arange(24.0).reshape(2, 2, 3, 2), FIELD)
    joined = stretches._joined([(0, SharedMotion.shifts([[1, 2]], FIELD)), (2, flow)], 5)
    assert (joined.steps[0] == [1, 2]).all() and not joined.steps[1].any()
    assert np.array_equal(joined.steps[2:], flow.steps)
