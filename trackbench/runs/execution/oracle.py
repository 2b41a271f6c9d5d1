"""The floor under every tracker's OSPA: a smoother that knows every track and association.

It is told each target's life, and smooths one measurement a frame with the scene's own motion
model. Overlap costs it nothing, so no tracker can be expected to beat it on average.
"""

from dataclasses import replace

import numpy as np

from trackbench.data import Scene, Tracks
from trackbench.inference.smoothing import smooth, update
from trackbench.models.appearance import light_share, window_offsets
from trackbench.models.model import Model
from trackbench.models.spots import SpotImaging
from trackbench.runs.config.pairs import content_of
from trackbench.support.arrays import Array

# The variance of a position about which nothing is known.
UNKNOWN = 1e10
PIXEL_VARIANCE = 1 / 12


def cramer_rao_variance(imaging: SpotImaging, brightness: Array, n_axes: int = 2) -> Array:
    """The least variance (N, axes) of an unbiased estimate of a lone spot's position."""
    psf, shift = imaging.psf, 1e-3
    offsets = window_offsets(psf.radius + 1, psf.axial_radius + 1, n_axes)

    def shape(position: Array) -> Array:
        apart = [offset - place for offset, place in zip(offsets, position, strict=True)]
        return np.ravel(light_share(psf, apart))

    slopes = np.array([shape(step) - shape(-step) for step in shift * np.eye(n_axes)]) / (2 * shift)
    light = np.maximum(brightness, 0)[:, None]
    noise = imaging.noise_variance + imaging.gain * light * shape(np.zeros(n_axes))
    return np.asarray(1 / (light**2 / noise @ slopes.T**2 + 1 / UNKNOWN))


def _spot_measurements(truth: Tracks, imaging: SpotImaging, seed: int) -> tuple[Array, Array]:
    brightness = truth.columns.get("brightness", np.full(len(truth), imaging.brightness.mean))
    light = brightness * imaging.fading(truth.frame)
    variance = cramer_rao_variance(imaging, light, truth.position.shape[1])
    rng = np.random.default_rng([seed, 0x04AC1E])
    return rng.normal(truth.position, np.sqrt(variance)), variance


def _point_measurements(truth: Tracks, scene: Scene) -> tuple[Array, Array] | None:
    """Each target's own detections, without the clutter."""
    detections, sensor = scene.observations.detections, scene.observations.model.sensor
    if scene.origin is None or detections is None or sensor is None or not len(detections):
        return None
    rows = {key: row for row, key in enumerate(zip(detections.frame, scene.origin, strict=True))}
    own = np.array([rows.get(key, -1) for key in zip(truth.frame, truth.track_id, strict=True)])
    seen = own >= 0
    # A target that was never detected is put where it is, which keeps this a floor.
    measured = np.where(seen[:, None], detections.position[own], truth.position)
    errors = sensor.noise_sd * np.array([1, 1, sensor.axial_error])[: measured.shape[1]]
    return measured, np.where(seen[:, None], np.maximum(errors**2, 1e-12), UNKNOWN)


def _smoothed(model: Model, track_id: Array, measured: Array, variance: Array) -> Array:
    """Positions (rows, axes) of tracks whose first position is unknown."""
    axes, population = range(measured.shape[1]), model.population
    transition, noise = np.stack([model.motion.linearised().axis_matrices(k) for k in axes], 1)
    squares = [site.velocity_sd**2 + np.square(site.velocity) for site in population.sites]
    anywhere = population.velocity_sd * np.array([1, 1, model.motion.axial_scale])[: len(axes)]
    speeds = np.max([anywhere**2, *squares], axis=0)
    prior = np.array([np.diag([UNKNOWN, speed]) for speed in speeds])
    heads = np.unique(track_id, return_index=True)[1]
    first = update(measured[heads, :, None] * [1, 0], prior, measured[heads], variance[heads])
    return smooth(track_id, first, (transition, noise), measured, variance)[0][..., 0]


def oracle_tracks(scene: Scene, seed: int) -> Tracks | None:
    """None where the true model is not known, or gives no bound, as for bodies.

    A spot is measured with Cramér-Rao noise, a patch by the pixel that it is in, and a point
    target by its own detections.
    """
    observations, model = scene.observations, scene.observations.model
    if scene.truth is None or not len(scene.truth):
        return None
    # A smoother with an estimated or incomplete model can be beaten.
    if model.learned or observations.told == "model without the traits":
        return None
    truth = scene.truth.take(np.lexsort((scene.truth.frame, scene.truth.track_id)))
    measurements = None
    if observations.movie is None:
        measurements = _point_measurements(truth, scene)
    elif isinstance(model.imaging, SpotImaging):
        measurements = _spot_measurements(truth, model.imaging, seed)
    elif content_of(observations) == "patches":
        measurements = np.floor(truth.position + 0.5), np.full((len(truth), 1), PIXEL_VARIANCE)
    if measurements is None:
        return None
    position = _smoothed(model, truth.track_id, *measurements)
    return replace(truth, position=position, columns={})
