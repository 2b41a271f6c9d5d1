"""A check without truth: rebuild the frames from the tracks, and see if only noise is left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trackbench.analysis.census import Census, take_census
from trackbench.calibration.maximum import spread_rows
from trackbench.calibration.movies.sample import sample_movie
from trackbench.data import Detections, Movie, Tracks
from trackbench.inference import spot_search
from trackbench.inference.peaks import local_maxima, nearest_pixels
from trackbench.inference.spot_records import shape_marks, spot_prior, spot_records
from trackbench.models.model import Region
from trackbench.models.spot_kernels import ResidualImage
from trackbench.models.spots import SpotImaging, noise_peaks_over
from trackbench.support.arrays import Array

# A peak of the residual this many standard errors high is a spot that no track explains.
CLEAR_SPOT = 5.5
# Lower ones may be, if they recur in the next frame. Under this, noise would too.
FAINT_SPOT = 4.0
MOST_STRUCTURE, MOST_MISSED, MOST_UNSUPPORTED = 1.25, 0.05, 0.1
# Real noise has up to this many times the clear peaks that theory expects.
PEAK_SURPLUS = 3
# Spots beyond the edge have no tracks, and shine in by this many of their widths.
RIM_SIGMAS = 3
# Shares of the mean brightness: where a fit starts over the floor, and the least of a real track.
FIRST_BRIGHTNESS, LEAST_BRIGHTNESS = 1e-3, 0.2
# A median needs only one pixel in so many.
_THINNING = 17
# The census searches about this many pixels, which keeps it to a fraction of a second.
CENSUS_PIXELS = 300_000
# But it searches this many frames, so that no single one decides.
FEWEST_CENSUS_FRAMES = 2


@dataclass(frozen=True, eq=False)
class FitCheck:
    """Measures of the residual, and one frame to look at.

    `residual_sd` is of single pixels and `structure` of spot-sized detail, both over what the
    camera's noise gives. `missed` is the share of clear spots that have no track, and
    `unsupported` the share of track points on tracks without light. `peaks` are those of the
    residual in the `frames` that were checked, with their height in standard errors as `score`.
    `brightness_errors` are those of a new spot in each of these frames, before bleaching.
    `census` is of the blobs that a search without the model finds. `admitted` is the share of
    spots without a track that the model's own search finds, despite its allowances.
    """

    residual_sd: float
    structure: float
    missed: float
    unsupported: float
    frame: int
    observed: Array
    rebuilt: Array
    residual: Array
    tracked_positions: Array
    missed_positions: Array
    frames: Array
    peaks: Detections
    brightness_errors: Array
    census: Census
    admitted: float

    @property
    def objection(self) -> str | None:
        """Why the fit is not to be believed, if it is not."""
        return self.census.objection(self.admitted)

    def complaints(self) -> list[str]:
        """One line for each way in which the residual is not noise."""
        objection = self.objection
        found = [f"the fit is not to be believed, since {objection}"] if objection else []
        if self.missed > MOST_MISSED:
            found.append(f"{self.missed:.0%} of the clear spots have no track")
        if self.unsupported > MOST_UNSUPPORTED:
            found.append(f"{self.unsupported:.0%} of the track points lie where there is no spot")
        if self.structure > MOST_STRUCTURE:
            found.append(
                f"detail of a spot's size is {self.structure:.1f} times the camera's noise, from "
                "objects that are too dim or too blurred to track, or from compression"
            )
        elif not 1 / MOST_STRUCTURE < self.residual_sd < MOST_STRUCTURE:
            found.append(f"pixels scatter {self.residual_sd:.2f} times as much as was calibrated")
        return found


def check_fit(movie: Movie, imaging: SpotImaging, tracks: Tracks, inflation: float) -> FitCheck:
    """Spots are put where the tracks say, and only their light is fitted.

    They have the tracks' shapes. Where spots differ but the tracks say nothing, shapes are fitted.

    `inflation` is the factor by which the noise of `imaging` exceeds the camera's.
    """
    frames, images = sample_movie(movie, imaging.defects.blind_frames if imaging.defects else ())
    tracks = replace(tracks, position=tracks.position[:, : len(movie.shape)])
    inside = Region.of_image(movie.shape).shows(tracks.position)
    tracks = tracks.take(np.isin(tracks.frame, frames) & inside)
    start = imaging.brightness.floor + FIRST_BRIGHTNESS * imaging.brightness.mean
    n_axes, image = len(movie.shape), np.searchsorted(frames, tracks.frame)
    marks, prior = _own_marks(tracks, imaging), spot_prior(imaging, n_axes, _step_sd(tracks))
    prior.sd[:n_axes] = 0.0
    if marks is not None:
        prior.sd[n_axes + 1 :] = 0.0
    spots = spot_records(
        image, tracks.position, start, prior.mean[n_axes + 1 :] if marks is None else marks
    )
    prepared = spot_search.prepared_residual(imaging, frames, images)
    for _ in range(1 + bool(imaging.shapes.marks)):
        spots = spot_search.refit_spots(prepared, spots, prior, threshold=0.0)
    peaks, errors = _residual_peaks(imaging, prepared, frames)
    missed = peaks.take(peaks.columns["score"] > CLEAR_SPOT)
    rim = min(math.ceil(RIM_SIGMAS * imaging.psf.sigma), min(movie.shape) // 4)
    inner = np.pad(np.ones(np.subtract(movie.shape, 2 * rim), bool), rim)
    by_chance = images.size * noise_peaks_over(CLEAR_SPOT, imaging.psf.sigma)
    n_missed = len(missed) if len(missed) > PEAK_SURPLUS * by_chance + 2 else 0
    admitted = n_missed / max(n_missed + len(spots), 1)

    prepared = _against_camera(prepared, imaging, frames, images, inflation)
    residual, variance = prepared.residual()
    noise_sd = np.sqrt(variance)
    searched = spread_rows(len(frames), max(CENSUS_PIXELS // images[0].size, FEWEST_CENSUS_FRAMES))
    rows = np.isin(image, searched)
    census = take_census(
        imaging.polarity * images[searched],
        residual[searched],
        noise_sd[searched],
        prepared.counted[searched],
        (np.searchsorted(searched, image[rows]), tracks.position[rows]),
    )
    residual /= noise_sd
    z = np.stack([spot_search.filter_residual(imaging, prepared, k)[0] for k in range(len(frames))])
    shown = len(frames) // 2
    # With any flicker that was read from the frame.
    level = images[shown] - imaging.polarity * prepared.excess[shown]
    level = np.where(
        prepared.counted[shown], level, imaging.empty_frame(frames[shown], movie.shape)[0]
    )
    return FitCheck(
        residual_sd=_root_mean_square(residual[prepared.counted & inner]),
        structure=_root_mean_square(z[prepared.counted & inner]),
        missed=max(admitted, census.missed),
        unsupported=_unsupported(tracks, spots["brightness"], imaging),
        frame=int(frames[shown]),
        observed=images[shown],
        rebuilt=level + imaging.polarity * prepared.light[shown],
        residual=imaging.polarity * residual[shown],
        tracked_positions=tracks.position[spots["image"] == shown],
        missed_positions=missed.position[missed.frame == frames[shown]],
        frames=frames,
        peaks=peaks,
        brightness_errors=errors / imaging.fading(frames),
        census=census,
        admitted=admitted,
    )


def _against_camera(
    prepared: ResidualImage, imaging: SpotImaging, frames: Array, images: Array, inflation: float
) -> ResidualImage:
    """With the variance of the camera alone, without any allowance for the model's misfit."""
    variance = np.stack([imaging.empty_frame(frame, images.shape[1:])[1] for frame in frames])
    variance = np.where(prepared.counted, variance / np.float32(inflation), prepared.variance)
    return prepared._replace(variance=variance, gain=prepared.gain / inflation)


def _residual_peaks(
    imaging: SpotImaging, prepared: ResidualImage, frames: Array
) -> tuple[Detections, Array]:
    """The peaks, and each frame's typical error of a spot's brightness."""
    found, errors = [], []
    for image, frame in enumerate(frames):
        z, error = spot_search.filter_residual(imaging, prepared, image)
        counted = error[prepared.counted[image]][::_THINNING]
        errors.append(np.median(counted if len(counted) else error))
        position = local_maxima(z, FAINT_SPOT)
        # A peak on the outermost pixels is of a spot beyond the edge.
        position = position[Region.of_image(z.shape).grown(-1).contains(position)]
        found.append((np.full(len(position), frame), position, z[nearest_pixels(position)]))
    frame, position, z = map(np.concatenate, zip(*found, strict=True))
    return Detections(frame=frame, position=position, columns={"score": z}), np.array(errors)


def _own_marks(tracks: Tracks, imaging: SpotImaging) -> Array | None:
    """The tracks' shape marks, if they have all that the model needs."""
    names = ("sigma", "elongation", "angle")[: len(imaging.shapes.marks)]
    if not names or not all(np.isfinite(tracks.columns.get(name, np.nan)).all() for name in names):
        return None
    return shape_marks(tracks.columns, imaging)


def _step_sd(tracks: Tracks) -> float:
    earlier, later = tracks.links()
    return _root_mean_square((tracks.position[later] - tracks.position[earlier]).ravel())


def _root_mean_square(values: Array) -> float:
    return math.sqrt(np.sum(values**2, dtype=float) / max(len(values), 1))


def _unsupported(tracks: Tracks, light: Array, imaging: SpotImaging) -> float:
    """The share of points on tracks that have, on average, under half of the least light."""
    _, track = np.unique(tracks.track_id, return_inverse=True)
    least = max(imaging.brightness.floor, LEAST_BRIGHTNESS * imaging.brightness.mean)
    shortfall = np.bincount(track, light - least / 2 * imaging.fading(tracks.frame))
    return float(np.sum(shortfall[track] < 0) / max(len(track), 1))
