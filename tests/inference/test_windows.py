"""Planning, cutting and joining windows, with trackers that cost nothing."""

from dataclasses import fields, replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackbench.data import MISSED, Detections, Estimate, Movie, Observations, Tracks
from trackbench.errors import InputWarning, warn
from trackbench.inference.structure import refine_structure
from trackbench.inference.windows.cut import cut_observations
from trackbench.inference.windows.join import join_tracks, numbered_by_birth
from trackbench.inference.windows.plan import SHORTEST_WINDOW, plan_windows
from trackbench.inference.windows.run import track_in_windows
from trackbench.models.camera import Background, Defects, Structure
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import BirthSite, Population
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.spots import Brightness, Psf, SpotImaging
from trackbench.support import progress

SHAPE = (16, 20)
PLAIN = Model(Region.of_image(SHAPE), Diffusion(1.0), Population(0.9, 1.0, 9.0))
TWO = plan_windows(20, 12)
seeded = settings(derandomize=True, deadline=None, max_examples=30)


def of_paths(*paths, link=0.9):
    """Each path maps frames to x."""
    rows = np.array([(f, k, x) for k, path in enumerate(paths) for f, x in path.items()])
    links = [np.nan if f == min(path) else link for path in paths for f in path]
    position = np.column_stack([rows[:, 2], np.zeros(len(rows))])
    columns = {"link_probability": links}
    return Tracks(frame=rows[:, 0], track_id=rows[:, 1], position=position, columns=columns)


def still(x, frames):
    return dict.fromkeys(frames, x)


@seeded
@given(st.integers(1, 5000), st.integers(0, 400))
def test_windows_have_one_length_and_keep_every_frame_once(n_frames, longest):
    windows = plan_windows(n_frames, longest)
    assert [frame for window in windows for frame in window.kept] == list(range(n_frames))
    (length,) = {len(window.frames) for window in windows}
    assert length <= max(longest, SHORTEST_WINDOW)
    assert (windows[0].frames.start, windows[-1].frames.stop) == (0, n_frames)
    for earlier, later in pairwise(windows):
        assert later.frames.start + 2 <= later.kept.start <= earlier.frames.stop - 2


@seeded
@given(st.integers(0, 99), st.integers(13, 90), st.integers(12, 40), st.sampled_from([2, 3]))
def test_windows_that_are_right_join_into_the_whole(seed, n_frames, longest, n_axes):
    rng = np.random.default_rng(seed)
    first, stop = np.sort(rng.integers(-20, n_frames + 20, (2, 30)), axis=0)
    ids, frame = np.nonzero((first[:, None] <= (t := np.arange(n_frames))) & (t < stop[:, None]))
    paths = rng.uniform(0, 10, (30, 1, n_axes)) + rng.normal(size=(30, n_frames, n_axes)).cumsum(1)
    points = Detections(frame=frame, position=paths[ids, frame], columns={"origin": ids})

    def knowing(window, seed):
        found, labels = window.detections, np.random.default_rng(seed).permutation(30)
        columns = {"detection": np.arange(len(found))}
        own = labels[found.columns["origin"]]
        return Tracks(frame=found.frame, track_id=own, position=found.position, columns=columns)

    scene = Observations(n_frames, PLAIN, detections=points)
    joined = track_in_windows(knowing, scene, seed, longest=longest, gate=2.0).tracks
    rows = joined.columns["detection"]
    assert sorted(rows) == list(range(len(points)))
    assert np.array_equal(joined.frame, frame[rows])
    assert len({*zip(joined.track_id, ids[rows], strict=True)}) == joined.n_tracks == len({*ids})


def test_spots_that_coincide_at_the_seam_keep_their_own_tracks():
    seam = TWO[1].kept.start

    def crossing(frames, error):
        return [{f: way * (f - seam + error) for f in frames} for way in (1, -1)]

    parts = [of_paths(*crossing(w.frames, e)) for w, e in zip(TWO, (0.1, -0.1), strict=True)]
    joined = join_tracks(parts, TWO, gate=2.0)
    ends = joined.take(np.isin(joined.frame, (0, 19)))
    assert joined.n_tracks == 2
    assert all(ends.position[ends.track_id == k, 0].prod() < 0 for k in (0, 1))


def test_a_link_across_a_seam_is_one_that_a_window_made_with_its_probability():
    seam, (early, late) = TWO[1].kept.start, (window.frames for window in TWO)
    before, after = range(seam), range(seam, 20)
    earlier = of_paths(still(0, early), still(10, early), still(20, before), still(30, before))
    later = [still(0, late), still(10, after), still(20, late), still(30, after), still(40, late)]
    joined = join_tracks([earlier, of_paths(*later, link=0.7)], TWO, gate=2.0)
    at_seam = joined.take(joined.frame == seam)
    assert at_seam.track_id.tolist() == [0, 1, 2, 4, 5]
    np.testing.assert_equal(at_seam.columns["link_probability"], [0.7, 0.9, 0.7, np.nan, np.nan])


def test_a_gap_at_the_seam_and_a_window_without_tracks():
    gapped = [of_paths(still(0, set(window.frames) - {9, 10})) for window in TWO]
    assert join_tracks(gapped, TWO, gate=2.0).n_tracks == 1
    assert len(join_tracks([Tracks.empty(), gapped[1]], TWO, gate=2.0)) == 9
    assert not len(join_tracks([Tracks.empty()] * 2, TWO, gate=2.0))
    assert numbered_by_birth(of_paths({3: 0}, {1: 0})).frame.tolist() == [1, 3]


@pytest.fixture(scope="module")
def rich():
    """Everything that a model can have for each frame."""
    rng, n_frames, blind = np.random.default_rng(0), 60, frozenset({3, 30})
    fine = Structure(np.array([0, 32, 59]), rng.normal(size=(3, *SHAPE)), np.zeros(SHAPE))
    glow = Background(
        *(np.array([0, 25, 59]), rng.normal(size=(3, 2, 2)), rng.random((16, 2))),
        *(rng.random((20, 2)), np.arange(0, 60, 7), rng.normal(size=9)),
        gain=0.1,
        structure=fine,
    )
    defects = Defects(np.zeros(SHAPE, bool), blind_frames=blind)
    light = Brightness(50.0, 5.0, 1.0)
    imaging = SpotImaging(Psf(), light, bleaching=0.02, glow=glow, defects=defects)
    shared = SharedMotion(rng.normal(size=(n_frames - 1, 2, 2, 2)), PLAIN.region)
    times = np.r_[0, rng.uniform(0.5, 2, n_frames - 1).cumsum()]
    movie = replace(Movie.from_array(rng.normal(size=(n_frames, *SHAPE))), frame_times=times)
    model = replace(PLAIN, imaging=imaging, shared=shared, blind_frames=blind)
    return Observations(n_frames, model, movie=movie, frame_times=times)


def test_a_window_has_the_model_of_its_own_frames(rich):
    window = cut_observations(cut_observations(rich, range(15, 50)), range(5, 25))
    cut, whole, spot = window.model, rich.model, np.array([[7.0, 8.0, 50.0]])
    assert (len(window.movie), len(cut.shared.steps), cut.blind_frames) == (20, 19, {10})
    for own, frame in enumerate(range(20, 40)):
        prepared = cut.imaging.prepare(window.movie[own], own)
        assert np.allclose(prepared, whole.imaging.prepare(rich.movie[frame], frame), atol=1e-5)
        rendered = cut.imaging.render(spot, SHAPE, own)
        assert np.allclose(rendered, whole.imaging.render(spot, SHAPE, frame))
    for own, frame in enumerate(range(20, 39)):
        assert cut.interval(own) == pytest.approx(whole.interval(frame))
        assert np.allclose(cut.shared.at(own, spot[:, :2]), whole.shared.at(frame, spot[:, :2]))
    assert np.allclose(window.movie.frame_times, rich.frame_times[20:40] - rich.frame_times[20])


def test_a_new_part_of_the_model_is_considered_for_cutting():
    """Cut it in `cut_observations` if it depends on the frame, and then name it here."""
    known = {
        Model: "region motion population imaging sensor fixed shared intervals blind_frames "
        "outside learned",
        SpotImaging: "psf brightness background noise_variance gain bleaching glow defects dark "
        "mismatch shapes rings",
        Defects: "stuck ceiling blank blind_frames",
    }
    for record, names in known.items():
        assert {field.name for field in fields(record)} <= set(names.split())


def test_a_window_can_refit_its_structure(rich):
    imaging = cut_observations(rich, range(31, 51)).model.imaging
    residual = np.random.default_rng(0).normal(size=(20, *SHAPE)).astype(np.float32)
    refit = refine_structure(imaging, np.arange(20), residual, np.ones(residual.shape, bool))
    assert refit.glow.structure.knots.tolist() == [0, 19]
    assert np.isfinite(refit.glow.structure.images).all()


def test_those_born_earlier_are_present_in_a_windows_first_frame():
    def first_frame(population, start):
        scene = Observations(99, replace(PLAIN, population=population))
        return cut_observations(scene, range(start, 99)).model.population

    assert first_frame(PLAIN.population, 40).rate_anywhere(0) == pytest.approx(10)
    at_site = Population(1.0, sites=(BirthSite(0.5, (1.0, 1.0), 1.0, 2.0),))
    assert first_frame(at_site, 0) == at_site
    assert first_frame(at_site, 40) == replace(at_site, initial_count=20.0, velocity_sd=2.0)


def test_summaries_warnings_and_progress_are_those_of_one_run(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_INTERVAL_S", -1)
    calls = iter([(1, 0.6, 1.5), (3, 1.0, 1.1)])

    def track(window, seed):
        count, agreement, r_hat = next(calls)
        list(progress.progress(range(2), "Sampling"))
        warn(f"R-hat is {r_hat}")
        tracks = of_paths(*(still(10 * k, range(window.n_frames)) for k in range(count)))
        tracks = replace(tracks, columns={"detection": np.full(len(tracks), MISSED)})
        values = {"chain_agreement": agreement, "r_hat": r_hat, "survival": agreement}
        return Estimate(tracks, values | {"states": len(tracks), "initial_count": count})

    scene = Observations(20, PLAIN, detections=Detections(frame=[0, 15], position=np.eye(2)))
    with pytest.warns(InputWarning) as caught, progress.showing_progress():
        joined = track_in_windows(track, scene, 0, longest=12, gate=2.0)
    assert [str(one.message) for one in caught] == [
        "in frames 0 to 9, and in 1 more of the 2 windows, R-hat is 1.5"
    ]
    links = 9, 1 + 3 * 9
    expected = {"chain_agreement": np.average([0.6, 1.0], weights=links), "r_hat": 1.5}
    expected |= {"survival": 0.8, "states": len(joined.tracks), "initial_count": 1, "windows": 2}
    assert joined.summary == pytest.approx(expected)
    assert (joined.tracks.columns["detection"] == MISSED).all()
    assert len(joined.figures["diagnostics"]().axes) == 4
    lines = capsys.readouterr().err.splitlines()
    assert all(line.startswith("Window ") for line in lines)
    assert lines[-1].startswith("Window 2 of 2") and lines[-1].endswith("left, sampling 1 of 2")
