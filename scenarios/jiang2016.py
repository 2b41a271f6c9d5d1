"""The simulated movie of Jiang and Singh (2016), section 4.1."""

import math
from dataclasses import dataclass, replace

from trackbench.data import Scene
from trackbench.models.model import Model, Region
from trackbench.models.motion import ConstantVelocity
from trackbench.models.population import BirthSite, Population
from trackbench.models.spots import Brightness, Psf, SpotImaging
from trackbench.settings import setting
from trackbench.simulation.targets import sample_tracks, scene_streams, with_brightness
from trackbench.simulation.traits import SpotTraits

SHAPE = (168, 184)
CENTRE = ((SHAPE[1] - 1) / 2, (SHAPE[0] - 1) / 2)
PAPER_SNR_DB = 13.6


@dataclass(frozen=True)
class Jiang2016(SpotTraits):
    """Spots that are born near the centre and wander outwards."""

    n_frames: int = setting(50, "Length of the movie", at_least=2, at_most=5000)
    snr_db: float = setting(PAPER_SNR_DB, "Peak of a new spot over the noise", above=-20, below=60)
    wrong_start: bool = setting(False, "Tell trackers the paper's wrong parameters, to learn from")

    def build(self, seed: int) -> Scene:
        scale = 10 ** ((self.snr_db - PAPER_SNR_DB) / 20)
        brightness = Brightness(mean=30 * scale, sd=2 * scale, step_sd=math.sqrt(0.5) * scale)
        imaging = SpotImaging(Psf(sigma=1.0), brightness)
        site = BirthSite(rate=0.3, position=CENTRE, position_sd=5.0, velocity_sd=math.sqrt(3))
        model = Model(
            region=Region.of_image(SHAPE),
            motion=ConstantVelocity(variance=(0.3, 0.7)),
            population=Population(survival=0.95, sites=(site,)),
            imaging=imaging,
        )
        paths, light, noise = scene_streams(seed, 3)
        truth = with_brightness(sample_tracks(model, self.n_frames, paths), brightness, light)
        scene = self.film(truth, model, self.n_frames, seed, noise)
        if self.wrong_start:
            seen = replace(
                scene.observations, model=_wrong_start(model, scale), told="learned model"
            )
            return replace(scene, observations=seen)
        return scene


def _wrong_start(model: Model, scale: float) -> Model:
    """The paper's θ(0)."""
    brightness = Brightness(mean=45 * scale, sd=math.sqrt(8) * scale, step_sd=math.sqrt(3) * scale)
    position = (CENTRE[0] + 10, CENTRE[1] + 5)
    site = BirthSite(1.0, position, position_sd=math.sqrt(50), velocity_sd=math.sqrt(6))
    return Model(
        region=model.region,
        motion=ConstantVelocity(variance=(1.0, 1.5)),
        population=Population(survival=0.6, sites=(site,)),
        imaging=SpotImaging(Psf(sigma=1.0), brightness, noise_variance=4.0),
        learned=True,
    )
