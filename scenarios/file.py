"""The user's own movie or table of detections, whose model the run is to learn."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from trackbench.data import Conventions, Movie, Observations, Scene, Scoring, Tracks
from trackbench.errors import InputError, warn
from trackbench.io import Columns, is_movie, read_movie
from trackbench.io.files import PathLike
from trackbench.io.movies.lines import is_line
from trackbench.io.movies.mask import masked
from trackbench.io.tables.reader import Source
from trackbench.io.units import PIXELS
from trackbench.protocols import Content
from trackbench.scenarios.file_tables import TableFiles
from trackbench.settings import Settings, setting
from trackbench.support.arrays import Array


@dataclass(frozen=True)
class File(Settings):
    """Your own movie or table of detections, and its truth if you have one."""

    content: ClassVar[Content | None] = None

    path: str | None = setting(None, "A movie, a folder of images, or a table of detections")
    truth: str | None = setting(None, "A table or XML file of the true tracks")
    n_frames: int | None = setting(None, "Use only this many frames from the start", at_least=2)

    channel: int | Literal["mean"] | None = setting(None, "Channel, counted from 0", at_least=0)
    z: int | Literal["max", "all"] | None = setting(
        None, "Slice, counted from 0; null tracks all, in 3-D", at_least=0
    )
    series: int | None = setting(None, "Series or position, counted from 0", at_least=0)
    mask: str | None = setting(None, "Track only inside this mask image or ImageJ ROI")
    pixel_size_um: float | None = setting(None, "Of the movie, or of a table in pixels", above=0)
    pixel_height_um: float | None = setting(None, "For pixels that are not square", above=0)
    frame_time_s: float | None = setting(None, "Seconds from one frame to the next", above=0)
    slice_spacing_um: float | None = setting(None, "Replaces the distance between slices", above=0)

    frame_column: str | None = setting(None, "Name or number of the tables' frame column")
    id_column: str | None = setting(None, "Name or number of the truth's id column")
    x_column: str | None = setting(None, "Name or number of the tables' x column")
    y_column: str | None = setting(None, "Name or number of the tables' y column")
    z_column: str | None = setting(None, "Name or number of the z column; none ignores it")

    calibration: Mapping[str, Any] | None = setting(None, "Values to fix, as calibration.KEY=VALUE")
    calibration_file: str | None = setting(None, "A saved calibration.yaml whose values to fix")

    cutoff: float = setting(Scoring.cutoff, "OSPA's cutoff, in the file's units", above=0)
    gate: float = setting(Scoring.gate, "A point this near a true one matches it", above=0)
    iou: float = setting(Scoring.iou, "Boxes that overlap this much match", above=0, at_most=1)

    @property
    def columns(self) -> Columns:
        return Columns(*(getattr(self, f"{role}_column") for role in Columns._fields))

    def build(self, seed: int) -> Scene:
        if self.path is None:
            raise InputError("scenario=file needs a file: add scenario.path=FILE")
        return self.scene_of(self.path)

    def scene_of(self, data: "Source | Array") -> Scene:
        """The scene of a file, an array of frames or a DataFrame, yet to be calibrated."""
        if isinstance(data, np.ndarray) or (isinstance(data, str | os.PathLike) and is_movie(data)):
            scene = self._movie_scene(data)
        else:
            scene = self._table_scene(data)
        scoring = Scoring(cutoff=self.cutoff, gate=self.gate, iou=self.iou)
        return replace(scene, scoring=scoring)

    def _movie_scene(self, path: PathLike | Array) -> Scene:
        from trackbench.calibration import Calibration

        movie = self._read_movie(path)
        truth = self._tables.truth_of(movie)
        if is_line(movie.shape):
            return self._line_scene(movie, truth)
        fixed = self._fixed(Calibration)
        return Scene(Observations.to_calibrate(movie.n_frames, movie=movie, fixed=fixed), truth)

    def _line_scene(self, movie: Movie, truth: Tracks | None) -> Scene:
        """Frames that are too thin for a model of images are tracked as their spots' centres."""
        from trackbench.calibration.tables.values import PointCalibration
        from trackbench.detection.line import detect_on_line

        points = detect_on_line(movie)
        if len(np.unique(points.frame)) < 2:
            size = " x ".join(map(str, movie.shape))
            raise InputError(f"frames of {size} show no spots along them: check the channel")
        observations = Observations.to_calibrate(
            len(movie),
            detections=points,
            frame_times=movie.frame_times,
            fixed=self._fixed(PointCalibration),
        )
        pixel_um = movie.pixel_size_um
        if pixel_um and points.only_axis == 1:
            pixel_um *= movie.pixel_aspect
        conventions = Conventions(PIXELS, unit_um=pixel_um, frame_time_s=movie.frame_time_s)
        return Scene(observations, truth, conventions=conventions)

    def _read_movie(self, path: PathLike | Array) -> Movie:
        movie = read_movie(
            path,
            channel=self.channel,
            z=self.z,
            series=self.series,
            pixel_size_um=self.pixel_size_um,
            pixel_height_um=self.pixel_height_um,
            frame_time_s=self.frame_time_s,
            slice_spacing_um=self.slice_spacing_um,
        )
        if self.mask is not None:
            movie = masked(movie, self.mask)
        n_frames = min(movie.n_frames, self.n_frames or movie.n_frames)
        times = None if movie.frame_times is None else movie.frame_times[:n_frames]
        return replace(movie, n_frames=n_frames, frame_times=times)

    def _table_scene(self, source: Source) -> Scene:
        if (self.channel, self.z, self.series, self.mask) != (None, None, None, None):
            raise InputError(
                f"{source} is a table: leave scenario.channel, z and series unset, and the mask"
            )
        for name in ("pixel_height_um", "slice_spacing_um"):
            if getattr(self, name):
                warn(f"scenario.{name} has no effect on a table: give its axes in one unit")
        from trackbench.calibration.tables.values import PointCalibration

        return self._tables.scene_of(source, self._fixed(PointCalibration))

    @property
    def _tables(self) -> TableFiles:
        return TableFiles(
            self.truth, self.columns, self.n_frames, self.pixel_size_um, self.frame_time_s
        )

    def _fixed(self, kind: Any) -> dict[str, Any]:
        if not isinstance(self.calibration, Mapping | None):
            raise InputError(
                "scenario.calibration takes keys, as in scenario.calibration.KEY=VALUE: "
                "give a saved file as scenario.calibration_file=FILE"
            )
        saved: Mapping[str, Any] = {}
        if self.calibration_file:
            from trackbench.calibration import read_calibration

            saved = read_calibration(self.calibration_file, kind)
        return {**saved, **(self.calibration or {})}
