"""The model that a tracker is told, as one record of its parts."""

from dataclasses import dataclass, field

import numpy as np

from trackbench.models.imaging import Imaging
from trackbench.models.motion import Motion, as_motion
from trackbench.models.population import Population
from trackbench.models.region import Region
from trackbench.models.sensor import PointSensor
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.state import StateLayout
from trackbench.support.arrays import Array

__all__ = ["Model", "Region"]


@dataclass(frozen=True)
class Model:
    """`imaging` is set where there are frames, and `sensor` where there are points.

    `fixed` names what the user has set, which a tracker that learns must leave alone: "motion",
    or a field of the population or the brightness, as in "population.survival".

    `shared` adds to every target's own `motion`. `intervals` are the times from each frame to the
    next, in typical ones, and are empty if all are 1. In the `blind_frames` nothing could be seen,
    nor ever in the pixels that the mask `outside` (rows, columns) marks.

    A `learned` model is an estimate, and not the one that drew the scene. A tracker may refine it,
    and cannot count on targets ending at the edge of the region as the model says.
    """

    region: Region
    motion: Motion
    population: Population
    imaging: Imaging | None = None
    sensor: PointSensor | None = None
    fixed: frozenset[str] = frozenset()
    shared: SharedMotion | None = None
    intervals: tuple[float, ...] = ()
    blind_frames: frozenset[int] = frozenset()
    outside: Array | None = field(default=None, compare=False, repr=False)
    learned: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "motion", as_motion(self.motion))

    def interval(self, frame: int) -> float:
        """The time from `frame` to the next."""
        return self.intervals[frame] if 0 <= frame < len(self.intervals) else 1.0

    def in_field(self, positions: Array) -> Array:
        """Which of `positions` (N, axes) are not on a pixel that is `outside`."""
        if self.outside is None:
            return np.ones(len(positions), bool)
        pixels = np.floor(positions[:, self.outside.ndim - 1 :: -1] + 0.5).astype(int)
        index = np.ravel_multi_index(tuple(pixels.T), self.outside.shape, mode="clip")
        return ~self.outside.ravel()[index]

    @property
    def layout(self) -> StateLayout:
        appearance = self.imaging.marks if self.imaging else ()
        return StateLayout(self.region.n_axes, (*self.motion.marks, *appearance))
