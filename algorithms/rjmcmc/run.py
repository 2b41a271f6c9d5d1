"""Several chains side by side, from an empty start to one estimate."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numba
import numpy as np

from trackbench.convergence import check_convergence
from trackbench.data import Estimate, Observations
from trackbench.errors import InputError
from trackbench.models.spots import SpotImaging
from trackbench.progress import progress

from .consensus import consensus
from .footage import Footage
from .sampler import Sampler
from .store import Sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# States within this many spot widths of each other may be the same spot.
CONSENSUS_GATE = 3.0


def run_chains(
    observations: Observations,
    seed: int,
    *,
    n_chains: int,
    n_burn_in: int,
    n_samples: int,
    n_sweeps: int,
    n_particles: int,
    learn: bool,
) -> Estimate:
    model, movie = observations.model, observations.movie
    if movie is None or not isinstance(model.imaging, SpotImaging):
        raise InputError("rjmcmc needs a movie of spots: choose a point tracker, such as mcmcda")
    footage = Footage(movie, model.imaging)
    samplers = [
        Sampler(footage, model, rng, n_particles=n_particles, learn=learn)
        for rng in np.random.default_rng(seed).spawn(n_chains)
    ]
    seeds, n_promising = samplers[0].look_for_spots()
    samples: list[Sample] = []
    config: Any = numba.config
    with ThreadPoolExecutor(min(n_chains, config.NUMBA_NUM_THREADS)) as pool:
        for step in progress(range(n_burn_in + n_samples), "Sampling"):
            if learn and step == n_burn_in // 4:
                seeds, n_promising = samplers[0].look_for_spots()
            if step <= n_burn_in:
                for sampler in samplers:
                    sampler.tune(n_promising)
                    sampler.chain.counts[:] = 0
            # The first step compiles, which threads would only queue up for.
            each = pool.map if step else map
            drawn = list(each(Sampler.step, samplers, [seeds] * n_chains, [n_sweeps] * n_chains))
            if step >= n_burn_in:
                samples += drawn
    traces = {name: np.array([s.traces[name] for s in samplers]) for name in samplers[0].traces}
    counts = np.sum([sampler.chain.counts for sampler in samplers], axis=0)
    kept = {name: trace[:, n_burn_in:] for name, trace in traces.items()}
    summary = {name: float(trace.mean()) for name, trace in kept.items()}
    summary |= check_convergence(
        {name: kept[name] for name in ("log_density", "states")},
        "raise algo.sweeps, and look at diagnostics.png",
    )

    def diagnostics() -> Figure:
        from .diagnostics import draw_diagnostics

        return draw_diagnostics(traces, n_burn_in, counts)

    tracks = consensus(samples, CONSENSUS_GATE * max(model.imaging.psf.sigma, 1.0))
    return Estimate(tracks, summary, {"diagnostics": diagnostics})
