"""How a movie is stored or turned does not change its tracks."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import trackbench
from trackbench.simulation.assorted import draw_movie

SIDE = 56
# A cell that crawls under a flickering lamp; elongated flat discs; dark spots.
QUICK_SEEDS = (0, 21, 7)
# Shrinking a failure would calibrate hundreds of movies.
PHASES = (Phase.explicit, Phase.generate)

changes = st.fixed_dictionaries(
    {
        "gain": st.sampled_from([1e-4, 0.3, 1, 7, 1e4]),
        "offset": st.sampled_from([-32768, -1000, 0, 500, 30_000]),
        "dtype": st.sampled_from(["float32", "float64", "int32"]),
        "flips": st.sets(st.sampled_from([1, 2])),
        "transposed": st.booleans(),
    }
)


@cache
def plain(seed, algo):
    frames = draw_movie(seed, SIDE, 10).frames.astype(float)
    return frames, trackbench.track(frames, algo)


def assert_same_tracks(seed, algo, gain, offset, dtype, flips, transposed):
    frames, expected = plain(seed, algo)
    # Whole numbers must still resolve the noise.
    gain = max(gain, 1) if dtype == "int32" else gain
    frames = np.flip((gain * (frames + offset)).astype(dtype), tuple(flips))
    tracks = trackbench.track(frames.swapaxes(1, 2) if transposed else frames, algo)
    if transposed:
        tracks = tracks.rename(columns={"x": "y", "y": "x"})
    for axis in flips:
        tracks[" yx"[axis]] = SIDE - 1 - tracks[" yx"[axis]]
    columns = ["frame", "track_id", "x", "y"]
    assert len(expected) > 10
    assert trackbench.score(expected[columns], tracks[columns], gate=0.5).link_f1 > 0.95


@pytest.mark.parametrize("seed", QUICK_SEEDS)
@settings(deadline=None, derandomize=True, max_examples=1, phases=PHASES)
@given(change=changes)
@example({"gain": 1, "offset": -32768, "dtype": "int32", "flips": {1}, "transposed": True})
def test_gain_offset_type_and_orientation_leave_the_tracks_alone(seed, change):
    assert_same_tracks(seed, "nearest", **change)


@pytest.mark.slow
@settings(deadline=None, derandomize=True, max_examples=25, phases=PHASES)
@given(seed=st.sampled_from([*QUICK_SEEDS, 4, 6, 16, 24, 28]), change=changes)
def test_nor_do_they_change_those_of_the_sampler(seed, change):
    assert_same_tracks(seed, "rjmcmc", **change)
