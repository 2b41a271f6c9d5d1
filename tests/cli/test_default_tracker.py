"""A movie that the usual tracker refuses gets another, unless the user chose one."""

import numpy as np
import pandas as pd
import pytest
import tifffile

import trackbench
from trackbench.errors import InputError, InputWarning

FIX = "scenario.calibration.content=spots"


@pytest.fixture(scope="module")
def rods():
    """Three bars with sharp edges, which drift along their length."""
    frames = np.random.default_rng(0).normal(100, 2, (12, 96, 128)).astype(np.float32)
    for frame, image in enumerate(frames):
        for lane in range(3):
            left = 8 + 6 * lane + 6 * frame
            image[14 + 28 * lane : 21 + 28 * lane, left : left + 22] += 80
    return frames


def assert_on_the_rods(tracks):
    assert len(tracks) >= 0.85 * 3 * 12
    assert np.abs(tracks["y"].to_numpy()[:, None] - [17, 45, 73]).min(axis=1).max() < 3


def test_a_refusal_of_bodies_names_the_fix(rods):
    with pytest.raises(InputError, match=FIX):
        trackbench.track(rods, "rjmcmc")


def test_a_setting_of_the_usual_tracker_is_not_passed_to_another(rods):
    with pytest.raises(InputError, match="rjmcmc cannot run"):
        trackbench.track(rods, samples=10)


@pytest.mark.slow
def test_bodies_are_tracked_without_options(rods):
    with pytest.warns(InputWarning, match=f"{FIX}.*mrf_mcmc"):
        tracks = trackbench.track(rods)
    assert_on_the_rods(tracks)


@pytest.mark.slow
def test_the_command_says_which_tracker_it_took(command, rods):
    tifffile.imwrite("rods.tif", rods)
    result = command("track rods.tif pictures=false out=r")
    assert result.status == 0
    assert FIX in result.err
    assert "mrf_mcmc on rods.tif" in result.out
    assert_on_the_rods(pd.read_csv("r/tracks.csv"))
