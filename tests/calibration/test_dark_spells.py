"""Tracks are joined across dark spells where the data show such spells, and nowhere else."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom

import trackbench
from trackbench.calibration.dark_spells import DarkSpells, PossibleJoins, join_dark_spells
from trackbench.data import Estimate, Observations, Tracks
from trackbench.inference.returns import Returns
from trackbench.models.model import Model, Region
from trackbench.models.motion import ConstantVelocity, Diffusion
from trackbench.models.population import Population
from trackbench.models.shared_motion import SharedMotion
from trackbench.runs.execution.tidy import split_at_gaps

N_FRAMES = 80
STEP_SD = 0.3
REGION = Region((0.0, 0.0), (100.0, 100.0))
WALK = Model(REGION, Diffusion(STEP_SD**2), Population(0.9))


def blinking(seed, count=10, on=(8, 20), off=(5, 15), speed=0.0, is_replaced=False):
    """The lit points of some targets. One that `is_replaced` dies in the dark, and one is born."""
    rng = np.random.default_rng(seed)
    rows = []
    ids = itertools.count()
    for _ in range(count):
        frame = 0
        while frame < N_FRAMES:
            if is_replaced or not frame:
                track_id = next(ids)
                steps = rng.normal(rng.normal(0, speed, 2), STEP_SD, (N_FRAMES, 2))
                path = rng.uniform(10, 90, 2) + steps.cumsum(axis=0)
            stop = frame + rng.integers(*on, endpoint=True)
            rows += [(lit, track_id, *path[lit]) for lit in range(frame, min(stop, N_FRAMES))]
            frame = stop + rng.integers(*off, endpoint=True)
    return pd.DataFrame(rows, columns=["frame", "track_id", "x", "y"]).sort_values("frame")


def join(truth, model=WALK, max_gap=None):
    """The second stage on the lit spells of the `truth`, and the link F1 that it reaches."""
    pieces, _ = split_at_gaps(Tracks.from_dataframe(truth.assign(link_probability=1.0)))
    joined = join_dark_spells(Estimate(pieces), Observations(N_FRAMES, model), max_gap)
    return joined, trackbench.score(truth, joined.tracks)["link_f1"]


def test_the_likelihood_and_the_probabilities_match_enumeration():
    # These pairs form no cycle, so belief propagation is exact.
    end = np.array([0, 0, 1, 1, 2])
    start = np.array([0, 1, 1, 2, 2])
    dark = np.array([1, 3, 2, 4, 1])
    ratio = np.array([5.0, 40.0, 9.0, 70.0, 2.0])
    horizon = np.array([6, 4, 2])
    # The second law has a mean of 1.5 frames and two stages.
    spells = DarkSpells(share=0.6, law=1, births=0.7)
    lengths = nbinom(2, 0.8, loc=1)
    assert lengths.mean() == pytest.approx(1.5)
    total = 0.0
    with_pair = np.zeros(5)
    for chosen in map(np.array, itertools.product([False, True], repeat=5)):
        if len({*end[chosen]}) == len({*start[chosen]}) == chosen.sum():
            weight = np.prod(0.6 * lengths.pmf(dark[chosen]) * ratio[chosen])
            weight *= np.prod(1 - 0.6 * lengths.cdf(np.delete(horizon, end[chosen])))
            weight *= 0.7 ** (4 - chosen.sum()) * math.exp(4 * (1 - 0.7))
            total += weight
            with_pair += weight * chosen
    returns = Returns(end, start, dark, ratio, horizon, np.ones(5))
    score, probability = PossibleJoins(returns, ratio, 4, np.zeros(5, bool)).weigh(spells)
    assert score == pytest.approx(math.log(total), abs=0.01)
    assert probability == pytest.approx(with_pair / total, abs=0.01)


@pytest.mark.parametrize(("on", "off"), [((8, 20), (5, 15)), ((4, 8), (15, 25)), ((9, 11), (2, 4))])
def test_on_and_off_times_are_learned(on, off):
    truth = blinking(0, 20, on, off)
    joined, link_f1 = join(truth)
    assert link_f1 > 0.99
    assert joined.tracks.n_tracks == pytest.approx(20, rel=0.15)
    assert joined.summary["on_time"] == pytest.approx(np.mean(on), rel=0.2)
    assert joined.summary["off_time"] == pytest.approx(np.mean(off), rel=0.2)


@pytest.mark.parametrize("count", [5, 20, 100])
@pytest.mark.parametrize("seed", range(4))
def test_deaths_and_births_are_not_joined(seed, count):
    truth = blinking(seed, count, is_replaced=True)
    joined, _ = join(truth)
    assert joined.tracks.n_tracks == truth.track_id.nunique()
    assert not joined.summary


def test_births_in_clumps_are_not_joined():
    truth = blinking(0, 60, is_replaced=True)
    first = truth.groupby("track_id")[["x", "y"]].transform("first")
    corner = 25 + 50 * (first > 50)
    truth[["x", "y"]] += corner + (first - corner) / 6 - first
    assert not join(truth)[0].summary


def test_a_target_keeps_its_velocity_in_the_dark():
    motion = ConstantVelocity((1e-4,), diffusion=STEP_SD**2)
    model = Model(Region((-150.0,) * 2, (250.0,) * 2), motion, Population(0.9, velocity_sd=1.0))
    joined, link_f1 = join(blinking(1, 20, speed=1.0), model)
    assert joined.tracks.n_tracks <= 22
    assert link_f1 > 0.995


def shaken(truth, region):
    """The points that stay in the `region` on a shaking stage, and their model."""
    stage = np.random.default_rng(0).normal(0, 4, (N_FRAMES, 2))
    truth[["x", "y"]] += stage[truth.frame]
    shared = SharedMotion.shifts(np.diff(stage, axis=0), region)
    model = Model(region, WALK.motion, WALK.population, shared=shared)
    return truth[region.contains(truth[["x", "y"]].to_numpy())], model


def test_the_shared_motion_carries_a_dark_target():
    assert join(*shaken(blinking(2), Region((-20.0,) * 2, (120.0,) * 2)))[1] == 1


def test_leaving_the_field_is_no_dark_spell():
    truth, model = shaken(blinking(2, 100, on=(N_FRAMES,) * 2), Region((25.0,) * 2, (75.0,) * 2))
    joined, _ = join(truth, model)
    assert joined.tracks.n_tracks > 2 * truth.track_id.nunique()
    assert not joined.summary


def test_no_join_spans_more_than_max_gap():
    tracks = join(blinking(3, 20), max_gap=10)[0].tracks
    earlier, later = tracks.links()
    assert np.max(tracks.frame[later] - tracks.frame[earlier]) == 10


def test_a_table_is_joined_with_no_options_and_without_invented_rows(tmp_path):
    truth = blinking(4)
    truth.drop(columns="track_id").to_csv(tmp_path / "points.csv", index=False)
    path = str(tmp_path / "points.csv")
    tracks = trackbench.track(path)
    assert tracks.track_id.nunique() == pytest.approx(10, rel=0.15)
    assert len(tracks) <= len(truth)
    assert trackbench.score(truth, tracks)["link_f1"] > 0.99
    assert tracks.attrs["expected_link_f1"] > 0.98
    ruled_out = trackbench.simulate("file", path=path, calibration={"dark_spells": False})
    assert trackbench.track(ruled_out).track_id.nunique() > 25
