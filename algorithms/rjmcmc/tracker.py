"""The settings of the image RJMCMC tracker."""

from dataclasses import dataclass
from typing import ClassVar

from trackbench.data import Estimate, Observations
from trackbench.protocols import Content, Reads
from trackbench.settings import Settings, setting


@dataclass(frozen=True)
class Rjmcmc(Settings):
    """Reversible-jump MCMC over whole tracks, straight from the pixels (Jiang and Singh, 2016)."""

    reads: ClassVar[Reads] = "frames"
    accepts: ClassVar[tuple[Content, ...]] = ("spots",)

    samples: int = setting(30, "Samples kept from each chain", at_least=1, at_most=100_000)
    burn_in: int = setting(20, "Samples discarded before those", at_least=0, at_most=100_000)
    sweeps: int = setting(5, "Sweeps between samples", at_least=1, at_most=100_000)
    chains: int = setting(2, "Independent chains, which run side by side", at_least=1, at_most=64)
    particles: int = setting(15, "Particles in particle Gibbs", at_least=2, at_most=10_000)
    learn: bool | None = setting(None, "Learn the parameters; null does unless told the true ones")

    def track(self, observations: Observations, seed: int) -> Estimate:
        from .run import run_chains

        return run_chains(
            observations,
            seed,
            n_chains=self.chains,
            n_burn_in=self.burn_in,
            n_samples=self.samples,
            n_sweeps=self.sweeps,
            n_particles=self.particles,
            learn=observations.told == "learned model" if self.learn is None else self.learn,
        )
