"""Calibration of movies, from their pixels to the model that trackers are told."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackbench.calibration.bodies.calibrate import calibrate_bodies, shows_bodies
from trackbench.calibration.modes import rounded, with_one_motion
from trackbench.calibration.movies.assemble import CalibratedModel, assemble_model
from trackbench.calibration.movies.defects import find_defects
from trackbench.calibration.movies.depth import expected_axial_step
from trackbench.calibration.movies.field import find_blank, find_blind_frames
from trackbench.calibration.movies.fit import fit_movies
from trackbench.calibration.movies.motion import learn_motion
from trackbench.calibration.movies.parts.background import propose_structure
from trackbench.calibration.movies.parts.brightness import fit_brightness
from trackbench.calibration.movies.parts.psf import with_smallest_window
from trackbench.calibration.movies.sample import FEWEST_RUNS, Sample, frames_to_read, sample_movie
from trackbench.calibration.movies.start import choose_start
from trackbench.calibration.movies.state import Appearance, FoundSpots, MovieFit, TypicalSpot
from trackbench.calibration.movies.steps import fit_motion
from trackbench.calibration.movies.values import Calibration
from trackbench.data import Movie
from trackbench.errors import InputError
from trackbench.io.limits import SMALLER_VOLUME
from trackbench.models.camera import Structure
from trackbench.models.model import Model
from trackbench.support.arrays import Array
from trackbench.support.memory import refuse_beyond_memory

# Structure is a mean over time, so it is learned from up to this many runs of frames.
STRUCTURE_RUNS = 10
# One frame of each of those runs together have at most this many pixels.
STRUCTURE_PIXELS = 3_000_000
# The peak memory for each pixel that is read, where frames are large.
PIXEL_BYTES = 24


class _Source(NamedTuple):
    """A `movie`, its `sample`, and the pixels (*shape) that lie `outside` its field."""

    movie: Movie
    sample: Sample
    outside: Array

    def placed(self, model: Model) -> Model:
        """`model`, knowing where and when the movie shows nothing."""
        outside = self.outside if self.outside.any() else None
        return replace(model, blind_frames=self.sample.defects.blind_frames, outside=outside)


def calibrate(movies: Sequence[Movie], given: Calibration) -> list[Model]:
    """A model for each of `movies`, with the values `given`. Movies of spots share their values."""
    for movie in movies:
        _check(movie, movies[0], given)
    sources = [_read(movie, find_blind_frames(movie)) for movie in movies]
    if first := _as_bodies(sources[0], given):
        others = (one.placed(calibrate_bodies(_lit_frames(one))) for one in sources[1:])
        return [first, *others]
    start = choose_start(sources[0].sample, given)
    views = []
    for k, source in enumerate(sources):
        structure = None
        if k > 0 or start.winner.structure:
            sources[k], structure = _with_structure(source, start.winner.spot, k == 0, given)
        views.append(start.first_view(sources[k].sample, structure, given))
    samples = [one.sample for one in sources]
    appearance, found = fit_movies(MovieFit(start.appearance, tuple(views)), samples, given)
    models = _models(appearance, found, movies[0], given)
    return [
        learn_motion(one.movie, one.placed(model), given)  # type: ignore[arg-type]
        for one, model in zip(sources, models, strict=True)
    ]


def _check(movie: Movie, first: Movie, given: Calibration) -> None:
    is_volume = len(movie.shape) > 2
    if len(movie.shape) != len(first.shape):
        raise InputError("flat movies and volumes cannot share a calibration: give one kind")
    if is_volume and given.content == "bodies":
        raise InputError("bodies are tracked in 2-D only: project them with scenario.z=max")
    if not is_volume and (names := sorted({"axial_fwhm", "axial_step"} & {*given.known()})):
        raise InputError(f"calibration.{names[0]} describes volumes: set it to null for this movie")
    if given.content == "bodies" and (names := sorted(given.known().keys() - {"content"})):
        raise InputError(f"calibration.{names[0]} describes spots: leave it out for bodies")
    check_memory(movie)


def check_memory(movie: Movie) -> None:
    """Refuse a movie whose sample would not fit in memory."""
    is_volume = len(movie.shape) > 2
    n_bytes = PIXEL_BYTES * len(frames_to_read(movie)) * math.prod(movie.shape)
    work = f"calibrating frames of {' x '.join(map(str, movie.shape))}"
    refuse_beyond_memory(n_bytes, work, SMALLER_VOLUME if is_volume else "crop the movie")


def _read(movie: Movie, blind: frozenset[int], runs: int = FEWEST_RUNS) -> _Source:
    frames, images = sample_movie(movie, blind, runs)
    outside, blank = find_blank(images)
    cleared = outside & ~np.isnan(images).all(axis=0)
    images[(images == blank) | cleared] = np.nan
    defects = find_defects(images)
    defects = replace(defects, stuck=defects.stuck | cleared, blank=blank, blind_frames=blind)
    return _Source(movie, Sample.of(frames, images, defects), outside)


def _lit_frames(source: _Source) -> Movie:
    movie = source.movie
    lit = np.delete(np.arange(len(movie)), list(source.sample.defects.blind_frames)).tolist()
    return replace(movie, read=lambda index: movie[lit[index]], n_frames=len(lit))


def _as_bodies(source: _Source, given: Calibration) -> Model | None:
    """A model of bodies, if one was asked for or the movie shows them."""
    movie = _lit_frames(source)
    if given.content == "bodies":
        return source.placed(calibrate_bodies(movie))
    may_show_bodies = len(movie.shape) == 2 and not given.known()
    if may_show_bodies and not _shows_labels(source.sample) and shows_bodies(movie):
        # Round objects that touch look like a body too, but seldom like one that can be followed.
        with suppress(InputError):
            return source.placed(calibrate_bodies(movie))
    return None


def _shows_labels(sample: Sample) -> bool:
    """Whether objects are flat and have values of their own, which no one template could match."""
    image = sample.filled[0]
    is_object = image[:, 1:] != np.median(image)
    is_flat = image[:, 1:] == image[:, :-1]
    return len(np.unique(image)) > 2 and 2 * np.sum(is_flat & is_object) > np.sum(is_object)


def _with_structure(
    source: _Source, spot: TypicalSpot, is_certain: bool, given: Calibration
) -> tuple[_Source, Structure | None]:
    """Any structure beside such a `spot`, and `source` with more frames if that needs them."""
    given = replace(given, dark=spot.dark)
    if not is_certain and propose_structure(source.sample, spot, given) is None:
        return source, None
    blind = source.sample.defects.blind_frames
    runs = max(min(STRUCTURE_RUNS, STRUCTURE_PIXELS // source.outside.size), FEWEST_RUNS)
    if len(frames_to_read(source.movie, blind, runs)) > len(source.sample.frames):
        source = _read(source.movie, blind, runs)
    return source, propose_structure(source.sample, spot, replace(given, structure=True))


def _models(
    appearance: Appearance, found: Sequence[FoundSpots], first: Movie, given: Calibration
) -> list[CalibratedModel]:
    """Fit the spots' light and steps, and assemble each movie's model."""
    inflation = appearance.misfit.noise_inflation
    brightness = fit_brightness(found, inflation, given)
    for one in found:
        # What inflates the noise stays put for a while, so only the camera's adds to a step.
        one.spots["position_sd"] /= math.sqrt(inflation)
    psf = appearance.spot.psf
    values = appearance.values() | vars(brightness.light)
    values |= {"content": "spots", "rings": appearance.spot.has_rings}
    values["profile"] = values["profile"] or []
    if len(first.shape) > 2:
        values["axial_step"] = given.axial_step or expected_axial_step(first, psf)
    values |= rounded(fit_motion(found, brightness, given, values.get("axial_step")))
    light = np.concatenate([one.spots["brightness"] for one in found])
    imaging = found[0].imaging
    energy = np.sum(psf.kernel(len(first.shape)) ** 2)
    variance = imaging.noise_variance + imaging.gain * light * energy
    psf = with_smallest_window(psf, light * np.sqrt(energy / variance))
    models = []
    for one in found:
        background = one.view.background
        own = {"background_spacing": background.spacing}
        own["structure"] = bool(background.glow and background.glow.structure)
        known = {name: value for name, value in (values | own).items() if value is not None}
        calibration = Calibration(**with_one_motion(known | given.known()))
        imaging = replace(one.imaging, psf=psf)
        models.append(assemble_model(calibration, given, imaging, one.view.sample.shape))
    return models
