"""Every move leaves the posterior unchanged: a joint-distribution test (Geweke, 2004).

Tracks and a movie drawn from the model are an exact posterior sample. After a correct move they
still are, so no statistic may drift on average. In these tiny movies most spots overlap.
"""

import numpy as np
import pytest

from tests.algorithms.rjmcmc.worlds import (
    MODELS,
    Z_LIMIT,
    draw_tracks,
    draw_world,
    light_of,
    sampler_at_truth,
    z_scores,
)
from trackbench.algorithms.rjmcmc.chain import ACCEPTED, MoveKind
from trackbench.algorithms.rjmcmc.moves import published
from trackbench.algorithms.rjmcmc.moves.gradient import gradient_move
from trackbench.algorithms.rjmcmc.moves.sweep import Effort, sweep
from trackbench.algorithms.rjmcmc.path import LIT, MODE, N_STATE
from trackbench.algorithms.rjmcmc.pool import tracks_in
from trackbench.algorithms.rjmcmc.prepared_movie import PreparedMovie
from trackbench.algorithms.rjmcmc.proposals.seeds import birth_map
from trackbench.algorithms.rjmcmc.published_run import as_published
from trackbench.algorithms.rjmcmc.sampler import ChainSampler
from trackbench.algorithms.rjmcmc.track_set import TrackSet
from trackbench.data import Movie
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.models.spots import Brightness, Psf, SpotImaging

EFFORTS = {
    "birth and death": (Effort(births_and_deaths=150), [MoveKind.BIRTH, MoveKind.DEATH]),
    "multi-step": (Effort(multi_steps=150), [MoveKind.EXTENSION, MoveKind.REDUCTION]),
    "one-step": (Effort(one_steps=150), [MoveKind.ONE_STEP_EXTENSION, MoveKind.ONE_STEP_REDUCTION]),
    "state": (Effort(state_moves=600), [MoveKind.STATE]),
    "bridge": (Effort(bridges=5000), [MoveKind.BRIDGE]),
    "split and merge": (Effort(splits_and_merges=1500), [MoveKind.SPLIT, MoveKind.MERGE]),
    "redraw": (Effort(redraws=200), [MoveKind.REDRAW]),
    "modes": (Effort(switches=300), [MoveKind.MODE]),
    "refit": (Effort(refit_share=1.0), [MoveKind.REFIT]),
    "particle Gibbs": (Effort(particle_gibbs_share=1.0), [MoveKind.PARTICLE_GIBBS]),
    "gradient": (None, [MoveKind.GRADIENT]),
}
PUBLISHED = {
    "birth and death": (published.JUMP, [MoveKind.BIRTH, MoveKind.DEATH]),
    "multi-step": (published.MULTI_STEP, [MoveKind.EXTENSION, MoveKind.REDUCTION]),
    "state": (published.STATE, [MoveKind.STATE]),
}


def statistics(sampler):
    sample = tracks_in(sampler.chain.pool)
    same = sample.tracks[1:] == sample.tracks[:-1]
    steps = np.diff(sample.points, axis=0)[same]
    turns = np.diff(sample.points[:, :2], 2, axis=0)[same[1:] & same[:-1]]
    modes = sample.points[1:, MODE][same]
    likelihood = sampler.prepared.log_likelihood(sampler.chain.image)
    return [
        likelihood,
        sampler.log_density(sample) - likelihood,
        len(sample.spans),
        len(sample.points),
        np.sum(sample.spans[:, 1] - sample.spans[:, 0] == 1),
        *sample.spans.sum(axis=0),
        *sample.points[:, :MODE].sum(axis=0),
        *np.sum(sample.points[:, :LIT] ** 2, axis=0),
        *np.sum(steps[:, :LIT] ** 2, axis=0),
        *np.bincount(modes.astype(int), minlength=3),
        np.count_nonzero(np.diff(sample.points[:, MODE])[1:][same[1:] & same[:-1]]),
        np.sum(turns**2),
    ]


def drift(name, move, n_worlds, tamper=lambda seeds: seeds):
    """The largest z-score of a statistic's change, and the fewest acceptances of a direction."""
    effort, directions = EFFORTS[move]
    changes, counts = [], 0
    for seed in range(n_worlds):
        sampler, seeds = sampler_at_truth(name, seed)
        before = statistics(sampler)
        if effort is None:
            for _ in range(3):
                gradient_move(sampler.chain, sampler.prepared.score, sampler.rng)
        else:
            sweep(sampler.chain, tamper(seeds), sampler.particles, 3.0, effort, 4, sampler.rng)
        changes.append(np.subtract(statistics(sampler), before))
        counts += sampler.chain.counts
    return np.abs(z_scores(changes)).max(), counts[directions, ACCEPTED].min()


@pytest.mark.parametrize("move", EFFORTS)
@pytest.mark.parametrize(
    ("name", "n_worlds"),
    [("paper", 150), ("microscope", 150), ("everything", 150), ("volume", 150)]
    + [pytest.param(name, 2500, marks=pytest.mark.slow) for name in MODELS],
)
def test_the_move_leaves_the_posterior_unchanged(name, n_worlds, move):
    z_score, n_accepted = drift(name, move, n_worlds)
    # Only a broad spread of brightness lets a spot be split in two at all often.
    assert n_accepted > (
        0 if move == "split and merge" and name in ("paper", "mixed motion") else n_worlds
    )
    assert z_score < Z_LIMIT


@pytest.mark.parametrize("move", ["birth and death", "particle Gibbs"])
def test_confined_motion_is_sampled_exactly(move):
    """These two moves read the motion in different ways. The slow test above has them all."""
    z_score, n_accepted = drift("confined", move, 150)
    assert n_accepted > 150
    assert z_score < Z_LIMIT


@pytest.mark.parametrize("move", PUBLISHED)
@pytest.mark.parametrize("n_worlds", [150, pytest.param(2500, marks=pytest.mark.slow)])
def test_the_move_as_published_leaves_the_posterior_unchanged(n_worlds, move):
    (kind, directions), changes, counts = PUBLISHED[move], [], 0
    for seed in range(n_worlds):
        sampler = sampler_at_truth("paper", seed)[0]
        before, chain, moves = statistics(sampler), as_published(sampler.chain), np.full(1500, kind)
        published.published_sweep(chain, sampler.particles, 3.0, moves, sampler.rng)
        changes.append(np.subtract(statistics(sampler), before))
        counts += chain.counts
    assert counts[directions, ACCEPTED].min() > n_worlds
    assert np.abs(z_scores(changes)).max() < Z_LIMIT


def test_the_check_fails_without_the_hastings_factor_of_the_seed():
    def forget_the_chance_of_the_cell(seeds):
        return seeds._replace(probability=np.ones_like(seeds.probability))

    assert drift("paper", "birth and death", 150, forget_the_chance_of_the_cell)[0] > 2 * Z_LIMIT


def test_split_and_merge_keep_the_number_of_tracks_where_they_are_often_accepted():
    """With one or two tracks that the noise hides, the counts in the ratio are most of it."""
    shape, rng, changes = (2, 3, 3), np.random.default_rng(0), []
    imaging = SpotImaging(Psf(0.7), Brightness(1.0, 1.0, 1.0), noise_variance=1e12)
    model = Model(Region.of_image(shape[1:]), Diffusion(1.0), Population(0.3, 0.7, 0.5), imaging)
    prepared = PreparedMovie(Movie.from_array(np.zeros(shape)), imaging)
    sampler, seeds = ChainSampler(prepared, model, rng), birth_map(np.ones((2, 1, 1)))
    for _ in range(3000):
        sample = draw_tracks(model, rng, n_frames=2)
        sampler.restart(sample, capacity=50)
        sweep(sampler.chain, seeds, sampler.particles, 3.0, Effort(splits_and_merges=300), 1, rng)
        changes.append(sampler.chain.pool.tally["n_tracks"] - len(sample.spans))
    assert np.count_nonzero(changes) > 500
    assert abs(z_scores(changes)[0]) < Z_LIMIT


@pytest.mark.parametrize("name", ["microscope", "everything"])
def test_the_rendered_light_stays_that_of_the_tracks(name):
    sampler, seeds = sampler_at_truth(name, 0)
    sampler.tune(30.0)
    for _ in range(20):
        sample = sampler.step(seeds, 5)
    expected = light_of(sample, MODELS[name].imaging)
    np.testing.assert_allclose(sampler.chain.image.light, expected, atol=1e-3)


def two_tracks(*spans):
    """Twins on one spot, so that only their spans tell them apart."""
    n_states = sum(stop - first for first, stop in spans)
    state = np.zeros(N_STATE)
    state[[0, 1, 2, LIT]] = 4.0, 4.0, 9.0, 1.0
    return TrackSet(np.tile(state, (n_states, 1)), np.array(spans, np.int64))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param([(0, 2), (1, 4)], [(0, 1), (1, 2), (1, 4)], id="cut"),
        pytest.param([(0, 2), (2, 4)], [(0, 4)], id="merge"),
        pytest.param([(0, 3), (1, 4)], [(0, 4), (1, 3)], id="swap descendants"),
        pytest.param([(0, 2), (1, 4)], [(0, 4), (1, 2)], id="take a newborn, or steal"),
    ],
)
def test_the_state_move_makes_each_change_of_figure_2(before, after):
    _, prepared, seeds = draw_world("paper", 0)
    start, rng, reached = two_tracks(*before), np.random.default_rng(0), set()
    for _ in range(400):
        sampler = ChainSampler(prepared, MODELS["paper"], rng)
        sampler.restart(start)
        for _ in range(500):
            sweep(sampler.chain, seeds, sampler.particles, 3.0, Effort(state_moves=1), 1, rng)
            if sampler.chain.counts[MoveKind.STATE, ACCEPTED]:
                break
        reached.add(tuple(sorted(map(tuple, tracks_in(sampler.chain.pool).spans.tolist()))))
        if tuple(after) in reached:
            break
    assert tuple(after) in reached
