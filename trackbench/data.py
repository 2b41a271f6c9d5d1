"""What flows from a scene through a tracker to the metrics.

`x` is the column, `y` the row and any `z` the slice, and the first pixel's centre is the origin. A
tracker sees frames numbered 0, 1, 2, ... whatever the user's file calls them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self, TypeVar, cast

import numpy as np

from trackbench.models.model import Model
from trackbench.models.state import AXES
from trackbench.support.arrays import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The `detection` of a track's row where the target was missed, and the `origin` of clutter.
MISSED = -1
CLUTTER = -1

Told = Literal[
    "true model",
    "nearest model",
    "model without the traits",
    "learned model",
    "true starting states",
]


@dataclass(frozen=True, eq=False)
class Movie:
    """Frames of one size, fetched one at a time so that a long movie need not fit in memory.

    A frame has the `shape` (rows, columns), or (slices, rows, columns) if it is a volume.
    `pixel_size_um` is a pixel's width, and `pixel_aspect` its height over its width.
    `frame_time_s` is the typical interval. `frame_times`, of shape (n_frames,), counts such
    intervals since the first frame, and is None where frames are evenly spaced. `sources` says
    where the "pixel size", the "slice spacing" and the "frame time" came from.
    """

    read: Callable[[int], Array]
    n_frames: int
    shape: tuple[int, ...]
    pixel_size_um: float | None = None
    frame_time_s: float | None = None
    pixel_aspect: float = 1.0
    slice_spacing_um: float | None = None
    frame_times: Array | None = None
    sources: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_array(cls, frames: Array) -> Movie:
        """Wrap an array of shape (frames, rows, columns) or (frames, slices, rows, columns)."""
        return cls(frames.__getitem__, len(frames), frames.shape[1:])

    @property
    def spacing_um(self) -> Array | None:
        """The length of a pixel along each axis of a position, (x, y) or (x, y, z), if known."""
        width = self.pixel_size_um or 0.0
        lengths = [width, width * self.pixel_aspect, self.slice_spacing_um][: len(self.shape)]
        return np.array(lengths) if all(lengths) else None

    def __len__(self) -> int:
        return self.n_frames

    def __getitem__(self, frame: int) -> Array:
        return self.read(range(self.n_frames)[frame])

    def __iter__(self) -> Iterator[Array]:
        return map(self.read, range(self.n_frames))

    def to_array(self) -> Array:
        return np.stack(list(self))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Points:
    """Rows of a frame, a position in 2-D or 3-D, and any further named columns."""

    frame: Array
    position: Array
    columns: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        position = np.asarray(self.position, dtype=float)
        if position.ndim != 2:
            position = position.reshape(-1, 2)
        object.__setattr__(self, "frame", np.asarray(self.frame, dtype=np.int64))
        object.__setattr__(self, "position", position)
        object.__setattr__(self, "columns", {k: np.asarray(v) for k, v in self.columns.items()})
        for name, values in self._named_columns().items():
            if len(values) != len(self.frame):
                raise ValueError(f"{name} has {len(values)} rows but frame has {len(self.frame)}")

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def only_axis(self) -> int | None:
        """The axis along which the points lie, if they do not differ on any other."""
        varying = np.flatnonzero(np.any(self.position != self.position[:1], axis=0))
        return int(varying[0]) if len(varying) == 1 else None

    def _named_columns(self) -> dict[str, Array]:
        axes = dict(zip(AXES, self.position.T, strict=False))
        return {"frame": self.frame, **axes, **self.columns}

    def take(self, rows: Array) -> Self:
        """The rows that an index array or a mask picks."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, frame=self.frame[rows], position=self.position[rows], columns=columns)

    def to_dataframe(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._named_columns())


def _split_dataframe(table: pd.DataFrame, *taken: str) -> dict[str, Any]:
    axes = [axis for axis in AXES if axis in table]
    rest = [name for name in table.columns if name not in ("frame", *axes, *taken)]
    return {
        "frame": table["frame"].to_numpy(),
        "position": table[axes].to_numpy(dtype=float),
        "columns": {str(name): table[name].to_numpy() for name in rest},
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class Detections(_Points):
    """Points without identities. `columns` holds their features, such as `size`."""

    @classmethod
    def from_dataframe(cls, table: pd.DataFrame) -> Detections:
        return cls(**_split_dataframe(table))


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracks(_Points):
    """Points with whole-number identities.

    A point tracker adds the column `detection`: the row of the detections, or `MISSED`. Boxes
    have their centre as position, and the columns `width` and `height`. `labelled` is false for
    a filter that has no identities, whose `track_id` only numbers the rows.
    """

    track_id: Array
    labelled: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "track_id", np.asarray(self.track_id, dtype=np.int64))
        super().__post_init__()

    @classmethod
    def empty(cls, n_axes: int = 2) -> Tracks:
        return cls(frame=np.empty(0), track_id=np.empty(0), position=np.empty((0, n_axes)))

    @classmethod
    def from_dataframe(cls, table: pd.DataFrame) -> Tracks:
        return cls(track_id=table["track_id"].to_numpy(), **_split_dataframe(table, "track_id"))

    @property
    def n_tracks(self) -> int:
        return len(np.unique(self.track_id))

    def _named_columns(self) -> dict[str, Array]:
        return {"frame": self.frame, "track_id": self.track_id, **super()._named_columns()}

    def take(self, rows: Array) -> Self:
        return replace(
            self,
            frame=self.frame[rows],
            track_id=self.track_id[rows],
            position=self.position[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
        )

    def links(self) -> tuple[Array, Array]:
        """Rows (earlier, later) of every two points that follow each other in one track."""
        order = np.lexsort((self.frame, self.track_id))
        same_track = self.track_id[order[:-1]] == self.track_id[order[1:]]
        return order[:-1][same_track], order[1:][same_track]


Points = TypeVar("Points", Tracks, Detections)


@dataclass(frozen=True, eq=False)
class Uncalibrated:
    """Stands in for a model that the run has yet to learn, with the values that are `fixed`."""

    fixed: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Observations:
    """All that a tracker is given: a movie, detections or both, and the model it is told.

    `told` describes the model for the results. To ask whether it is an estimate, use
    `model.learned`. `start` holds the targets of frame 0, only where `told` is "true starting
    states".

    `frame_times`, of shape (n_frames,), is when each frame was taken, in typical frame intervals
    since the first. It is None where the frames are evenly spaced.
    """

    n_frames: int
    model: Model
    told: Told = "true model"
    movie: Movie | None = None
    detections: Detections | None = None
    start: Tracks | None = None
    frame_times: Array | None = None

    def __post_init__(self) -> None:
        if self.needs_calibration:
            return
        # A user's scene may say so in words alone.
        if self.told == "learned model" and not self.model.learned:
            object.__setattr__(self, "model", replace(self.model, learned=True))
        # An online tracker is given the model alone.
        if self.frame_times is not None:
            intervals = tuple(np.diff(self.frame_times).tolist())
            object.__setattr__(self, "model", replace(self.model, intervals=intervals))

    @classmethod
    def to_calibrate(
        cls,
        n_frames: int,
        *,
        movie: Movie | None = None,
        detections: Detections | None = None,
        frame_times: Array | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> Observations:
        """Observations without a model. The run learns one before any tracker sees them.

        Args:
            n_frames: The number of frames, empty ones included.
            movie: The frames to learn from.
            detections: The points to learn from, if there is no movie.
            frame_times: When each frame was taken; by default as the movie says.
            fixed: Values not to estimate, by their keys in `scenario.calibration`.
        """
        if movie is None and detections is None:
            raise ValueError("there is nothing to calibrate: give a movie or detections")
        if frame_times is None and movie is not None:
            frame_times = movie.frame_times
        # Trackers never meet the stand-in, so they are spared a check for it.
        model = cast(Model, Uncalibrated(dict(fixed or {})))
        return cls(n_frames, model, "learned model", movie, detections, frame_times=frame_times)

    @property
    def needs_calibration(self) -> bool:
        """Whether the model has yet to be learned."""
        return isinstance(self.model, Uncalibrated)

    @property
    def n_axes(self) -> int:
        """The number of coordinates of a position, which is known before calibration."""
        if self.detections is not None:
            return int(self.detections.position.shape[1])
        return self.model.region.n_axes if self.movie is None else len(self.movie.shape)


@dataclass(frozen=True)
class Scoring:
    """How tracks are compared with the truth, in the scene's units.

    `cutoff` and `order` are OSPA's c and p, and `switch_cost` is trajectory GOSPA's γ, by default
    the cutoff. A point matches a true one within `gate`; boxes match from `iou` up. With
    `reset_distance` set, online trackers run under the failure protocol of Khan et al., where a
    wrong count is a failure after `reset_patience` frames. `headline` names the metrics that a
    report leads with, where the scene's benchmark has its own.
    """

    cutoff: float = 5.0
    order: float = 1.0
    gate: float = 2.0
    iou: float = 0.5
    reset_distance: float | None = None
    reset_patience: int = 15
    switch_cost: float | None = None
    headline: tuple[str, ...] = ()


class Projection(Protocol):
    """Takes positions of shape (points, axes) from the user's coordinates to a tracker's, and back.

    `names` are the user's own for the first axes, if they are not x and y.
    """

    names: ClassVar[tuple[str, ...]]

    def forward(self, position: Array) -> Array: ...

    def back(self, position: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Conventions:
    """How the user's table states its points, so that tracks are given back alike.

    `origin` is the first pixel's centre in pixels, and `first_frame` the number that its program
    gives the first frame. `times`, of shape (n_frames,), are the table's own, numbers or text.
    `unit_um` is the length of one unit of the trackers' coordinates, and `frame_time_s` the typical
    interval between their frames. They are None unless the user has given a scale.
    """

    unit: str | None = None
    origin: float = 0.0
    first_frame: int = 0
    projection: Projection | None = None
    times: Array | None = None
    unit_um: float | None = None
    frame_time_s: float | None = None

    def has_one_unit(self, n_axes: int) -> bool:
        """Whether `unit_um` holds on all axes. A z beside pixels may count slices."""
        return n_axes == 2 or self.unit not in (None, "px")


@dataclass(frozen=True, eq=False)
class Scene:
    """Observations, and what the tracker must not see.

    `origin` gives each detection's true track or `CLUTTER`. `frame_numbers` gives the user's
    number for each frame that the tracker sees; the truth is in the user's numbers.
    `annotations` has every labelled box of a MOTChallenge sequence, also those that are not truth.
    """

    observations: Observations
    truth: Tracks | None = None
    origin: Array | None = None
    scoring: Scoring = Scoring()
    frame_numbers: Array | None = None
    conventions: Conventions = Conventions()
    annotations: Tracks | None = None

    def as_given(self, points: Points) -> Points:
        """`points`, which have the user's frame numbers, with the user's coordinates and times."""
        projection, times = self.conventions.projection, self.conventions.times
        position = projection.back(points.position) if projection else points.position
        own = dict(zip(projection.names if projection else (), position.T, strict=False))
        if times is not None and self.frame_numbers is not None:
            own["time"] = times[np.searchsorted(self.frame_numbers, points.frame)]
        others = {name: values for name, values in points.columns.items() if name not in own}
        return replace(points, position=position, columns=own | others)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Tracks with a tracker's own diagnostics.

    `summary` is stored with the run. `figures` maps a file stem to a function that draws it, so
    that plotting stays out of the tracker's runtime.
    """

    tracks: Tracks
    summary: Mapping[str, float] = field(default_factory=dict)
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
