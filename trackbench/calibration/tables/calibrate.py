"""The model of a table of detections, learned together with its links."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from trackbench.calibration.modes import OwnMotion, rounded
from trackbench.calibration.tables.search import FEW, learn
from trackbench.calibration.tables.table import Rates, Table, nearest_step
from trackbench.calibration.tables.values import CalibratedPointModel, PointCalibration
from trackbench.data import Detections
from trackbench.errors import warn
from trackbench.models.model import Model, Region
from trackbench.models.population import Population
from trackbench.models.sensor import PointSensor
from trackbench.support.arrays import Array

# One target, however it moves, lies in a field this many steps wide. A crowd shows its own field.
_NARROWEST_FIELD = 20


def calibrate_points(
    detections: Detections,
    n_frames: int,
    fixed: Mapping[str, Any] | None = None,
    frame_times: Array | None = None,
) -> Model:
    """Motion, noise, clutter and detection rate. `fixed` holds fields of `PointCalibration`.

    `frame_times` (n_frames,) are in typical intervals, and None if those are even.
    """
    given = PointCalibration.from_mapping(fixed or {})
    intervals = () if frame_times is None else tuple(np.diff(frame_times).tolist())
    table = Table.of(detections, n_frames, intervals, _region_around(detections))
    table, fit = learn(table, given.for_learning())
    chance = math.log(max(len(table), 1))
    if len(table) >= FEW and not given.known() and fit.score < table.clutter_score + chance:
        warn(
            "the detections look like noise, with no motion to follow: if there is some, give "
            "scenario.calibration.step_sd or velocity_sd"
        )
        rates = fit.rates._replace(clutter_rate=table.per_frame, birth_rate=0.0, initial_count=0.0)
        fit = fit._replace(rates=rates)

    found = rounded({"noise_sd": fit.noise_sd, **fit.rates._asdict()})
    values = fit.own.values() | found | given.known()
    own, rates = OwnMotion.of(values), Rates(*(values[name] for name in Rates._fields))
    return CalibratedPointModel(
        table.region,
        own.build(),
        Population(rates.survival, rates.birth_rate, rates.initial_count, own.velocity_sd),
        sensor=PointSensor(
            rates.p_detect, rates.clutter_rate, values["noise_sd"], feature=table.feature
        ),
        shared=fit.shared.motion if fit.shared else None,
        intervals=intervals,
        blind_frames=frozenset(np.flatnonzero(table.blind).tolist()),
        calibration=PointCalibration(**values),
        given=frozenset(given.known()),
    )


def _region_around(detections: Detections) -> Region:
    position, step = detections.position, nearest_step(detections)
    position = position if len(position) else np.zeros((1, position.shape[1]))
    low, high = position.min(axis=0), position.max(axis=0)
    per_frame = len(position) / max(len(np.unique(detections.frame)), 1)
    least = step * max(_NARROWEST_FIELD / math.sqrt(per_frame), 1)
    margin = np.maximum((least - (high - low)) / 2, (high - low) / len(position))
    return Region(tuple((low - margin).tolist()), tuple((high + margin).tolist()))
