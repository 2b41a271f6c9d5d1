import numpy as np
import pytest

from tests.inference.association.small_problems import (
    KINDS,
    SWITCHING,
    crowded_points,
    edge_probabilities,
    exact_posterior,
    prepare,
)
from trackbench.algorithms.pmbm import recursion
from trackbench.algorithms.pmbm.recursion import Limits, filter_trajectories

UNLIMITED = Limits(hypotheses=3000, prune_below=1e-30, depth=10, cluster_size=100)
# The gate drops links whose odds are under 1e-4.
TOLERANCE = 1e-4


def error_against_enumeration(observations, limits=UNLIMITED):
    """The largest error in a link's probability, and whether the best partition was found."""
    problem = prepare(observations).problem
    partitions, _, probabilities = exact_posterior(problem)
    found = filter_trajectories(problem, problem.points["frame"][-1] + 1, limits)
    error = np.abs(found.edge_probability - edge_probabilities(problem, partitions, probabilities))
    return error.max(), np.array_equal(found.previous, partitions[probabilities.argmax()])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_without_pruning_it_is_the_exact_posterior(kind, seed):
    error, is_best = error_against_enumeration(KINDS[kind](seed=seed))
    assert error < TOLERANCE and is_best


def test_it_is_exact_in_three_dimensions():
    error, is_best = error_against_enumeration(crowded_points(SWITCHING, n_axes=3))
    assert error < TOLERANCE and is_best


def test_clusters_hold_more_hypotheses_together_than_either_may():
    observations = crowded_points(frames=(0, 0, 0, 0, 1, 1, 1, 1, 2, 2))
    observations.detections.position[::2, 0] += 30
    assert len(exact_posterior(prepare(observations).problem)[0]) > 6 * 30
    error, is_best = error_against_enumeration(observations, UNLIMITED._replace(hypotheses=30))
    assert error < TOLERANCE and is_best


def test_the_comparison_notices_a_dropped_weight(monkeypatch):
    def without_misses(*arguments, right=recursion.local_weights):
        local = right(*arguments)
        return local._replace(log_miss=0 * local.log_miss)

    monkeypatch.setattr(recursion, "local_weights", without_misses)
    assert error_against_enumeration(crowded_points())[0] > 100 * TOLERANCE


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "limits", [Limits(1, 0.5, 1, 1), Limits(5, 1e-3, 2, 2), Limits(50, 1e-9, 1, 9)]
)
def test_hard_pruning_still_gives_a_partition_and_probabilities(limits, seed):
    problem = prepare(crowded_points(seed=seed)).problem
    found = filter_trajectories(problem, 5, limits)
    assert tuple(found.previous) in set(map(tuple, exact_posterior(problem)[0]))
    assert (
        np.bincount(problem.neighbour[: len(found.edge_probability)], found.edge_probability).max()
        < 1 + 1e-9
    )
