"""Several chains side by side, from their start to one estimate."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from trackbench.data import Estimate, Observations
from trackbench.inference.convergence import mixing
from trackbench.inference.modes import mode_summary
from trackbench.support.arrays import Array

from .agreement import check_agreement
from .consensus import Consensus, Reporting
from .margin import offset_of, with_margin
from .parameters import step_sd, switching_of
from .prepared_movie import PreparedMovie
from .sampler import ChainSampler
from .schedule import Schedule, consensus_gate, run_samplers
from .start import detected_starts, starts_from_detections

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _posterior_mean(samplers: list[ChainSampler], n_burn_in: int) -> Array:
    """The record of parameters, averaged over all chains."""
    drawn = np.concatenate([one for s in samplers for one in s.drawn_parameters[n_burn_in:]])
    mean = drawn[:1].copy()
    for name in drawn.dtype.names or ():
        mean[name] = drawn[name].mean(axis=0)
    return mean[0]


def estimate(
    observations: Observations,
    seed: int,
    schedule: Schedule,
    *,
    n_chains: int,
    n_particles: int,
    learn: bool,
) -> Estimate:
    # A scene that tells its model ends each target at the edge, as that model says.
    prepared = PreparedMovie.of(observations, has_margin=observations.model.learned)
    model = with_margin(observations.model, prepared.margin)
    samplers = [
        ChainSampler(prepared, model, rng, n_particles=n_particles, learn=learn)
        for rng in np.random.default_rng(seed).spawn(n_chains)
    ]
    offset = offset_of(prepared.margin, model.region.n_axes)
    if starts_from_detections(prepared, observations.model):
        step = step_sd(samplers[0].chain.prior)
        rngs = [sampler.rng for sampler in samplers]
        starts = detected_starts(prepared.movie, observations.model, prepared.imaging, step, rngs)
        for sampler, start in zip(samplers, starts, strict=True):
            start.points[:, : len(offset)] += offset
            sampler.restart(start)
    imaging, n_modes = prepared.imaging, len(model.motion.linear_modes()[0])
    reporting = Reporting(
        len(offset), len(imaging.shapes.marks), n_modes, imaging.psf, observations.model, offset
    )
    gate = consensus_gate(imaging.psf.sigma)
    consensus = Consensus(gate, reporting, n_chains)
    n_burn_in = run_samplers(samplers, schedule, consensus)
    traces = {name: np.array([s.traces[name] for s in samplers]) for name in samplers[0].traces}
    counts = np.sum([sampler.chain.counts for sampler in samplers], axis=0)
    motion = switching_of(_posterior_mean(samplers, n_burn_in))
    del samplers, prepared
    kept = {name: trace[:, n_burn_in:] for name, trace in traces.items()}
    summary = {name: float(trace.mean()) for name, trace in kept.items()}
    summary |= mixing({name: kept[name] for name in ("log_density", "states")})
    by_chain = [consensus.tracks(chain) for chain in range(n_chains)]
    summary |= check_agreement(by_chain, gate / 2)

    def diagnostics() -> "Figure":
        from .diagnostics import draw_diagnostics

        return draw_diagnostics(traces, n_burn_in, counts)

    tracks = consensus.tracks()
    summary |= mode_summary(replace(observations.model, motion=motion), tracks)
    return Estimate(tracks, summary, {"diagnostics": diagnostics})
