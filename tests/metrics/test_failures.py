import numpy as np
import pytest

from trackbench.data import Tracks
from trackbench.metrics.failures import FailureCounter


def at(**places):
    """Targets on the x axis, given as `a=3.0`."""
    ids = [ord(name) for name in places]
    return Tracks(frame=[0] * len(ids), track_id=ids, position=[[x, 0] for x in places.values()])


def test_a_pair_that_drifts_apart_is_a_position_failure():
    counter = FailureCounter(distance=50, patience=3)
    assert [counter.failed(at(a=0), at(p=x)) for x in (2, 50, 51)] == [False, False, True]
    assert counter.metrics() == {
        "failures": 1,
        "position_failures": 1,
        "number_failures": 0,
        "target_error": pytest.approx(103 / 3),
        "target_error_sd": pytest.approx(np.std([2, 50, 51])),
    }


def test_swapped_identities_fail_though_every_target_is_covered():
    counter = FailureCounter(50, 3)
    assert not counter.failed(at(a=0, b=20), at(q=21, p=1))
    assert counter.failed(at(a=0, b=90), at(q=0, p=90))


def test_a_wrong_count_fails_only_when_it_lasts():
    counter = FailureCounter(50, 2)
    right, wrong = at(p=0), at(p=0, q=300)
    verdicts = [counter.failed(at(a=0), one) for one in [wrong, wrong, right, *[wrong] * 4]]
    assert verdicts == [False] * 5 + [True, False]
    assert counter.metrics()["number_failures"] == 1


def test_a_ghost_cannot_stand_in_for_a_missed_target():
    counter = FailureCounter(50, 1)
    assert [counter.failed(at(a=0), at(p=300)) for _ in range(2)] == [False, True]
    assert counter.metrics()["position_failures"] == 1
    assert counter.metrics()["target_error"] is None


def test_an_empty_frame_is_no_failure():
    assert not FailureCounter(50, 0).failed(at(), at())
