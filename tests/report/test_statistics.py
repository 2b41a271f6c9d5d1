import numpy as np
import pandas as pd
import pytest
from scipy import stats

from trackbench.report.statistics import (
    bootstrap,
    holm,
    paired_differences,
    pareto_front,
    rank,
    summarise,
)


def runs(**scores):
    rows = [(name, seed, value) for name, own in scores.items() for seed, value in enumerate(own)]
    table = pd.DataFrame(rows, columns=["tracker", "seed", "ospa"])
    status = np.where(table["ospa"].isna(), "failed", "ok")
    return table.assign(status=status, link_f1=table["ospa"])


@pytest.mark.parametrize(("seeds", "least"), [(5, 0.88), (10, 0.93)])
def test_intervals_cover_the_true_mean(seeds, least):
    samples = np.random.default_rng(0).normal(size=(1500, seeds))
    covered = np.mean([low <= 0 <= high for _, low, high in map(bootstrap, samples)])
    assert least <= covered <= 0.97


def test_the_paired_test_matches_scipy():
    a, b = np.random.default_rng(1).normal([[0], [1]], 1, (2, 8))
    row, peer = paired_differences(runs(a=a, b=b), "ospa").iloc[0], stats.ttest_rel(a, b)
    assert [row["p"], row["low"], row["high"]] == pytest.approx(
        [peer.pvalue, *peer.confidence_interval()]
    )


def test_holm_steps_down_and_passes_over_untested_pairs():
    adjusted = holm(np.array([0.04, np.nan, 0.01, 0.03]))
    assert adjusted == pytest.approx([0.06, np.nan, 0.03, 0.06], nan_ok=True)


def test_equal_trackers_are_seldom_told_apart():
    rng, trials = np.random.default_rng(2), 150
    tables = (
        runs(**dict(zip("abcde", rng.normal(size=(5, 6)), strict=True))) for _ in range(trials)
    )
    claims = np.mean([paired_differences(t, "ospa")["winner"].notna().any() for t in tables])
    assert claims < 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)


def test_pairing_finds_a_small_steady_lead_and_ties_the_rest():
    rng = np.random.default_rng(3)
    scene = rng.normal(5, 1, 8)
    wobble = np.resize([0.02, -0.021], 8)
    table = runs(late=scene + 0.1 + wobble, twin=scene + 0.1, best=scene + rng.normal(0, 0.01, 8))
    ranking = rank(table, "ospa")
    assert list(ranking["tracker"]) == ["best", "late", "twin"]
    assert list(ranking["rank"]) == [1, 2, 2]
    assert list(ranking["tied_with"]) == [[], ["twin"], ["late"]]
    assert rank(table, "link_f1").iloc[-1][["tracker", "rank"]].tolist() == ["best", 3]


@pytest.mark.parametrize(
    ("a", "b", "verdict"),
    [([0, 0], [9, 9], "too few seeds"), ([1] * 4, [1] * 4, "tied"), ([1] * 4, [2] * 4, "a better")],
)
def test_verdicts_at_the_edges(a, b, verdict):
    assert list(paired_differences(runs(a=a, b=b), "ospa")["verdict"]) == [verdict]


def test_failing_on_the_hard_setting_does_not_improve_a_mean():
    table = pd.concat([runs(a=[1, 1, 1]), runs(a=[9, np.nan, 9])])
    assert summarise(table, "ospa").iloc[0][["mean", "seeds", "failed"]].tolist() == [5, 2, 1]


def test_the_pareto_front_leaves_out_what_is_slower_and_no_better():
    assert list(pareto_front(np.array([3, 1, 2, 4, 1]), np.array([1, 5, 5, 2, 6]))) == [1, 0]
