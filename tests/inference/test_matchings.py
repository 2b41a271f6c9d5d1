import numpy as np
import pytest

from trackbench.inference.matchings import log_total_odds, pair_probabilities, pairs_of, propagate


def chain():
    """Its matchings weigh 1 (none), 2, 3, 5 and 2 · 5."""
    return pairs_of(np.array([0, 1, 1]), np.array([0, 0, 1]), np.array([2.0, 3.0, 5.0]))


def test_probabilities_are_exact_without_loops():
    assert pair_probabilities(chain()) == pytest.approx(np.array([12, 3, 15]) / 21)


def test_the_total_is_exact_without_loops():
    pairs = chain()
    totals = np.zeros((2, 2))
    propagate(pairs, *totals, 20)
    assert log_total_odds(pairs, *totals) == pytest.approx(np.log(21))


def test_no_pairs_have_no_probabilities():
    assert not len(pair_probabilities(pairs_of(np.empty(0), np.empty(0))))
