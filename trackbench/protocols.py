"""The roles that plug into trackbench: scenarios, detectors, trackers and metrics.

Each is a class whose constructor takes its settings, named by `_target_` in a YAML file.
"""

from pathlib import Path
from typing import ClassVar, Literal, Protocol, runtime_checkable

from trackbench.data import Detections, Estimate, Observations, Scene, Tracks
from trackbench.models.model import Model
from trackbench.support.arrays import Array

# What a scene holds: frames of blurred spots, flat patches or oriented bodies, or bare points.
Content = Literal["spots", "patches", "bodies", "points"]

# A tracker that reads "either" gets the frames where there are some, and points otherwise. One
# that reads "both" gets the frames and the detector's points.
Reads = Literal["frames", "points", "either", "both"]


@runtime_checkable
class Scenario(Protocol):
    """Makes scenes. `content` is None where only the input file can tell.

    With an optional class attribute `n_axes`, a tracker that cannot use so many is refused at once.
    """

    content: ClassVar[Content | None]

    def build(self, seed: int) -> Scene:
        """The scene, which depends on the settings and `seed` alone."""
        ...


class Detector(Protocol):
    """Finds points in frames. An optional class attribute `accepts` is as for a tracker."""

    def detect(self, observations: Observations) -> Observations | Detections:
        """The points; or the observations with them, and with `model.sensor` to describe them."""
        ...


@runtime_checkable
class SequenceSet(Scenario, Protocol):
    """A scenario of recorded sequences, among which its setting `sequence` chooses.

    A sweep makes a run for each of them, with `sequence` set to its name.
    """

    def sequences(self) -> list[str]:
        """The names of the chosen sequences."""
        ...

    def files(self) -> list[Path]:
        """The files that they are read from. A stored run is stale once one of them changes."""
        ...

    def holds_points(self) -> bool:
        """Whether they are all tables of detections."""
        ...


@runtime_checkable
class Tracker(Protocol):
    """Turns observations into tracks.

    Some class attributes are optional: `accepts`, the contents it can track where that is not
    all of them; `dimensions`, the numbers of axes it can use where that is not just 2; and
    `motions`, the values of `Motion.kind` that it uses exactly, so that a run says when it did not.
    An optional method `check_observations(observations)` raises `InputError` for input that it
    cannot take, such as frames too large for memory. It is called before any calibration, so it
    must not use the model.
    """

    reads: ClassVar[Reads]

    def track(self, observations: Observations, seed: int) -> Tracks | Estimate:
        """The tracks, which depend on the settings, the observations and `seed` alone."""
        ...


class Scorer(Protocol):
    """A metric of a user's own. An optional class attribute `label` names it in the report."""

    higher_is_better: ClassVar[bool]

    def score(self, truth: Tracks, tracks: Tracks) -> float | None:
        """One number for the rows of truth.csv and tracks.csv; None where it is undefined."""
        ...


class Filter(Protocol):
    """One pass of an online tracker through a movie."""

    def step(self, image: Array) -> Tracks:
        """Take the next frame, and return the targets in it."""
        ...

    def reset(self, targets: Tracks) -> None:
        """Believe that the last frame held exactly these targets."""
        ...


@runtime_checkable
class OnlineTracker(Tracker, Protocol):
    """A tracker that can also be fed one frame at a time."""

    def start(self, model: Model, seed: int, targets: Tracks | None = None) -> Filter:
        """A filter that waits for frame 0, in which `targets` are known to be, if given."""
        ...
