"""Calibration of a movie of spots, by turns: find the spots, then fit everything else to them."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trackbench.calibration.bodies.calibrate import calibrate_bodies, shows_bodies
from trackbench.calibration.modes import with_one_motion
from trackbench.calibration.movies import sample
from trackbench.calibration.movies.assemble import (
    CalibratedModel,
    assemble_model,
    camera_variance,
)
from trackbench.calibration.movies.brightness import CERTAIN_Z, fit_brightness, more_than_noise
from trackbench.calibration.movies.coarse import OVERWHELMING_INFLATION, coarse_values
from trackbench.calibration.movies.depth import expected_axial_step
from trackbench.calibration.movies.field import find_blank, find_blind_frames
from trackbench.calibration.movies.fitting import FitInProgress
from trackbench.calibration.movies.motion import learn_motion
from trackbench.calibration.movies.noise import least_inflation
from trackbench.calibration.movies.shape import with_smallest_window
from trackbench.calibration.movies.spread import (
    fit_changes,
    measure_shapes,
)
from trackbench.calibration.movies.steps import fit_motion
from trackbench.calibration.movies.values import FWHM_PER_SIGMA, Calibration
from trackbench.data import Movie
from trackbench.errors import InputError
from trackbench.inference.peaks import nearest_pixels
from trackbench.inference.spot_search import THRESHOLD, find_spots, prepared_residual
from trackbench.io.limits import SMALLER_VOLUME
from trackbench.models.camera import Defects
from trackbench.models.model import Model
from trackbench.support.arrays import Array
from trackbench.support.memory import refuse_beyond_memory
from trackbench.support.progress import progress

FEWEST_ROUNDS, MOST_ROUNDS = 3, 8
# Rounds end at these relative changes in width, noise inflation, axial width, count and spread of
# widths; a few spots are ignored.
TOLERANCES, FEW_SPOTS = (0.02, 0.08, 0.03, 0.05, 0.03), 20
# Until they are measured, wings are assumed, so that they are not taken for spots; FWHM in sigmas.
FIRST_MISMATCH, FIRST_HALO_FWHM = 0.07, 7
# A spot covers the pixels where it adds this many deviations. This share of all must stay clear.
UNDER_A_SPOT, LEAST_CLEAR = 0.5, 0.3
# If this quantile is so many deviations high, even a first misfit has to count as noise.
PEAKS, NOISELESS = 0.999, 150
# Structure is learned from this many runs of frames, or as many as have this many pixels a frame.
STRUCTURE_RUNS, STRUCTURE_PIXELS = 10, 3_000_000
# With fewer clear spots in the frames that were kept, all are fitted, up to this many pixels.
ENOUGH_SPOTS, MOST_FOR_FEW_SPOTS = 100, 40_000_000
# The peak memory for each pixel that is read, where frames are large.
PIXEL_BYTES = 24


def calibrate(movie: Movie, given: Calibration) -> Model:
    """The model of spots or of bodies that explains `movie` best, with the values `given`."""
    _check_axes(movie, given)
    check_memory(movie)
    blind = find_blind_frames(movie)
    frames, images = sample.sample_movie(movie, blind)
    outside, blank = find_blank(images)

    def first_fit(frames: Array, images: Array) -> FitInProgress:
        cleared = outside & ~np.isnan(images).all(axis=0)
        images[(images == blank) | cleared] = np.nan
        found = sample.find_defects(images)
        defects = replace(found, stuck=found.stuck | cleared, blank=blank, blind_frames=blind)
        return _first_fit(frames, images, given, defects)

    lit = np.delete(np.arange(len(movie)), list(blind)).tolist()
    shown = replace(movie, read=lambda index: movie[lit[index]], n_frames=len(lit))
    may_show_bodies = len(movie.shape) == 2 and not given.known()
    model: Model | None = None
    if given.content == "bodies":
        if names := sorted(given.known().keys() - {"content"}):
            raise InputError(f"calibration.{names[0]} describes spots: leave it out for bodies")
        model = calibrate_bodies(shown)
    elif may_show_bodies and shows_bodies(shown):
        # Round objects that touch look like a body too, but seldom like one that can be followed.
        with suppress(InputError):
            model = calibrate_bodies(shown)
    if model is None:
        fit, runs = first_fit(frames, images), min(STRUCTURE_RUNS, STRUCTURE_PIXELS // outside.size)
        if fit.structure and len(frames) < min(sample.SHORTEST_RUN * runs, len(lit)):
            fit = first_fit(*sample.sample_movie(movie, blind, runs))
        model = _calibrate_spots(fit, movie)
    model = replace(model, blind_frames=blind, outside=outside if outside.any() else None)
    return learn_motion(movie, model, given) if isinstance(model, CalibratedModel) else model


def _check_axes(movie: Movie, given: Calibration) -> None:
    if len(movie.shape) > 2 and given.content == "bodies":
        raise InputError("bodies are tracked in 2-D only: project them with scenario.z=max")
    if len(movie.shape) == 2 and (names := sorted({"axial_fwhm", "axial_step"} & {*given.known()})):
        raise InputError(f"calibration.{names[0]} describes volumes: set it to null for this movie")


def check_memory(movie: Movie) -> None:
    n_bytes = PIXEL_BYTES * len(sample.frames_to_read(movie)) * math.prod(movie.shape)
    work = f"calibrating frames of {' x '.join(map(str, movie.shape))}"
    refuse_beyond_memory(
        n_bytes, work, SMALLER_VOLUME if len(movie.shape) > 2 else "crop the movie"
    )


def _calibrate_spots(fit: FitInProgress, movie: Movie) -> Model:
    given, shape, (spots, counted) = fit.given, movie.shape, _fit_all(fit)
    if not _shows_spots(fit, spots) and (coarse := _coarse_fit(fit)):
        fit, (spots, counted) = coarse, _fit_all(coarse)
    frames = fit.frames
    imaging, inflation = fit.imaging(), fit.values["noise_inflation"]
    brightness = fit_brightness(spots, frames, counted, imaging, inflation, fit.given)
    # Clutter stays put for a while, so that only the camera's noise adds to a step.
    spots["position_sd"] /= math.sqrt(inflation)
    if len(shape) > 2:
        fit.update({"axial_step": expected_axial_step(movie, imaging.psf)})
    motion = fit_motion(spots, frames, shape, brightness, given, fit.values.get("axial_step"))
    fit.update(brightness.values | motion)
    if imaging.shapes.marks:
        fit.update(
            fit_changes(measure_shapes(imaging, frames, fit.images, spots), fit.values, given)
        )
    imaging = fit.imaging()
    imaging = replace(imaging, psf=with_smallest_window(imaging.psf, spots["z"]), rings=fit.rings)
    return assemble_model(Calibration(**with_one_motion(fit.values)), given, imaging, shape)


def _shows_spots(fit: FitInProgress, spots: Array) -> bool:
    peaks = fit.imaging().noise_peaks(THRESHOLD, fit.images.shape[1:])
    return more_than_noise(spots, fit.images.size * peaks)


def _coarse_fit(fit: FitInProgress) -> FitInProgress | None:
    """A new start, if `fit` has found no spots because it took large objects for clutter."""
    if fit.values["noise_inflation"] < OVERWHELMING_INFLATION:
        return None
    if not (values := coarse_values(sample.without_gaps(fit.images, np.isnan(fit.images)))):
        return None
    # Lines of one value are then the black beside the objects.
    defects = replace(fit.defects, stuck=np.zeros_like(fit.defects.stuck))
    given = replace(fit.given, **(values | fit.given.known()))
    return _first_fit(fit.frames, fit.images, given, defects)


def _first_fit(frames: Array, images: Array, given: Calibration, defects: Defects) -> FitInProgress:
    fit = FitInProgress(frames, images, given, defects, least_noise=sample.noise_floor(images))
    noise = max(sample.robust_sd(sample.neighbour_steps(images)) / math.sqrt(2), fit.least_noise)
    missing = np.isnan(images) | defects.stuck
    images = sample.without_gaps(images, missing)
    dark, sigma, rings, _, axial_sigma = fit.read(images, ~missing)
    fit.rings = None if given.rings is False else rings
    fit.update({"rings": fit.rings is not None})
    shape = {
        "fwhm": FWHM_PER_SIGMA * sigma,
        "halo_share": 0.0,
        "halo_fwhm": FIRST_HALO_FWHM * sigma,
    }
    if images.ndim > 3:
        shape["axial_fwhm"] = FWHM_PER_SIGMA * axial_sigma
    camera = {"gain": 0.0, "offset": 0.0, "read_noise": noise, "noise_inflation": 1.0}
    unused = {"brightness": 1.0, "brightness_sd": 1.0, "brightness_floor": 0.0, "bleaching": 0.0}
    fit.update(dict(shape | camera | unused, content="spots", dark=dark, mismatch=FIRST_MISMATCH))
    # Spots that are not yet taken away pass for clutter, which would hide them for good.
    inflation = least_inflation(images, ~missing, sigma)
    images = images[fit.thin()]
    spread = math.sqrt(np.mean([image.var() for image in images - fit.detail()]))
    fit.fit_background(images, max(spread, noise) ** 2)
    if camera_variance(fit.values, fit.level) <= 0:
        if given.gain == 0:
            raise InputError("calibration.gain=0 with read_noise=0 leaves no noise: raise either")
        fit.update({"gain": noise**2 / max(fit.level - fit.values["offset"], noise)})
    prepared = fit.prepared(imaging := fit.imaging())
    fit.fit_camera(prepared, fit.levels(imaging, prepared))
    fit.update({"noise_inflation": inflation})
    fit.nearly_noiseless = np.ptp(np.quantile(images[0], [1 - PEAKS, PEAKS])) > NOISELESS * noise
    if fit.nearly_noiseless:
        fit.fit_clutter(np.zeros_like(images))
        fit.update({"mismatch": FIRST_MISMATCH})
    return fit


def _fit_by_turns(fit: FitInProgress) -> tuple[Array, Array]:
    """The spots of the last round, and the pixels that they were sought in."""
    known, count, converged = None, 0, False
    originals, outside = fit.images, np.asarray(np.isnan(fit.images).all(axis=0))
    for turn in progress(range(MOST_ROUNDS + 1), "Calibrating"):
        fit.take_off_rings(originals)
        imaging, before = fit.imaging(), fit.values
        prepared = fit.prepared(imaging)
        spots = find_spots(imaging, prepared, known, fit.values["step_sd"])
        spots = spots[~outside[nearest_pixels(spots["position"])]]
        counted = prepared.counted
        if converged or turn == MOST_ROUNDS:
            break
        if _shows_spots(fit, spots):
            fit.fit_shapes(spots, prepared, with_wings=turn > 0)
        left = imaging.polarity * prepared.residual()[0] * counted
        levels = fit.levels(imaging, prepared)
        empty = np.add(levels, left, out=left)
        clear = counted
        # A spot that may have any width trades light with the background under it.
        if imaging.shapes.marks:
            dim = clear & (UNDER_A_SPOT**2 * prepared.variance > prepared.light**2)
            clear = dim if dim.mean() > LEAST_CLEAR * clear.mean() else clear
        fit.fit_background(empty, fit.imaging().noise_variance, (counted, clear))
        fit.fit_camera(prepared, levels)
        # Until shape and background have settled, their misfit would pass for clutter.
        if turn + 1 >= FEWEST_ROUNDS or fit.nearly_noiseless:
            fit.fit_clutter(prepared.light)
        changes = [fit.values[name] / before[name] for name in ("fwhm", "noise_inflation")]
        changes.append(fit.imaging().psf.axial_sigma / imaging.psf.axial_sigma)
        changes.append((len(spots) + FEW_SPOTS) / (count + FEW_SPOTS))
        changes.append(math.exp(fit.values["width_sd"] - before["width_sd"]))
        converged = turn + 1 >= FEWEST_ROUNDS and all(np.abs(np.log(changes)) < TOLERANCES)
        known, count = spots, len(spots)
        # Or two rounds' images would be held at once.
        del prepared, levels, left, empty
    return spots, counted


def _fit_all(fit: FitInProgress) -> tuple[Array, Array]:
    """`_fit_by_turns`, after which any frames that were set aside are searched one by one."""
    spots, counted = _fit_by_turns(fit)
    if fit.set_aside is None:
        return spots, counted
    fit.take_back_all()
    if np.sum(spots["z"] > CERTAIN_Z) < ENOUGH_SPOTS and fit.images.size < MOST_FOR_FEW_SPOTS:
        return _fit_by_turns(fit)
    imaging, found = fit.imaging(), []
    outside = np.asarray(np.isnan(fit.images).all(axis=0))
    counted = np.empty(fit.images.shape, bool)
    for row in progress(range(len(fit.frames)), "Calibrating"):
        prepared = prepared_residual(imaging, fit.frames[[row]], fit.images[row, None])
        # The second search finds the spots that brighter ones hid.
        spots = find_spots(imaging, prepared, None, fit.values["step_sd"])
        spots = find_spots(imaging, prepared, spots, fit.values["step_sd"])
        spots["image"], counted[row] = row, prepared.counted[0]
        found.append(spots[~outside[nearest_pixels(spots["position"])]])
    return np.concatenate(found), counted
