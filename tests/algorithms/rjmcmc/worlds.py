"""Tiny crowded movies drawn from the model, whose tracks are an exact posterior sample."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats

from tests.algorithms.confined import Confined
from trackbench.algorithms.rjmcmc.path import LIT, MODE, N_STATE
from trackbench.algorithms.rjmcmc.prepared_movie import PreparedMovie
from trackbench.algorithms.rjmcmc.proposals.seeds import birth_map
from trackbench.algorithms.rjmcmc.sampler import ChainSampler
from trackbench.algorithms.rjmcmc.track_set import TrackSet
from trackbench.data import Movie
from trackbench.models.appearance import ShapeSpread
from trackbench.models.model import Model, Region
from trackbench.models.motion import ConstantVelocity, Diffusion, Pause
from trackbench.models.population import BirthSite, Population
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.spots import Brightness, Psf, SpotImaging
from trackbench.models.switching import Switching

N_FRAMES, SHAPE = 12, (8, 10)
REGION = Region.of_image(SHAPE)
Z_LIMIT = 4.0
SHAPE_DEGREES = 5

MODELS = {
    "paper": Model(
        REGION,
        ConstantVelocity((0.1, 0.25)),
        Population(0.85, 0.2, 1.5, 0.6, (BirthSite(0.5, (4.0, 3.0), 1.5, 0.4, (0.4, 0.0)),)),
        SpotImaging(Psf(1.0), Brightness(mean=9.0, sd=1.5, step_sd=0.8)),
    ),
    "microscope": Model(
        REGION,
        Diffusion(0.6),
        Population(0.85, birth_rate=0.7, initial_count=2.0),
        SpotImaging(
            Psf(0.9, halo_share=0.2, halo_sigma=2.0),
            Brightness(mean=40.0, sd=12.0, step_sd=9.0, persistence=0.6, floor=20.0, blink=0.15),
            background=10.0,
            noise_variance=14.0,
            gain=2.0,
            bleaching=0.03,
        ),
    ),
}
MODELS["mixed motion"] = replace(
    MODELS["paper"], motion=ConstantVelocity((0.1, 0.1), True, diffusion=0.2, persistence=0.7)
)
# Three modes, a flow, uneven times, and spots that have their own shapes and are smeared.
MODELS["everything"] = Model(
    REGION,
    Switching(
        (Pause(0.05, 0.8), Pause(0.6, 0.8), ConstantVelocity((0.1, 0.1), diffusion=0.05)),
        ((0.7, 0.2, 0.1), (0.2, 0.6, 0.2), (0.15, 0.15, 0.7)),
    ),
    Population(0.85, birth_rate=0.7, initial_count=2.0, velocity_sd=0.8),
    replace(
        MODELS["microscope"].imaging,
        psf=Psf(0.9),
        shapes=ShapeSpread(0.2, 0.8, 0.25, 0.3, blur=0.1),
    ),
    shared=SharedMotion(np.random.default_rng(0).normal(0, 0.5, (N_FRAMES - 1, 2, 3, 2)), REGION),
    intervals=(1.0, 0.5, 1.0, 1.0, 2.0, 1.0, 1.0, 0.7, 1.0, 1.0, 1.5),
)
MODELS["confined"] = replace(
    MODELS["microscope"],
    motion=Confined(persistence=0.5, sd=1.0),
    population=replace(MODELS["microscope"].population, velocity_sd=1.0),
)
MODELS["volume"] = Model(
    Region.of_image((5, *SHAPE)),
    Diffusion(0.4),
    MODELS["microscope"].population,
    replace(MODELS["microscope"].imaging, psf=Psf(0.9, axial_sigma=0.7)),
)


def draw_life(model, state, first, n_frames, rng):
    """The generative model, written out on its own: velocities explicit, nothing integrated."""
    n_axes, light, rows = model.region.n_axes, model.imaging.brightness, []
    (modes, switch), chances = model.motion.linear_modes(), model.motion.shares
    brightness, mode, state = rng.normal(light.mean, light.sd), 0, state.reshape(2, n_axes)
    for frame in range(first, n_frames):
        if not (model.region.contains(state[0]) and brightness > light.floor):
            break
        rows.append(np.zeros(N_STATE))
        rows[-1][: n_axes + 1] = *state[0], brightness
        rows[-1][[LIT, MODE]] = rng.random() >= light.blink, mode
        if frame == n_frames - 1 or rng.random() >= model.population.survival:
            break
        mode = np.searchsorted(np.cumsum(chances), rng.random())
        shared = model.shared.at(frame, state[:1])[0] if model.shared else 0.0
        for axis in range(n_axes):
            transition, noise = modes[mode].axis_matrices(axis, model.interval(frame))
            values, vectors = np.linalg.eigh(noise)
            kick = vectors @ (np.sqrt(np.maximum(values, 0)) * rng.normal(size=2))
            state[:, axis] = transition @ state[:, axis] + kick
        state[0] += shared
        brightness, chances = light.sample(brightness, rng), switch[mode]
    return np.reshape(rows, (-1, N_STATE))


def draw_shapes(imaging, positions, rng):
    columns = []
    for mark in imaging.shapes.marks.values():
        columns.append([mark.sd * rng.standard_t(SHAPE_DEGREES)])
        while len(columns[-1]) < len(positions):
            step = mark.step_sd * rng.standard_t(SHAPE_DEGREES)
            columns[-1].append(mark.persistence * columns[-1][-1] + step)
    steps = np.diff(positions, axis=0) if len(positions) > 1 else 0 * positions
    smear = imaging.shapes.smear(np.vstack([steps[:1], steps]), imaging.psf.sigma)
    return np.transpose(columns) + smear[: len(positions), : len(columns)]


def draw_tracks(model, rng, n_frames=N_FRAMES):
    n_axes, points, spans = model.region.n_axes, [np.empty((0, N_STATE))], []
    for first in range(n_frames):
        for state in model.population.sample_births(first, model.region, rng):
            if len(life := draw_life(model, state, first, n_frames, rng)):
                if n_marks := len(model.imaging.shapes.marks):
                    shapes = draw_shapes(model.imaging, life[:, :n_axes], rng)
                    life[:, n_axes + 1 : n_axes + 1 + n_marks] = shapes
                points.append(life)
                spans.append([first, first + len(life)])
    return TrackSet(np.vstack(points), np.array(spans, np.int64).reshape(-1, 2))


def light_of(sample, imaging, shape=SHAPE):
    spots, lit = sample.points[:, : len(shape) + len(imaging.marks)], sample.points[:, LIT] == 1
    return [imaging.render(spots[lit & (sample.frames == t)], shape, t) for t in range(N_FRAMES)]


@cache
def draw_world(name, seed):
    model, rng = MODELS[name], np.random.default_rng(seed)
    sample = draw_tracks(model, rng)
    lights = light_of(sample, model.imaging, (5, *SHAPE)[-model.region.n_axes :])
    frames = [model.imaging.sample(light, rng) for light in lights]
    prepared = PreparedMovie(Movie.from_array(np.array(frames)), model.imaging)
    return sample, prepared, birth_map(ChainSampler(prepared, model, rng).birth_weights())


def sampler_at_truth(name, seed):
    sample, prepared, seeds = draw_world(name, seed)
    rng = np.random.default_rng([seed, 1])
    sampler = ChainSampler(prepared, MODELS[name], rng, n_particles=5)
    sampler.chain.prior.parameters["tails"] = 1 / SHAPE_DEGREES
    sampler.restart(sample, capacity=150)
    doubt = sampler.chain.doubt
    doubt[:] = np.random.default_rng([seed, 2]).choice([0.3, 1.0], doubt.shape, p=[0.35, 0.65])
    return sampler, seeds


def z_scores(changes):
    changes = np.round(changes, 3)
    return changes.mean(0) / np.maximum(stats.sem(changes), 1e-9)
