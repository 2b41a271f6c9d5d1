import pytest

from trackbench.algorithms.rbmcda.tracker import Rbmcda
from trackbench.errors import InputError
from trackbench.metrics import score_tracks
from trackbench.scenarios.gress2012 import Gress2012


def link_f1(tracker, scene):
    tracks, detections = tracker.track(scene.observations, 0).tracks, scene.observations.detections
    return score_tracks(
        scene.truth, tracks, scene.scoring, origin=scene.origin, detections=detections
    )["link_f1"]


def test_the_default_beats_the_papers_sampler():
    scene = Gress2012(n_frames=20).build(0)
    plain = link_f1(Rbmcda(samples=10, sampler="plain"), scene)
    assert 0.8 < plain < link_f1(Rbmcda(samples=10), scene) - 0.03


@pytest.mark.parametrize(("sampler", "least"), [("clustered", 0.95), ("plain", 0.8)])
def test_thousands_of_targets_do_not_underflow(sampler, least):
    scene = Gress2012(n_targets=3600, side=1800.0, n_frames=4).build(0)
    assert link_f1(Rbmcda(samples=10, sampler=sampler), scene) > least


def test_dispersed_counts_need_a_sampler_that_has_the_general_prior():
    with pytest.raises(InputError, match="sampler=weighted"):
        Rbmcda(clutter_dispersion=2.0)
    tracker = Rbmcda(samples=20, sampler="weighted", clutter_dispersion=2.0)
    assert link_f1(tracker, Gress2012(n_targets=20, n_frames=10).build(0)) > 0.8
