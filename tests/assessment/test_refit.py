"""The script that refits the assessment's constants fits the formulas that are in use."""

import numpy as np
import pytest
from scipy.special import expit, ndtr

from benchmarks import refit_assessment as refit
from trackbench.assessment.expectation import pooled, pooling_terms


def test_the_weights_behind_some_links_are_recovered():
    rng = np.random.default_rng(0)
    parts = []
    for misfit in (0.3, 0.8, 1.4, 2.5):
        stated, second = expit(rng.normal(0, 2, (2, 20_000)))
        is_right = rng.random(20_000) < pooled(stated, second, misfit)
        parts.append(refit.Cases(pooling_terms(stated, second, misfit), is_right))
    from_nothing = refit.BinaryRegression(refit.POOLING.log_cdf, (0.0,) * 6)
    found = from_nothing.fit(refit.Cases.joined(parts))
    assert found == pytest.approx(refit.POOLING.in_use, abs=0.05)


def test_another_limit_of_dimness_is_found_and_wins_on_held_out_seeds():
    rng = np.random.default_rng(0)
    by_seed = [
        refit.Cases(
            np.c_[np.ones(8000), height, entropy],
            rng.random(8000) < ndtr((height - 3.5 - 0.2 * entropy) / 0.8),
        )
        for height, entropy in rng.uniform([[1], [0]], [[6], [3]], (3, 2, 8000))
    ]
    found = refit.dimness_of(refit.FOLLOWING.fit(refit.Cases.joined(by_seed)))
    assert found == pytest.approx(
        {"HALF_FOLLOWED": 3.5, "ENTROPY_COST": 0.2, "RISE": 0.8}, abs=0.06
    )
    in_use, refitted = refit.FOLLOWING.held_out_losses(by_seed).T
    assert (refitted < in_use).all()


@pytest.mark.slow
@pytest.mark.parametrize("group", refit.REFITS)
def test_runs_give_cases_of_both_outcomes_that_the_constants_in_use_predict(group):
    regression, cases_of, _ = refit.REFITS[group]
    cases = refit.Cases.joined(list(cases_of(0, 12)))
    assert 0.1 < cases.true.mean() < 0.99
    in_use = np.array(regression.in_use)
    assert regression.loss(in_use, cases) < regression.loss(0 * in_use, cases)
