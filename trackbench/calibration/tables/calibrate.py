"""The model of a table of detections, or of several, learned together with the links."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trackbench.calibration.modes import OwnMotion, rounded, with_one_motion
from trackbench.calibration.selection import penalised
from trackbench.calibration.tables.field import in_field, region_around
from trackbench.calibration.tables.fit import Fit, Rates, Recording, Scored
from trackbench.calibration.tables.learning import clutter_log_likelihood
from trackbench.calibration.tables.line import ONE_MODE_ALONE, back_on_line, on_diagonal
from trackbench.calibration.tables.offers import FEW
from trackbench.calibration.tables.search import learn
from trackbench.calibration.tables.table import Table
from trackbench.calibration.tables.values import CalibratedPointModel, PointCalibration
from trackbench.data import Detections
from trackbench.errors import InputError, warn
from trackbench.models.model import Model
from trackbench.models.population import Population
from trackbench.models.sensor import POSITION_SD, PointSensor
from trackbench.support.arrays import Array


class TimedDetections(NamedTuple):
    """`frame_times` (n_frames,) are in typical intervals, and None if those are even."""

    detections: Detections
    n_frames: int
    frame_times: Array | None = None

    @property
    def intervals(self) -> tuple[float, ...]:
        return () if self.frame_times is None else tuple(np.diff(self.frame_times).tolist())


def calibrate_points(
    detections: Detections,
    n_frames: int,
    fixed: Mapping[str, Any] | None = None,
    frame_times: Array | None = None,
) -> Model:
    """The model of one table. The arguments are as in `TimedDetections` and `calibrate_tables`."""
    return calibrate_tables([TimedDetections(detections, n_frames, frame_times)], fixed)[0]


def calibrate_tables(
    sources: Sequence[TimedDetections], fixed: Mapping[str, Any] | None = None
) -> list[Model]:
    """Learn one motion and one sensor from all the `sources`.

    Args:
        sources: Tables with the same axes, unit of length and typical frame interval.
        fixed: Fields of `PointCalibration` that are not to be estimated.

    Returns:
        A model for each table, with its own region, shared motion and blind frames. Its clutter
        and births are in proportion to its detections a frame.
    """
    given = PointCalibration.from_mapping(fixed or {})
    if len({source.detections.position.shape[1] for source in sources}) != 1:
        raise InputError("tables cannot share a model: give one or more, all 2-D or all 3-D")
    if any(source.detections.only_axis is None for source in sources):
        return _learn_models(sources, given, {})[0]
    diagonal = [one._replace(detections=on_diagonal(one.detections)) for one in sources]
    models, fit = _learn_models(diagonal, given, ONE_MODE_ALONE)
    step_sd = math.hypot(max(mode.step_sd for mode in fit.own.modes), math.sqrt(2) * fit.noise_sd)
    pairs = zip(models, sources, strict=True)
    return [back_on_line(model, source.detections, step_sd or 1.0) for model, source in pairs]


def _learn_models(
    sources: Sequence[TimedDetections], given: PointCalibration, limits: Mapping[str, Any]
) -> tuple[list[Model], Fit]:
    best = learn(list(map(_table_of, sources)), {**given.for_learning(), **limits})
    fit = best.fit
    if fit.n_rows >= FEW and not given.known() and _is_noise(best):
        warn(
            "the detections look like noise, with no motion to follow: if there is some, give "
            "scenario.calibration.step_sd or velocity_sd"
        )
        rates = fit.rates._replace(clutter_rate=1.0, birth_rate=0.0, initial_count=0.0)
        fit = fit._replace(rates=rates)
    pairs = zip(fit.recordings, sources, strict=True)
    return [_model_of(fit, recording, source.intervals, given) for recording, source in pairs], fit


def _is_noise(best: Scored) -> bool:
    """Whether clutter alone does as well. Only the links speak of the other parameters."""
    gain = best.log_likelihood - clutter_log_likelihood([one.table for one in best.fit.recordings])
    n_links = sum(len(links.later) for links in best.links)
    return penalised(gain, best.fit.n_parameters - 1, n_links) < 0


def _table_of(source: TimedDetections) -> Table:
    points = source.detections.take(in_field(source.detections.position))
    return Table.of(points, source.n_frames, source.intervals, region_around(points))


def _model_of(
    fit: Fit, recording: Recording, intervals: tuple[float, ...], given: PointCalibration
) -> Model:
    table = recording.table
    noise_sd = fit.noise_sd
    if len(errors := table.points.columns.get(POSITION_SD, ())):
        noise_sd = float(np.median(errors))
    found = rounded({"noise_sd": noise_sd, **fit.rates.scaled(table.per_frame)._asdict()})
    if given.modes and len(given.modes) > 1:
        # In the order in which the modes were given, which need not be that of their pace.
        found["switching"] = rounded(fit.own.switching.tolist())
    values = with_one_motion(fit.own.values() | found | given.known())
    own = OwnMotion.of(values)
    rates = Rates(*(values[name] for name in Rates._fields))
    return CalibratedPointModel(
        table.region,
        own.build(),
        Population(rates.survival, rates.birth_rate, rates.initial_count, own.velocity_sd),
        sensor=PointSensor(
            rates.p_detect, rates.clutter_rate, values["noise_sd"], feature=fit.feature
        ),
        shared=recording.shared.motion if recording.shared else None,
        intervals=intervals,
        blind_frames=frozenset(np.flatnonzero(recording.blind).tolist()),
        calibration=PointCalibration(**values),
        given=frozenset(given.known()),
    )
