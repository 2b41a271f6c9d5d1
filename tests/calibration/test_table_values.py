"""The values that a user may fix for a table, and the files in which releases have saved them."""

import dataclasses

import numpy as np
import pytest

from trackbench.calibration import read_calibration
from trackbench.calibration.tables.calibrate import calibrate_points
from trackbench.calibration.tables.values import PointCalibration
from trackbench.data import Detections

MODES = [{"step_sd": 2.0}, {"step_sd": 0.2}]
ONE_OF_EACH = [
    {"motion": "diffusion"},
    {"motion": "directed"},
    {"step_sd": 1.5},
    {"velocity_sd": 1.5},
    {"velocity_persistence": 0.9},
    {"modes": MODES},
    {"modes": MODES, "switching": [[0.5, 0.5], [0.25, 0.75]]},
    {"shared_motion": "shift"},
    {"shared_motion": "flow"},
    {"noise_sd": 0.0},
    {"noise_sd": 0.1},
    {"p_detect": 0.8},
    {"clutter_rate": 0.0},
    {"survival": 1.0},
    {"birth_rate": 2.0},
    {"initial_count": 7.0},
    {"dark_spells": False},
]
# As the first release wrote it, and as the second did.
SAVED = [
    """motion: directed
step_sd: 0.4
velocity_sd: 1.2
velocity_persistence: 0.3
noise_sd: 0.1
p_detect: 0.97
clutter_rate: 0.5
survival: 0.99
""",
    """motion: null
step_sd: null
velocity_sd: null
velocity_persistence: null
modes: [{step_sd: 0.2}, {step_sd: 0.5, velocity_sd: 2.0, velocity_persistence: 0.6}]
switching: [[0.75, 0.25], [0.5, 0.5]]
shared_motion: null
noise_sd: 0.0
p_detect: 1.0
clutter_rate: 0.015
survival: 0.99902
birth_rate: 0.016
initial_count: 15.0
""",
]


def slow_and_fast():
    """Twelve targets with steps of 0.2, and three with steps of 2."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(15, 15, 2)) * np.repeat([0.2, 2.0], [12, 3])[:, None]
    paths = rng.uniform(0, 200, (15, 2)) + steps.cumsum(axis=0)
    return Detections(frame=np.repeat(np.arange(15), 15), position=np.vstack(paths)), 15


def test_every_key_is_tried():
    keys = {field.name for field in dataclasses.fields(PointCalibration)}
    assert {key for fixed in ONE_OF_EACH for key in fixed} == keys


@pytest.mark.parametrize("fixed", ONE_OF_EACH, ids=str)
def test_a_fixed_value_is_kept(fixed):
    model = calibrate_points(*slow_and_fast(), fixed)
    known = model.calibration.known()
    assert model.given == set(fixed)
    if fixed.keys() & {"motion", "velocity_persistence"}:
        # These say what kind the modes may be, and leave their number open.
        assert [mode["step_sd"] for mode in known["modes"]] == pytest.approx([0.2, 2], rel=0.25)
    else:
        assert {key: known[key] for key in fixed} == fixed


def test_the_switching_follows_the_order_of_given_modes():
    motion = calibrate_points(*slow_and_fast(), {"modes": MODES}).motion
    assert motion.modes[0].variance == 4
    assert motion.shares[0] == pytest.approx(0.2, abs=0.15)


@pytest.mark.parametrize("text", SAVED, ids=["first release", "second release"])
def test_a_saved_file_still_fixes_its_values(text, tmp_path):
    (tmp_path / "calibration.yaml").write_text(text)
    saved = read_calibration(tmp_path / "calibration.yaml", PointCalibration)
    model = calibrate_points(*slow_and_fast(), saved)
    assert saved.items() <= model.calibration.known().items()
    assert (model.sensor.noise_sd, model.population.survival) == (
        saved["noise_sd"],
        saved["survival"],
    )
    assert len(model.motion.linear_modes()[0]) == len(saved.get("modes", [0]))
