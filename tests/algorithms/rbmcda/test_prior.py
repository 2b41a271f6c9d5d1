import itertools
import math

import numpy as np
import pytest
from scipy.stats import poisson

from trackbench.algorithms.rbmcda.prior import general_prior, log_remaining, poisson_prior

P_DETECT = 0.8
BIRTH, CLUTTER = "birth", "clutter"
COUNTS = np.arange(8)


def by_equation_6(association, n_targets, births, clutter):
    """The probability of one association, which names a target, a birth or clutter for each."""
    m, b, u = len(association), association.count(BIRTH), association.count(CLUTTER)
    k = m - b - u
    ways = math.comb(m, k) * math.comb(n_targets, k) * math.factorial(k) * math.comb(m - k, b)
    seen = math.comb(n_targets, k) * P_DETECT**k * (1 - P_DETECT) ** (n_targets - k)
    return seen * births[b] * clutter[u] / ways


def associations(n_points, n_targets):
    for association in itertools.product([BIRTH, CLUTTER, *range(n_targets)], repeat=n_points):
        if all(association.count(target) < 2 for target in range(n_targets)):
            yield association


def poisson_case():
    prior = poisson_prior(P_DETECT, 0.7, 1.9, 6, 6)
    return prior, poisson.pmf(COUNTS, 0.7), poisson.pmf(COUNTS, 1.9)


def arbitrary_case():
    births, clutter = np.random.default_rng(0).dirichlet(np.ones(8), 2)
    births[1] = 0
    with np.errstate(divide="ignore"):
        return general_prior(P_DETECT, np.log(births), np.log(clutter), 6), births, clutter


@pytest.mark.parametrize("case", [poisson_case, arbitrary_case])
@pytest.mark.parametrize(("n_points", "n_targets"), [(4, 3), (3, 4), (3, 0)])
def test_every_partial_sum_matches_brute_force(case, n_points, n_targets):
    prior, births, clutter = case()
    sums = {}
    for association in associations(n_points, n_targets):
        for done in range(n_points + 1):
            weight = by_equation_6(association, n_targets, births, clutter)
            sums[association[:done]] = sums.get(association[:done], 0) + weight
    for begun, expected in sums.items():
        b, u = begun.count(BIRTH), begun.count(CLUTTER)
        k = len(begun) - b - u
        remaining = log_remaining(prior, n_points - len(begun), n_targets - k, b, u)
        found = P_DETECT**k * math.exp(remaining) / math.factorial(n_points)
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_both_forms_agree_where_plain_probabilities_would_overflow():
    counts = np.arange(60)
    general = general_prior(0.97, poisson.logpmf(counts, 2), poisson.logpmf(counts, 5), 1000)
    fast = poisson_prior(0.97, 2, 5, 1000, 1000)
    expected = log_remaining(general, 990, 1000, 1, 2)
    assert expected > 1000
    assert log_remaining(fast, 990, 1000, 1, 2) == pytest.approx(expected, rel=1e-9)
