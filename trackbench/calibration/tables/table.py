"""A table's detections, laid out for learning. Nothing here depends on a model."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from trackbench.data import Detections
from trackbench.inference import kalman
from trackbench.inference.association.clock import SHORTEST_INTERVAL
from trackbench.inference.association.points import likelihood_ratios
from trackbench.inference.neighbours import nearest_in_frame
from trackbench.models.region import Region
from trackbench.models.sensor import POSITION_SD
from trackbench.support.arrays import Array

# A sample has about this many rows. More would add little to the effective sample size.
SAMPLE_ROWS = 1000
# A sample has at least this many frames, or it could not tell misses from ends.
_FEWEST_FRAMES = 6
# The density is smoothed over one spacing, on a grid with this many cells to a spacing.
_CELLS_PER_SPACING = 2
# That grid has at most this many cells along an axis, which bounds its memory.
_MOST_CELLS = 64
# Intervals that differ by less than this share count as one, so that few matrices serve them all.
_INTERVAL_STEP = 0.1
# The lower quartile of a step's length in the plane, in standard deviations of one axis.
_QUARTILE_SDS = 0.76


@dataclass(frozen=True, eq=False)
class Table:
    """`points` are in order of frame, and then of x.

    `intervals` (frames,) lead from each frame to the next. `blind` (frames,) marks the frames in
    which it is known that nothing could be seen.
    """

    points: Detections
    region: Region
    intervals: Array
    blind: Array

    @classmethod
    def of(
        cls,
        detections: Detections,
        n_frames: int,
        intervals: tuple[float, ...],
        region: Region,
        blind_frames: Collection[int] = (),
    ) -> Table:
        """From `detections` in any order. Without `intervals`, the frames are evenly spaced."""
        points = detections.take(np.lexsort((detections.position[:, 0], detections.frame)))
        padded = np.append(intervals, np.ones(n_frames))[:n_frames].clip(SHORTEST_INTERVAL)
        return cls(points, region, padded, np.isin(np.arange(n_frames), list(blind_frames)))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def n_frames(self) -> int:
        return len(self.blind)

    @cached_property
    def starts(self) -> Array:
        """The first row of each frame, and one past the last."""
        return np.searchsorted(self.points.frame, np.arange(self.n_frames + 1))

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def per_frame(self) -> float:
        """The mean number of rows in a frame that has any."""
        return max(len(self), 1) / max(int(np.count_nonzero(self.counts)), 1)

    @cached_property
    def sides(self) -> Array:
        return np.asarray(np.subtract(self.region.high, self.region.low))

    @cached_property
    def spacing(self) -> float:
        """The side of the square, or in a deep field the cube, that a detection has to itself."""
        return max(
            float(np.prod(np.sort(self.sides)[-n_axes:]) / self.per_frame) ** (1 / n_axes)
            for n_axes in range(2, len(self.sides) + 1)
        )

    @cached_property
    def density(self) -> Array:
        """The probability density of births and clutter at each point.

        Taken as even, a crowded corner would pass for targets that take long steps within it.
        """
        shape = np.ceil(self.sides / self.spacing * _CELLS_PER_SPACING).clip(1, _MOST_CELLS)
        cells = (self.points.position - self.region.low) / self.sides * shape
        index = tuple(cells.clip(0, shape - 1).astype(int).T)
        counts = np.zeros(shape.astype(int))
        np.add.at(counts, index, 1.0)
        smooth = gaussian_filter(counts, _CELLS_PER_SPACING)
        return np.asarray(smooth[index] * smooth.size / max(len(self), 1) / self.region.volume)

    @cached_property
    def clutter_odds(self) -> Array:
        """How much more each point looks like clutter than like a target."""
        return 1 / likelihood_ratios(self.points)

    @cached_property
    def interval_kinds(self) -> tuple[Array, Array]:
        """A few intervals, and for each frame the index of the one that stands for its own."""
        steps = np.round(np.log(self.intervals) / _INTERVAL_STEP)
        kind = np.unique(steps, return_inverse=True)[1]
        return np.bincount(kind, self.intervals) / np.bincount(kind), kind

    @cached_property
    def measurements(self) -> Array:
        """The points for compiled code. `variance` is 0 unless they state their own errors."""
        points = np.zeros(len(self), kalman.MEASUREMENT)
        points["position"][:, : self.region.n_axes] = self.points.position
        points["variance"] = self.points.columns.get(POSITION_SD, 0.0) ** 2
        return points

    def rows_of(self, frame: int) -> Array:
        return np.arange(self.starts[frame], self.starts[frame + 1])

    def stretch(self, first: int, stop: int) -> Table:
        """The frames from `first` and before `stop`, numbered from 0."""
        points = self.points.take(np.arange(self.starts[first], self.starts[stop]))
        points = replace(points, frame=points.frame - first)
        return Table(points, self.region, self.intervals[first:stop], self.blind[first:stop])

    def sample(self, n_rows: int) -> Table:
        """About `n_rows` from the middle frames, and from a window of them if they are crowded."""
        most = 1.5 * n_rows
        if len(self) <= most:
            return self
        first, last = self.points.frame[(len(self) + np.array([-n_rows, n_rows])) // 2]
        n_frames = min(max(last + 1 - first, _FEWEST_FRAMES), self.n_frames)
        first = np.clip((first + last + 1 - n_frames) // 2, 0, self.n_frames - n_frames)
        part = self.stretch(first, first + n_frames)
        if len(part) <= most:
            return part
        # The window is centred on a point, since the middle of the field may be empty.
        position = part.points.position
        centre = position[np.argmin(np.abs(position - np.median(position, axis=0)).sum(axis=1))]
        reach = np.sort(np.abs(position - centre).max(axis=1))[n_rows] or self.sides.max()
        low = np.maximum(centre - reach, self.region.low)
        window = Region(tuple(low), tuple(np.minimum(centre + reach, self.region.high)))
        return replace(part, points=part.points.take(window.contains(position)), region=window)


def nearest_step(earlier: Detections, later: Detections) -> float:
    """The standard deviation of a step, if `earlier` points went to the nearest of `later` ones.

    Each looks in the next frame that has any. The result is 0 if no point has anywhere to go.
    """
    frames = np.unique(later.frame)
    earlier = earlier.take(np.arange(0, len(earlier), len(earlier) // SAMPLE_ROWS + 1))
    queries = np.searchsorted(frames, earlier.frame, "right"), earlier.position
    distances = nearest_in_frame(queries, (np.searchsorted(frames, later.frame), later.position))[0]
    distances = distances[(distances > 0) & (distances < math.inf)]
    # Clutter and misses would sway the median more.
    return float(np.quantile(distances, 0.25)) / _QUARTILE_SDS if len(distances) else 0.0
