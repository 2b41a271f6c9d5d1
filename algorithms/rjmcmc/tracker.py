"""The settings of the image RJMCMC tracker."""

from dataclasses import dataclass
from typing import ClassVar

from trackbench.data import Estimate, Observations
from trackbench.protocols import Content, Reads
from trackbench.settings import Settings, setting

# Points of two windows within this many spot widths of each other may be the same spot.
SEAM_GATE = 2.0


@dataclass(frozen=True)
class _ImageSampler(Settings):
    reads: ClassVar[Reads] = "frames"
    accepts: ClassVar[tuple[Content, ...]] = ("spots",)


def _learns(learn: bool | None, observations: Observations) -> bool:
    return observations.model.learned if learn is None else learn


@dataclass(frozen=True)
class Rjmcmc(_ImageSampler):
    """Reversible-jump MCMC over whole tracks, straight from the pixels (Jiang and Singh, 2016)."""

    motions: ClassVar[tuple[str, ...]] = ("linear", "switching")
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    samples: int | None = setting(
        None, "Samples kept from each chain; null is 8 to 30, by doubt", at_least=1, at_most=100_000
    )
    burn_in: int | None = setting(
        None, "Samples discarded before those; null is 25, or fewer", at_least=0, at_most=100_000
    )
    sweeps: int | None = setting(
        None, "Sweeps between samples; null is 4, down to 1 in a large movie", at_least=1
    )
    chains: int = setting(2, "Independent chains, which run side by side", at_least=1, at_most=64)
    particles: int = setting(15, "Particles in particle Gibbs", at_least=2, at_most=10_000)
    learn: bool | None = setting(None, "Learn the parameters; null does unless told the true ones")
    memory_mb: float = setting(
        900.0, "Memory for frames and samples; a longer movie is tracked in windows", above=0
    )

    def check_observations(self, observations: Observations) -> None:
        from .memory import check_pixels

        if observations.movie is not None:
            check_pixels(observations.movie, self.chains)

    def track(self, observations: Observations, seed: int) -> Estimate:
        from trackbench.inference.windows.run import track_in_windows

        from .memory import frame_bytes, frames_within
        from .prepared_movie import spots_of

        movie, imaging = spots_of(observations)
        size = frame_bytes(movie, observations.model, imaging, self.chains, self.samples)
        longest = frames_within(self.memory_mb, len(movie), size)
        gate = SEAM_GATE * max(imaging.psf.sigma, 1.0)
        return track_in_windows(self._track_whole, observations, seed, longest=longest, gate=gate)

    def _track_whole(self, observations: Observations, seed: int) -> Estimate:
        from .run import estimate
        from .schedule import Schedule

        return estimate(
            observations,
            seed,
            Schedule(self.burn_in, self.samples, self.sweeps),
            n_chains=self.chains,
            n_particles=self.particles,
            learn=_learns(self.learn, observations),
        )


@dataclass(frozen=True)
class RjmcmcPaper(_ImageSampler):
    """`rjmcmc` as published: the paper's four moves and particle Gibbs, and the last sample."""

    motions: ClassVar[tuple[str, ...]] = ("linear",)

    sweeps: int = setting(3000, "Sweeps of the one chain", at_least=1)
    moves: int = setting(30, "Reversible-jump moves in a sweep", at_least=1, at_most=1_000_000)
    particles: int = setting(15, "Particles in particle Gibbs", at_least=2, at_most=10_000)
    learn: bool | None = setting(None, "Learn the parameters; null does unless told the true ones")

    def track(self, observations: Observations, seed: int) -> Estimate:
        from .published_run import estimate

        return estimate(
            observations,
            seed,
            n_sweeps=self.sweeps,
            n_moves=self.moves,
            n_particles=self.particles,
            learn=_learns(self.learn, observations),
        )
