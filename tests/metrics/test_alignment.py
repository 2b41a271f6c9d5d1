import warnings
from dataclasses import replace

import numpy as np
import pytest

from tests.metrics.cases import random_case, tracks_of
from trackbench.data import Scoring
from trackbench.errors import InputWarning
from trackbench.metrics import warn_if_misaligned


@pytest.mark.parametrize("boxes", [False, True])
@pytest.mark.parametrize(("step", "shift", "words"), [(1, 1, "1 later"), (10, -10, "10 earlier")])
def test_frames_offset_by_one_get_a_warning(step, shift, words, boxes):
    truth, tracks = random_case(0, noise=0.1, field=100, boxes=boxes)
    truth = replace(truth, frame=step * truth.frame)
    with pytest.warns(InputWarning, match=f"offset by one.*{words}:"):
        warn_if_misaligned(truth, replace(tracks, frame=step * tracks.frame + shift), Scoring())


def test_an_offset_of_targets_that_stand_still_shows_in_the_range_of_frames():
    truth = tracks_of(*((t, 0, 5, 9) for t in range(50)))
    tracks = replace(truth, frame=truth.frame + 1, position=truth.position + 0.3)
    with pytest.warns(InputWarning, match="offset by one"):
        warn_if_misaligned(truth, tracks, Scoring())


def test_swapped_axes_get_a_warning():
    truth, tracks = random_case(0, field=100)
    with pytest.warns(InputWarning, match="^x and y seem swapped"):
        warn_if_misaligned(truth, replace(tracks, position=tracks.position[:, ::-1]), Scoring())


@pytest.mark.parametrize("noise", [0.0, 0.5, 3.0, 50.0])
def test_tracks_that_are_merely_poor_get_none(noise):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in np.arange(10):
            warn_if_misaligned(*random_case(seed, noise=noise, n_tracks=20, field=40), Scoring())
    assert not caught
