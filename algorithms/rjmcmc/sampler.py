"""One Markov chain: its set-up, its sweeps (algorithm 1) and what it records."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from trackbench.models.model import Model
from trackbench.models.spot_kernels import paint

from .chain import Chain, Move, Seeds
from .footage import Footage
from .gradient import gradient_move
from .guide import guide_of
from .learning import learned_parameters, update_frames, update_parameters
from .parameters import prior_of, step_sd
from .particle_gibbs import particle_space
from .path import BRIGHTNESS, LIT, N_COLUMNS, X, Y
from .peaks import search_space
from .prior import log_prior_of_all
from .seeds import find_seeds
from .store import Sample, new_store, sample_of
from .sweep import Effort, sweep

TUNE = {"b": 1.0, "m": 2.0, "o": 2.0, "s": 0.5, "br": 1.0, "rd": 0.1, "rf": 0.5, "pg": 0.15}


class Sampler:
    """`tune` fits the proposals to the state reached. It must not be called after burn-in."""

    def __init__(
        self,
        footage: Footage,
        model: Model,
        rng: np.random.Generator,
        *,
        n_particles: int = 15,
        learn: bool = False,
        start: Sample | None = None,
    ) -> None:
        self.footage, self.rng = footage, rng
        n_frames, start = footage.shape[0], start or Sample.empty()
        prior, canvas = prior_of(model, footage.imaging, footage.shape), footage.new_canvas()
        for frame, point in zip(start.frames, start.points, strict=True):
            paint(canvas, frame, point[X], point[Y], point[BRIGHTNESS] * point[LIT])
        self.chain = Chain(
            canvas=canvas,
            prior=prior,
            store=new_store(start, footage.shape, len(start.points)),
            guide=guide_of(prior),
            paths=np.zeros((4, n_frames, N_COLUMNS)),
            search=search_space(canvas.radius),
            counts=np.zeros((len(Move), 2), np.int64),
        )
        self.particles = particle_space(n_frames, n_particles)
        self.parameters = learned_parameters(prior, model.fixed) if learn else []
        self.learns_frames = learn and canvas.gain == 0 and "imaging.noise" not in model.fixed
        self.traces: dict[str, list[float]] = defaultdict(list)
        self.reach, self.effort = 0.0, Effort()

    def look_for_spots(self) -> tuple[Seeds, float]:
        return find_seeds(self.footage.optics, self.chain.canvas, self.chain.prior)

    def tune(self, n_promising: float) -> None:
        """Size the pool and the sweeps by the tracks so far, and by the cells that hold a spot."""
        chain, tally = self.chain, self.chain.store.tally[0]
        n_states, n_tracks = int(tally["n_nodes"]), int(tally["n_tracks"]) + 5
        wanted = int(1.5 * max(n_states, n_promising / 4)) + 2 * self.footage.shape[0] + 100
        store = chain.store
        if len(store.nodes) < 0.85 * wanted:
            store = new_store(sample_of(store), self.footage.shape, wanted)
        guide = guide_of(chain.prior) if self.parameters else chain.guide
        self.chain = chain._replace(store=store, guide=guide)
        self.reach = 3 * step_sd(chain.prior) + chain.canvas.sigma
        # Moves that pick a state pick among all the pool's nodes, free ones too.
        pool = len(store.nodes)
        T = TUNE
        self.effort = Effort(
            births_and_deaths=int(T["b"] * n_promising) + 20,
            multi_steps=int(T["m"] * n_tracks),
            one_steps=int(T["o"] * n_tracks),
            state_moves=int(T["s"] * pool),
            bridges=int(T["br"] * pool),
            redraws=int(T["rd"] * pool),
            refit_share=T["rf"],
            particle_gibbs_share=T["pg"],
        )

    def step(self, seeds: Seeds, n_sweeps: int) -> Sample:
        """Some sweeps, a joint gradient move and a draw of the parameters."""
        chain = self.chain
        sweep(chain, seeds, self.particles, self.reach, self.effort, n_sweeps, self.rng)
        gradient_move(chain, self.footage.score, self.rng)
        sample = sample_of(chain.store)
        if self.learns_frames:
            update_frames(chain.canvas, self.footage.n_counted, self.rng)
        update_parameters(chain.prior, self.parameters, sample, self.rng)
        self._record(sample)
        return sample

    def log_density(self, sample: Sample) -> float:
        """log p(tracks, movie | parameters), up to a constant."""
        log_prior = log_prior_of_all(*self.chain.prior, *sample, self.chain.paths[0])
        return log_prior + self.footage.log_likelihood(self.chain.canvas)

    def _record(self, sample: Sample) -> None:
        values = {"log_density": self.log_density(sample), "states": len(sample.points)}
        values |= {parameter.name: parameter.cell[0] for parameter in self.parameters}
        if self.learns_frames:
            values["background_shift"] = self.chain.canvas.level.mean()
            values["noise_scale"] = self.chain.canvas.noise_scale.mean()
        for name, value in values.items():
            self.traces[name].append(float(value))
