"""Turning a model into the numbers of a `Problem`."""

from functools import cache

import numpy as np

from trackbench.data import Detections, Observations
from trackbench.errors import InputError
from trackbench.inference import kalman
from trackbench.inference.association import OPEN_GAPS
from trackbench.inference.association.clock import MOST_CERTAIN, Clock
from trackbench.inference.association.neighbours import pairs_within
from trackbench.inference.association.points import (
    ball_volume,
    likelihood_ratios,
    points_of,
    sighted_rows,
)
from trackbench.inference.association.problem import GAP, POINT, Problem, Timeline
from trackbench.inference.mode_records import mode_records
from trackbench.models import scales
from trackbench.models.sensor import POSITION_SD
from trackbench.models.shared_kernels import flow_of
from trackbench.models.switching import Switching
from trackbench.support.arrays import Array

# A model that allows no clutter would make one surprise fatal.
_LEAST_CLUTTER = 1e-3
# The share of targets that are lost in a frame for reasons outside the model, and start anew.
_RESTARTS = 0.002

# How far a point's own position error may differ from the sensor's.
_WIDEST_RATIO = 100.0

# The deviations within which points are neighbours, in different frames and in the same one.
_REACH_SDS, _RIVAL_SDS = 4.0, 5.0
# A time that is under this much over a whole number of frames has the reach of that number.
_JITTER = 0.1
# Across a pause, a link to any but this many nearest detections of a frame would be a guess.
_MOST_RIVALS = 100


class AssociationParameters:
    """A model's motion, births, deaths and misses, as the association samplers use them.

    `max_speed` and `max_gap` are v̄ and d̄ of Oh et al.; without them they follow the model. `rows`
    lists the detections in order of frame, less those of blind frames.
    """

    def __init__(
        self,
        observations: Observations,
        max_speed: float | None,
        max_gap: int | None,
        open_gaps: float = OPEN_GAPS,
    ) -> None:
        detections, self.sensor = points_of(observations)
        self.detections, self.rows = detections, sighted_rows(observations)
        self.model, self.n_frames = observations.model, observations.n_frames
        self.n_axes, self.unit = detections.position.shape[1], self.sensor.noise_sd
        # Lengths are counted in position errors, which differ along z.
        self.units = self.unit * np.array([1, 1, self.sensor.axial_error][: self.n_axes])
        self.motion = Switching.of(self.model.motion)
        if len(self.motion.modes) > kalman.MOST_MODES:
            raise InputError(f"a motion has too many modes: use at most {kalman.MOST_MODES}")
        self.is_exact = self.sensor != self.model.sensor
        if not self.unit > 0:
            raise InputError("the sensor's noise_sd is not positive: give the position error")
        self.feature = self.sensor.feature
        if self.feature and self.feature.column not in detections.columns:
            raise InputError(f"the model has a feature {self.feature.column}: add that column")
        # The volume of one unit of length and of feature, as a share of the feature's range.
        self.cell = self.unit**self.n_axes * np.prod(self.units / self.unit)
        if self.feature:
            self.cell *= self.feature.noise_sd / (self.feature.high - self.feature.low)
        self.p_detect = min(self.sensor.p_detect, MOST_CERTAIN)
        self.survival = float(
            np.clip(self.model.population.survival, 1 - MOST_CERTAIN, MOST_CERTAIN)
        )
        self.clock = Clock.of(observations, detections)
        self.max_speed = max_speed
        self.max_gap = max_gap or scales.longest_gap(self.sensor, open_gaps)
        widest = 1 / scales.axis_stretches(self.model, self.n_frames, self.sensor).min()
        self._model_reach = cache(
            lambda gap: widest * scales.reach(self.model, self.n_frames, self.unit, _REACH_SDS, gap)
        )
        self.modes, self.timeline = self._steps()
        self.speed = float(scales.mode_speeds(self.model, self.n_frames).max())

        # The frames between the scans that follow each scan with detections. Even ones come first.
        self._scans = np.unique(self.clock.scan_of(detections.frame))
        spans = self.clock.frames_across(self._scans[:, None] + np.arange(self.max_gap))
        spans, outlooks = np.unique(
            np.vstack([np.ones(self.max_gap), spans]), axis=0, return_inverse=True
        )
        self._outlooks, lives = outlooks[1:], self.survival**spans
        # The chance of being alive and missed in each of the 0, 1, 2, ... scans since a detection.
        since = np.arange(1, self.max_gap + 1)
        lasting = lives * (1 - self.p_detect) * np.exp(-self.sensor.loss_rate * since)
        self.hidden = np.cumprod(np.insert(lasting, 0, 1.0, axis=1), axis=1)[:, :-1]
        self.gaps = np.zeros((len(spans), self.max_gap + 1), GAP)
        self.gaps["seen"][:, 1:] = self.hidden * lives * self.p_detect
        self.gaps["unseen"] = 1 - np.cumsum(self.gaps["seen"], axis=1)

    def problem(self, rows: Array, last_scan: int | None = None, search: bool = True) -> Problem:
        """The problem of some of the `rows`, seen until `last_scan` or the end.

        Without a `search` for neighbours it has no edges, and serves only to filter given tracks.
        """
        detections, points = self.detections.take(rows), np.zeros(len(rows), POINT)
        points["frame"] = scans = self.clock.scan_of(detections.frame)
        points["outlook"] = self._outlooks[np.searchsorted(self._scans, scans)]
        origin = np.asarray(self.model.region.low)
        points["position"][:, : self.n_axes] = (detections.position - origin) / self.units
        errors = detections.columns.get(POSITION_SD, self.unit) / self.unit
        points["variance"] = np.clip(errors, 1 / _WIDEST_RATIO, _WIDEST_RATIO) ** 2
        if self.feature:
            points["has_feature"] = True
            points["feature"] = detections.columns[self.feature.column] / self.feature.noise_sd

        births, velocity, velocity_variance = self._births(detections, scans)
        clutter = max(self.sensor.clutter_rate, _LEAST_CLUTTER) / self.model.region.volume
        remaining = (self.clock.n_scans - 1 if last_scan is None else last_scan) - scans
        points["birth"] = births * self.cell
        points["clutter"] = clutter * self.cell / likelihood_ratios(detections)
        points["end"] = self.gaps["unseen"][points["outlook"], np.clip(remaining, 0, self.max_gap)]
        points["lone"] = points["clutter"] + points["birth"] * points["end"]
        newborn = self._newborn(points, velocity / self.units, velocity_variance / self.units**2)
        none = np.zeros((3, len(rows) + 1), np.int64), np.empty(0, np.int64)
        start, neighbour = self._neighbours(detections, scans) if search else none
        return Problem(points, self.modes, self.gaps, newborn, start, neighbour, self.timeline)

    def unseen_ends(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The frames that tracks more likely than not lived before and after these POINTs.

        A target that is never seen again most likely ended at once or lived to the last frame, and
        one that is first seen late was most likely born then or there from the start.
        """
        initial = self.p_detect * self._initial_unseen(first["frame"]) / self.model.region.volume
        remaining = self.clock.n_scans - 1 - last["frame"]
        hidden = np.pad(self.hidden, ((0, 0), (0, 1)))
        alive = hidden[last["outlook"], np.minimum(remaining, self.max_gap)]
        before = self.clock.frames_across(0, first["frame"])
        after = self.clock.frames_across(last["frame"], remaining)
        return before * (2 * initial * self.cell > first["birth"]), after * (
            2 * alive > last["end"]
        )

    def _initial_unseen(self, scans: Array) -> Array:
        """The first frame's targets that have been missed in every scan before these."""
        unseen = self.survival ** self.clock.frame_of(scans) * (1 - self.p_detect) ** scans
        return np.asarray(self.model.population.initial_count * unseen)

    def _steps(self) -> tuple[Array, Timeline]:
        """The modes of each kind of step, and the timeline as far as the last detection."""
        model, is_even = self.model, not (self.model.intervals or len(self.clock.blind))
        count = 0 if is_even and not model.shared else self.detections.frame.max(initial=0) + 1
        intervals, kinds = np.unique(np.array(model.intervals[:count]), return_inverse=True)
        kinds = np.pad(kinds + 1, (0, count - len(kinds)))
        frames = self.clock.frame_of(np.arange(int(self.clock.scan_of(np.array(count)))))
        flow = flow_of(model.shared)
        flow = flow._replace(
            steps=flow.steps / self.units[: flow.steps.shape[-1]],
            left=(flow.left - model.region.low[0]) / self.unit,
            top=(flow.top - model.region.low[1]) / self.unit,
            nodes_per_x=flow.nodes_per_x * self.unit,
            nodes_per_y=flow.nodes_per_y * self.unit,
        )
        modes = mode_records(self.motion, [1.0, *intervals], self.units)
        if self.feature:
            modes["feature_noise"] = (self.feature.step_sd / self.feature.noise_sd) ** 2
        return modes, Timeline(frames, kinds, flow)

    def _births(self, detections: Detections, scans: Array) -> tuple[Array, Array, Array]:
        """The intensity of first detections at each point, and their velocity's two moments.

        A target may be first seen some frames after its birth, and has moved on by then.
        """
        population, clock = self.model.population, self.clock
        distinct, index = np.unique(scans, return_inverse=True)
        # Of one birth a frame, those still unseen that came 0, 1, 2, ... scans ago.
        waits = np.arange(self.max_gap)
        born, ages = (
            distinct[:, None] - waits,
            clock.frames_across(distinct[:, None] - waits, waits),
        )
        gathered = (1 - self.survival ** clock.frames_across(born - 1)) / (1 - self.survival)
        unseen = (born >= 0) * gathered * self.hidden[0] * self.survival ** (ages - waits)
        anywhere = population.birth_rate * unseen.sum(axis=1) + self._initial_unseen(distinct)
        anywhere = anywhere[index] / self.model.region.volume
        restarts = _RESTARTS * scales.typical_count(self.model, self.n_frames)
        restarts /= self.model.region.volume

        total = anywhere + restarts
        first = np.zeros(detections.position.shape)
        second = first + (anywhere * population.velocity_sd**2 + restarts * self.speed**2)[:, None]
        for site in population.sites:
            velocity = np.array(site.velocity)
            for age, hidden in zip(ages[index].T, unseen[index].T, strict=True):
                variance = site.position_sd**2 + (age * site.velocity_sd) ** 2 + self.unit**2
                offset = detections.position - site.position - age[:, None] * velocity
                squares = np.sum(offset**2, axis=1)
                density = np.exp(-squares / (2 * variance)) / (2 * np.pi * variance) ** (
                    self.n_axes / 2
                )
                intensity = site.rate * hidden * density
                total += intensity
                first += intensity[:, None] * velocity
                second += intensity[:, None] * (site.velocity_sd**2 + velocity**2)
        mean = first / total[:, None]
        return self.p_detect * total, mean, np.maximum(second / total[:, None] - mean**2, 0.0)

    def _newborn(self, points: Array, velocity: Array, velocity_variance: Array) -> Array:
        size = 2 * self.n_axes
        beliefs = np.zeros((len(points), len(self.motion.modes), size + 2, size))
        axes = np.arange(self.n_axes)
        speeds = self.n_axes + axes
        beliefs[:, :, kalman.MEAN, axes] = points["position"][:, None, axes]
        beliefs[:, :, kalman.MEAN, speeds] = velocity[:, None]
        beliefs[:, :, axes, axes] = points["variance"][:, None, None]
        beliefs[:, :, speeds, speeds] = velocity_variance[:, None]
        beliefs[:, :, kalman.EXTRA, kalman.WEIGHT] = self.motion.shares
        beliefs[:, 0, kalman.EXTRA, kalman.FEATURE] = points["feature"]
        beliefs[:, 0, kalman.EXTRA, kalman.FEATURE_VARIANCE] = 1.0
        return beliefs

    def _reach(self, times: Array, gap: int = 1) -> Array:
        """Of links across `gap` scans, which take these `times`."""
        if self.max_speed:
            return self.max_speed * times
        gaps, index = np.unique(np.maximum(np.ceil(times - _JITTER), 1), return_inverse=True)
        reach = np.array([self._model_reach(int(frames)) for frames in gaps])
        in_scan = max(len(self.rows), 1) / max(len(self._scans), 1)
        room = _MOST_RIVALS * self.model.region.volume / in_scan / ball_volume(self.n_axes)
        return np.minimum(reach, max(room ** (1 / self.n_axes), self._model_reach(gap)))[index]

    def _neighbours(self, detections: Detections, scans: Array) -> tuple[Array, Array]:
        position, count, clock = detections.position, len(detections), self.clock
        found, carried = [], position
        for gap in range(1, self.max_gap + 1):
            if shared := self.model.shared:
                start, stop = clock.frame_of(scans + gap - 1), clock.frame_of(scans + gap)
                carried = shared.carry(start, carried, stop)
            reach = self._reach(clock.time_across(np.array([scans, scans - gap]), gap), gap)
            found.append(pairs_within(scans, position, gap, reach, carried))
        earlier, later, _ = map(np.concatenate, zip(*found, strict=True))
        # Two detections are rivals if one track could have given either.
        rivalry = _RIVAL_SDS * self.unit * np.sqrt(2 + self.modes["noise"][0, ..., 0, 0].max())
        one, other, _ = pairs_within(
            scans, position, 0, min(rivalry, 2 * self._reach(np.ones(1))[0])
        )
        owners = np.concatenate([later, count + earlier, 2 * count + one])
        keys = np.sort(owners * count + np.concatenate([earlier, later, other]))
        slots = count * np.arange(3)[:, None] + np.arange(count + 1)
        return np.searchsorted(keys, slots * count), keys % max(count, 1)
