"""Simulated movies that resemble a real one, so that trackers can be scored on it by proxy."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.ndimage import gaussian_filter

from trackbench.calibration.movies.assemble import CalibratedModel
from trackbench.data import Movie, Observations, Scene, Tracks
from trackbench.inference.peaks import nearest_pixels
from trackbench.models.model import Model, Region
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.spots import SpotImaging
from trackbench.models.state import Z_AXIS
from trackbench.protocols import Content
from trackbench.simulation.targets import (
    sample_shapes,
    sample_tracks,
    scene_streams,
    with_brightness,
)
from trackbench.support.arrays import Array

# A look-alike is cut down to about this many spots over all its frames, which bounds a run's time.
MOST_POINTS = 700
MOST_FRAMES, FEWEST_FRAMES = 40, 20
LARGEST_SIDE, SMALLEST_SIDE = 256, 48
# A cut is at least this many of a spot's sigmas wide.
SMALLEST_IN_SIGMAS = 20
# Enough tracks to tell how soon they leave the field.
TRIAL_CROWD = 4000
# Density is smoothed over at most this share of the side or these pixels, and is nowhere near zero.
WIDEST_SHARE, WIDEST_BLUR, LEAST_CROWDING = 0.25, 64, 0.02


@dataclass(frozen=True, eq=False)
class LookAlike:
    """Movies drawn from a fitted `model`, which is also what trackers are told.

    `crowding` is each pixel's density of births over the mean. `inflation` is the factor by which
    clutter, which is drawn as blurred noise, raises the camera's variance at a spot's scale.
    """

    content: ClassVar[Content | None] = "spots"

    model: Model
    n_frames: int
    crowding: Array
    inflation: float

    @property
    def n_axes(self) -> int:
        return self.crowding.ndim

    def build(self, seed: int) -> Scene:
        imaging = self.model.imaging
        assert isinstance(imaging, SpotImaging)
        paths, light, noise = scene_streams(seed, 3)
        truth = with_brightness(self._sample_paths(paths), imaging.brightness, light)
        floor = imaging.brightness.floor
        brightness = floor + np.abs(truth.columns["brightness"] - floor)
        truth = replace(truth, columns={"brightness": brightness})
        lit = light.random(len(truth)) >= imaging.brightness.blink
        spots = np.column_stack([truth.position, brightness, sample_shapes(truth, imaging, light)])
        frames = [
            self._film(imaging, spots[lit & (truth.frame == frame)], frame, noise)
            for frame in range(self.n_frames)
        ]
        truth = truth.take(self.model.in_field(truth.position))
        movie = Movie.from_array(np.stack(frames, dtype=np.float32))
        return Scene(Observations(self.n_frames, self.model, "learned model", movie=movie), truth)

    def steady(self) -> Self:
        """The same, with births that also make up for the spots that leave the field."""
        trial = replace(self, model=_with_births(self.model, 0.0, TRIAL_CROWD))
        frames = trial._sample_paths(np.random.default_rng(0)).frame
        staying = np.bincount(frames, minlength=self.n_frames) / np.sum(frames == 0)
        in_view = self.model.population.initial_count + self.model.population.birth_rate
        births = in_view * float(np.sum(1 - staying) / np.sum(np.cumsum(staying) - staying))
        return replace(self, model=_with_births(self.model, births, max(in_view - births, 0.0)))

    def _sample_paths(self, rng: np.random.Generator) -> Tracks:
        """Tracks at the highest density everywhere, thinned by where they begin."""
        top = float(self.crowding.max())
        tracks = sample_tracks(_scaled(self.model, top), self.n_frames, rng)
        ids, first = np.unique(tracks.track_id, return_index=True)
        kept = ids[
            top * rng.random(len(ids)) < self.crowding[nearest_pixels(tracks.position[first])]
        ]
        return tracks.take(np.isin(tracks.track_id, kept))

    def _film(
        self, imaging: SpotImaging, spots: Array, frame: int, rng: np.random.Generator
    ) -> Array:
        shape, psf = self.crowding.shape, imaging.psf
        whole_spot = replace(psf, window=2 * psf.radius, axial_window=2 * psf.axial_radius)
        light = replace(imaging, psf=whole_spot).render(spots, shape, frame)
        camera = imaging.with_noise_scaled(1 / self.inflation)
        # On each axis, a blur of the spots' width leaves their matched filter 1 / √2 of the noise.
        extra = 2 ** (len(shape) / 2) * (self.inflation - 1) * camera.empty_frame(frame, shape)[1]
        clutter = gaussian_filter(rng.normal(0, np.sqrt(extra)), psf.sigmas(len(shape))[::-1])
        return camera.sample(light, rng, frame) + clutter


def _with_births(model: Model, rate: float, initial: float) -> Model:
    population = replace(model.population, birth_rate=rate, initial_count=initial)
    return replace(model, population=population)


def _scaled(model: Model, factor: float) -> Model:
    old = model.population
    return _with_births(model, old.birth_rate * factor, old.initial_count * factor)


def look_alike(movie: Movie, model: CalibratedModel) -> tuple[LookAlike, Movie]:
    """A look-alike of a typical part of `movie`, and that part. A volume keeps all its slices."""
    imaging = model.imaging
    assert isinstance(imaging, SpotImaging)
    crowding = _crowding(movie, imaging)
    in_view = model.population.initial_count + model.population.birth_rate
    n_frames = min(int(np.clip(MOST_POINTS / in_view, FEWEST_FRAMES, MOST_FRAMES)), len(movie))
    plane = crowding.reshape(-1, *movie.shape[-2:]).mean(axis=0)
    density = in_view / plane.size * np.mean(plane**2)
    side = round(math.sqrt(MOST_POINTS / n_frames / density))
    side = int(
        np.clip(side, max(SMALLEST_SIDE, SMALLEST_IN_SIGMAS * imaging.psf.sigma), LARGEST_SIDE)
    )
    rows, columns = (_middle(plane.sum(axis=1 - axis), side) for axis in range(2))
    start, part = (len(movie) - n_frames) // 2, crowding[..., rows, columns]
    cut = replace(
        _scaled(model, float(part.sum() / crowding.sum())),
        region=Region.of_image(part.shape),
        imaging=_cut_imaging(imaging, start, rows, columns),
        shared=_cut_shared(model.shared, start, rows, columns),
        intervals=model.intervals[start:],
        blind_frames=frozenset(frame - start for frame in model.blind_frames),
        outside=None if model.outside is None else model.outside[..., rows, columns],
    )
    real = np.stack([movie[start + frame][..., rows, columns] for frame in range(n_frames)])
    inflation = model.calibration.noise_inflation or 1.0
    return LookAlike(cut, n_frames, part / part.mean(), inflation).steady(), Movie.from_array(real)


def _crowding(movie: Movie, imaging: SpotImaging) -> Array:
    """Where the clear spots are, as a smooth density whose mean is 1."""
    from trackbench.calibration.movies.sample import sample_movie
    from trackbench.inference.spot_search import find_spots, prepared_residual

    frames, images = sample_movie(movie)
    spots = find_spots(imaging, prepared_residual(imaging, frames, images))
    counts = np.zeros(movie.shape)
    np.add.at(counts, nearest_pixels(spots["position"]), 1)
    # A spot's length along z stands for its width, since the slices' spacing may be unknown.
    sides = imaging.psf.sigma / imaging.psf.sigmas(counts.ndim)[::-1]
    spacing = (images.size * sides.prod() / (len(spots) + 1)) ** (1 / counts.ndim)
    blur = min(spacing, WIDEST_SHARE * max(movie.shape[-2:]), WIDEST_BLUR) / sides
    if counts.ndim > Z_AXIS:
        blur[0] = min(blur[0], WIDEST_SHARE * len(counts))
    smooth = gaussian_filter(counts, blur)
    smooth += LEAST_CROWDING * smooth.mean() or 1.0
    return smooth / smooth.mean()


def _middle(profile: Array, side: int) -> slice:
    """`side` pixels of an axis, around the median of a `profile` along it."""
    centre = int(np.searchsorted(np.cumsum(profile), profile.sum() / 2))
    start = max(min(centre - side // 2, len(profile) - side), 0)
    return slice(start, start + side)


def _cut_shared(
    shared: SharedMotion | None, start: int, rows: slice, columns: slice
) -> SharedMotion | None:
    """The movie's own drift, shake or flow from frame `start`, in the coordinates of the part."""
    if shared is None:
        return None
    corner = np.array([columns.start, rows.start, 0])[: shared.region.n_axes]
    region = Region(tuple(shared.region.low - corner), tuple(shared.region.high - corner))
    return SharedMotion(shared.steps[start:], region)


def _cut_imaging(imaging: SpotImaging, start: int, rows: slice, columns: slice) -> SpotImaging:
    """The imaging of a part of the field, with frames counted from `start`."""
    glow, defects = imaging.glow and imaging.glow.cut(start, rows, columns), imaging.defects
    if defects is not None:
        defects = replace(
            defects, stuck=defects.stuck[..., rows, columns], blind_frames=frozenset()
        )
    light, left = imaging.brightness, float(imaging.fading(start))
    faded = {name: left * getattr(light, name) for name in ("mean", "sd", "step_sd", "floor")}
    light = replace(light, **faded)
    return replace(imaging, glow=glow, defects=defects, brightness=light)
