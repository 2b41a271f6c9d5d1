"""Each tracker still reaches about the accuracy that results/ shows for it."""

from pathlib import Path

import pandas as pd
import pytest

import trackbench

# These results are right, so a warning about the chains is a false alarm.
pytestmark = pytest.mark.filterwarnings("error:the chains have not converged")

RESULTS = Path(__file__).parents[1] / "results"
SNR_DB = 10


def published(tracker, metric):
    means = pd.read_csv(RESULTS / "snr" / "means.csv").set_index(["tracker", "metric"])
    return means[means["scenario.snr_db"] == SNR_DB].loc[(tracker, metric), "mean"]


@pytest.mark.parametrize("tracker", ["rjmcmc", "mb_tbd", "mcmcda", "rbmcda", "mrf_mcmc", "trackpy"])
def test_accuracy_has_not_fallen_well_below_the_published_mean(tracker):
    scenes = {seed: trackbench.simulate("crossing", seed, snr_db=SNR_DB) for seed in (100, 101)}
    scores = pd.DataFrame(
        trackbench.score(scene, trackbench.track(scene, tracker, seed))
        for seed, scene in scenes.items()
    ).mean()
    # The margins allow for two seeds in place of ten.
    assert scores["ospa"] < 1.3 * published(tracker, "ospa")
    assert scores["link_f1"] > published(tracker, "link_f1") - 0.04
