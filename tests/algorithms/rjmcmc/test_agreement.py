import numpy as np
import pytest

from trackbench.algorithms.rjmcmc import start
from trackbench.algorithms.rjmcmc.agreement import check_agreement
from trackbench.algorithms.rjmcmc.tracker import Rjmcmc
from trackbench.data import Tracks
from trackbench.scenarios.vesicles import Vesicles


def two_lanes(n_frames, swap_every):
    frame, lane = np.divmod(np.arange(2 * n_frames), 2)
    track_id = (lane + frame // swap_every) % 2
    return Tracks(frame=frame, track_id=track_id, position=np.c_[frame, 10 * lane])


def test_chains_that_differ_in_a_link_or_two_agree():
    summary = check_agreement([two_lanes(21, 99), two_lanes(21, 15)], 1.0)
    assert summary == {"chain_agreement": pytest.approx(0.95)}


def test_chains_that_link_differently_disagree():
    summary = check_agreement([two_lanes(21, 99), two_lanes(21, 2)], 1.0)
    assert summary == {"chain_agreement": pytest.approx(0.5)}


def test_stray_fragments_and_lone_chains_say_nothing():
    assert check_agreement([two_lanes(3, 99), Tracks.empty()], 1.0) == {}
    assert check_agreement([two_lanes(21, 99)], 1.0) == {}


@pytest.mark.parametrize(
    ("density", "step_sd", "least", "most"), [(70, 3.0, 0.0, 0.8), (10, 1.0, 0.95, 1.0)]
)
def test_chains_that_have_hardly_moved_agree_only_where_the_links_are_plain(
    monkeypatch, density, step_sd, least, most
):
    """From one and the same start, the chains would share nine links in ten of the crowd too."""
    monkeypatch.setattr(start, "MANY_STATES", 0)
    scenario = Vesicles(size=64, n_frames=20, snr_db=20, density=density, step_sd=step_sd)
    estimate = Rjmcmc(burn_in=0, samples=1, sweeps=1).track(scenario.build(0).observations, 0)
    assert least <= estimate.summary["chain_agreement"] <= most
