"""The values that describe a table of detections, and the model that they make."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from trackbench.calibration.movies.values import DARK_SPELLS_HELP, MOTION_TOPIC, FixedValues
from trackbench.models.model import Model
from trackbench.settings import setting


@dataclass(frozen=True)
class PointCalibration(FixedValues):
    """What a user may fix, in the table's units and frames. None is estimated."""

    source: ClassVar[str] = "a table"
    units: ClassVar[str] = "the table's units and frames"
    topics: ClassVar[dict[str, str]] = {
        "motion": MOTION_TOPIC,
        "detection": "noise_sd p_detect clutter_rate dark_spells",
        "numbers": "survival birth_rate initial_count",
    }

    motion: Literal["diffusion", "directed"] | None = setting(None, "How targets move")
    step_sd: float | None = setting(None, "Random step on each axis", at_least=0)
    velocity_sd: float | None = setting(None, "Directed step on each axis", at_least=0)
    velocity_persistence: float | None = setting(
        None, "Its correlation from frame to frame", at_least=0, below=1
    )
    modes: list[dict[str, float]] | None = setting(None, "Several motions, in place of that one")
    switching: list[list[float]] | None = setting(None, "Chance of each next mode, by mode")
    shared_motion: Literal["none", "shift", "flow"] | None = setting(
        None, "What all targets may share: none, shift or flow"
    )
    noise_sd: float | None = setting(None, "Position error on each axis; 0 is exact", at_least=0)
    p_detect: float | None = setting(None, "Chance that a target is detected", above=0, at_most=1)
    clutter_rate: float | None = setting(None, "False detections a frame", at_least=0)
    survival: float | None = setting(None, "Chance to live to the next frame", above=0, at_most=1)
    birth_rate: float | None = setting(None, "New targets a frame", at_least=0)
    initial_count: float | None = setting(None, "Further targets in the first frame", at_least=0)
    dark_spells: bool | None = setting(None, DARK_SPELLS_HELP)

    def for_learning(self) -> dict[str, Any]:
        """The values that are fixed, with the kind of motion put as numbers."""
        known = self.known()
        if known.pop("motion", None) == "diffusion":
            known |= {"velocity_sd": 0.0, "velocity_persistence": 0.0}
        return known


@dataclass(frozen=True)
class CalibratedPointModel(Model):
    """A model of points, with the `calibration` it came from and the names that were `given`."""

    calibration: PointCalibration = PointCalibration()
    given: frozenset[str] = frozenset()
