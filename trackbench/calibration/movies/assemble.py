"""From a calibration's values to the model that trackers are told."""

import math
from dataclasses import dataclass, fields, replace

from trackbench.calibration.modes import OwnMotion
from trackbench.calibration.movies.values import DENSITY_AREA, Calibration
from trackbench.models.appearance import ShapeSpread
from trackbench.models.model import Model, Region
from trackbench.models.population import Population
from trackbench.models.spots import Brightness, SpotImaging

_SHAPE_VALUES = [field.name for field in fields(ShapeSpread)]
# What a tracker that goes on learning must leave alone once the user has fixed a value.
_HOLDS = {
    "brightness": ("brightness.mean",),
    "brightness_sd": ("brightness.sd", "brightness.step_sd"),
    "brightness_persistence": ("brightness.persistence", "brightness.step_sd"),
    "blink": ("brightness.blink",),
    **dict.fromkeys(_SHAPE_VALUES, ("shapes",)),
    "step_sd": ("motion",),
    "velocity_sd": ("motion", "population.velocity_sd"),
    "velocity_persistence": ("motion",),
    "modes": ("motion", "population.velocity_sd"),
    "survival": ("population.survival",),
    "density": ("population.birth_rate", "population.initial_count"),
}
# The noise allows for clutter, which a tracker's own estimate from single pixels would undo.
_ALWAYS_HELD = ("imaging.noise", "imaging.background", "brightness.floor")
# Spots are clear of faint clutter where the dimmer of them have this many times the floor.
_CLEAR_OF_FLOOR = 1.5


@dataclass(frozen=True)
class CalibratedModel(Model):
    """A model of spots, with the `calibration` it came from and the names that were `given`."""

    calibration: Calibration = Calibration()  # noqa: RUF009
    given: frozenset[str] = frozenset()


def _with_light(imaging: SpotImaging, values: dict[str, float]) -> SpotImaging:
    """`imaging`, with the brightness and bleaching of these calibration `values`."""
    persistence = values["brightness_persistence"]
    brightness = Brightness(
        mean=values["brightness"],
        sd=values["brightness_sd"],
        step_sd=values["brightness_sd"] * math.sqrt(1 - persistence**2),
        persistence=persistence,
        floor=values["brightness_floor"],
        blink=values["blink"],
    )
    return replace(imaging, brightness=brightness, bleaching=values["bleaching"])


def _unlearnable(values: dict[str, float]) -> list[str]:
    """What a tracker would learn from the faint clutter that it picks up, and then pick up more."""
    cluttered = values["noise_inflation"] > 1
    names = ["step_sd"] if cluttered else []
    dimmer = values["brightness"] - values["brightness_sd"]
    if cluttered or dimmer < _CLEAR_OF_FLOOR * values["brightness_floor"]:
        names += ["brightness", "brightness_sd", "brightness_persistence", "density", "survival"]
    return names


def assemble_model(
    calibration: Calibration, given: Calibration, imaging: SpotImaging, shape: tuple[int, ...]
) -> CalibratedModel:
    """The model of frames of `shape`. `given` is the part of `calibration` that the user fixed."""
    values = calibration.known()
    region = Region.of_image(shape)
    own = OwnMotion.of(values)
    in_view = values["density"] * region.volume / DENSITY_AREA
    births = in_view * (1 - values["survival"])
    population = Population(
        survival=values["survival"],
        birth_rate=births,
        initial_count=in_view - births,
        velocity_sd=own.velocity_sd,
    )
    held = [name for key in [*given.known(), *_unlearnable(values)] for name in _HOLDS.get(key, ())]
    return CalibratedModel(
        region,
        own.build().scaled_along_z(values.get("axial_step", 1.0)),
        population,
        _with_light(imaging, values),
        fixed=frozenset([*held, *_ALWAYS_HELD]),
        calibration=calibration,
        given=frozenset(given.known()),
    )
