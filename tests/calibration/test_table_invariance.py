"""A table's tracks do not depend on its unit, its origin, or a row that lies far off."""

from dataclasses import replace
from functools import cache

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from trackbench.algorithms.baselines.greedy import Greedy
from trackbench.calibration.tables.calibrate import calibrate_points
from trackbench.data import MISSED, Detections, Observations
from trackbench.scenarios.assorted_tables import draw_table

N_FRAMES = 12
# Draws with runs, with two walks and misses, and with a shared motion.
SEEDS = st.sampled_from([10, 30, 13])
QUICK = settings(max_examples=5, derandomize=True, deadline=None, database=None)


def links_of(detections):
    model = calibrate_points(detections, N_FRAMES)
    tracks = Greedy().track(Observations(N_FRAMES, model, detections=detections), 0)
    tracks = tracks.take(tracks.columns["detection"] != MISSED)
    return set(zip(*tracks.columns["detection"][np.array(tracks.links())], strict=True))


@cache
def plain(seed):
    detections = draw_table(seed).detections
    detections = detections.take(detections.frame < N_FRAMES)
    return detections, links_of(detections)


def assert_same_links(seed, changed):
    expected = plain(seed)[1]
    assert len(expected) > 50
    assert len(links_of(changed) ^ expected) <= 0.02 * len(expected)


@QUICK
@given(SEEDS, st.floats(-9, 9))
def test_the_unit_does_not_matter(seed, power):
    detections = plain(seed)[0]
    assert_same_links(seed, replace(detections, position=detections.position * 10**power))


@QUICK
@given(SEEDS, st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
def test_the_origin_does_not_matter(seed, x, y):
    detections = plain(seed)[0]
    origin = np.ptp(detections.position, axis=0) * np.resize([x, y], detections.position.shape[1])
    assert_same_links(seed, replace(detections, position=detections.position + origin))


@QUICK
@given(SEEDS, st.integers(0, N_FRAMES - 1), st.floats(0.5, 6), st.sampled_from([-1, 1]))
def test_a_far_row_does_not_matter(seed, frame, power, sign):
    detections = plain(seed)[0]
    position = detections.position
    far = position[0] + sign * 10**power * np.ptp(position, axis=0)
    rows = Detections(frame=[*detections.frame, frame], position=[*position, far])
    assert_same_links(seed, rows)
