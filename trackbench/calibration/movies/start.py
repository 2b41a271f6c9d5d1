"""Several candidate starts, and the race that chooses between them.

A candidate is a hypothesis of the spots' polarity and scale, on a stiff or a flexible background,
with or without structure. Each is fitted for a few rounds on the same small part of the movie, and
the objective drops the losers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trackbench.calibration.maximum import spread_rows
from trackbench.calibration.movies.blobs import (
    LEAST_Z,
    RoundBlobs,
    axial_sigma_of,
    busiest_square,
    find_round_blobs,
    sigma_of,
)
from trackbench.calibration.movies.fit import Phase, refit, scored
from trackbench.calibration.movies.parts.background import (
    closest_knots,
    first_background,
    propose_structure,
    under_the_spots,
    widened,
    with_edge_error,
)
from trackbench.calibration.movies.parts.camera import first_camera
from trackbench.calibration.movies.parts.misfit import first_misfit, most_edge_error
from trackbench.calibration.movies.sample import Sample
from trackbench.calibration.movies.state import (
    ALIKE,
    Appearance,
    FoundSpots,
    MovieFit,
    MovieView,
    SpotSearch,
    TypicalSpot,
    settled,
)
from trackbench.calibration.movies.values import FWHM_PER_SIGMA, Calibration
from trackbench.inference.spot_records import widening
from trackbench.models.appearance import PROFILE_RADII
from trackbench.models.camera import Structure
from trackbench.support.arrays import Array

# Blobs are sought in about this many pixels.
SURVEY_PIXELS = 400_000
# The race is run on about this many pixels or spots, in this range of frames.
RACE_PIXELS = 70_000
RACE_SPOTS = 300
RACE_FRAMES = (3, 8)
# Its square is at least this many sigmas of the widest candidate across.
RACE_SIGMAS = 12
# The number of candidates that are left after each round.
SURVIVORS = (5, 3, 2, 1)
MOST_CANDIDATES = 6
# A better shape may gain a candidate this much on each pixel that its spots' profiles reach.
POSSIBLE_GAIN = 1.0
# Once it has been refitted, it may yet gain this many times what its last round did.
MOMENTUM = 2.0
# A scale is tried if it has this share of the blobs of the most populous one.
LEAST_VOTES = 0.1
# Scales within this ratio lead to the same fit.
SAME_SCALE = 1.5
# A flexible background can swallow a cluster of spots for good. A stiff one has knots this many
# sigmas apart.
STIFF_KNOTS = 20.0
# It also lies under the spots, and is tried wherever that is this share of the noise lower.
APART = 0.2
# One that is too stiff breeds spots: over this many times as many as a flexible one has.
BREEDING = 1.3
# A lone object wider than this share of the field is tracked only if there is nothing else.
WIDEST_SHARE = 0.25
# The errors of a flexible one at edges are at first allowed for by this share of the most.
FIRST_EDGE_ERROR = 0.3
# The race's frames bear at least this share of a background's charge. With less, a background
# would pay off by fitting their noise.
LEAST_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Candidate:
    """A typical `spot`, the `blobs` that suggest it with their `votes`, and its background."""

    spot: TypicalSpot
    blobs: RoundBlobs
    votes: float
    structure: Structure | None = None
    is_stiff: bool = False

    def first_view(
        self, sample: Sample, structure: Structure | None, inflation: float, given: Calibration
    ) -> MovieView:
        """`sample` with a first background that has this `structure`, under that `inflation`."""
        closest = STIFF_KNOTS * self.spot.sigma if self.is_stiff else closest_knots(self.spot.sigma)
        background = first_background(sample, closest, structure, given)
        if self.is_stiff:
            background = under_the_spots(background, sample, self.spot, inflation)
        else:
            edge_error = FIRST_EDGE_ERROR * most_edge_error(self.spot.sigma)
            background = with_edge_error(background, edge_error)
        return MovieView(sample, background)


@dataclass(frozen=True, eq=False)
class Start:
    """The `winner`, its `appearance` by then, and its `view` of a part of the `sample`."""

    winner: Candidate
    appearance: Appearance
    view: MovieView
    sample: Sample

    def first_view(
        self, sample: Sample, structure: Structure | None, given: Calibration
    ) -> MovieView:
        """Where the rounds on a movie's `sample` begin. Of large frames, a few are enough."""
        part = sample if structure else sample.thinned()
        if sample is self.sample and sample.shape == self.view.sample.shape and not structure:
            return widened(self.view, part)
        inflation = self.appearance.misfit.noise_inflation
        return self.winner.first_view(part, structure, inflation, given)


def choose_start(sample: Sample, given: Calibration) -> Start:
    """Run the race on a small part of `sample`."""
    candidates = _candidates(sample, given)
    rows, square = _course(sample, candidates)
    share = max(len(rows) / len(sample.frames), LEAST_SHARE)
    part = sample.take(rows, *square)
    camera = first_camera(part, given)
    fits = {}
    for candidate in candidates:
        misfit = first_misfit(sample, candidate.spot, given)
        appearance = Appearance(candidate.spot, camera, misfit, settled(ALIKE, given))
        structure = candidate.structure and candidate.structure.cut(0, *square)
        variants = (candidate, replace(candidate, is_stiff=True))
        views = [one.first_view(part, structure, misfit.noise_inflation, given) for one in variants]
        flexible, stiff = (view.background for view in views)
        fits[candidate] = MovieFit(appearance, (views[0],))
        is_apart = abs(stiff.level - flexible.level) > APART * part.noise_sd
        if is_apart or (flexible.glow and flexible.glow.roughness is not None):
            fits[variants[1]] = MovieFit(appearance, (views[1],))
    for turn, survivors in enumerate(SURVIVORS):
        results = {one: scored(fit, share) for one, fit in fits.items()}
        leaders = _leaders(results)[:survivors]
        fits = {one: refit(*results[one], given, Phase.RACE) for one in leaders}
        if len(fits) == 1 and turn > 0:
            break
    winner = leaders[0]
    fit = fits[winner]
    return Start(winner, fit.appearance, fit.views[0], sample)


def _course(sample: Sample, candidates: list[Candidate]) -> tuple[Array, tuple[slice, slice]]:
    """The images of the race, and the rows and columns of its square."""
    blobs = candidates[0].blobs
    per_image = max(len(blobs.z) / (blobs.image.max(initial=0) + 1), 1)
    enough = min(RACE_PIXELS / sample.images[0].size, RACE_SPOTS / per_image)
    rows = spread_rows(len(sample.frames), int(np.clip(enough, *RACE_FRAMES)))
    widest = max(one.spot.sigma for one in candidates)
    area = 2 * RACE_PIXELS / len(rows) / math.prod(sample.shape[:-2])
    side = round(max(math.sqrt(area), RACE_SIGMAS * widest))
    return rows, busiest_square(blobs, sample.shape, side)


def _leaders(results: dict[Candidate, tuple[MovieFit, list[SpotSearch]]]) -> list[Candidate]:
    """The candidates that can still win, by their objectives, with the best first."""
    found = {one: searches[0].found for one, (_, searches) in results.items()}
    values = {one: fit.objectives[-1] for one, (fit, _) in results.items()}
    # A movie is given for its spots. A background can hide those that stand still, and the cell
    # that holds them can pass for one.
    with_spots = [one for one in results if found[one].are_more_than_noise] or list(results)
    with_spots = [one for one in with_spots if not _is_scenery(found[one])] or with_spots
    ranked = sorted(with_spots, key=values.__getitem__, reverse=True)
    leaders = ranked[:1]
    for one in ranked[1:]:
        can_win = values[one] + _possible_gain(*results[one]) > values[ranked[0]]
        if can_win and not any(_is_twin(results[one][0], results[k][0]) for k in leaders):
            leaders.append(one)
    # Until it has its profile, a ringed spot explains less than small ones laid along its ring, and
    # less on the right background than on one that takes the ring. So each kind of spot has a place
    # before any has a second, with a stiff background unless that breeds spots.
    best_of_kind: dict[tuple[bool, float, bool], Candidate] = {}
    for one in leaders:
        kind = (one.spot.dark, one.spot.fwhm, bool(one.structure))
        best = best_of_kind.setdefault(kind, one)
        if one.is_stiff and len(found[one].spots) < BREEDING * len(found[best].spots):
            best_of_kind[kind] = one
    return sorted(
        leaders, key=lambda one: one is not ranked[0] and one not in best_of_kind.values()
    )


def _is_scenery(found: FoundSpots) -> bool:
    """Whether its spots are one object that fills much of the field."""
    sample = found.view.sample
    is_wide = FWHM_PER_SIGMA * found.imaging.psf.sigma > WIDEST_SHARE * min(sample.shape[-2:])
    spots = found.spots["brightness"]
    return is_wide and np.sum(spots > spots.max(initial=0) / 2) < 1.5 * len(sample.frames)


def _possible_gain(fit: MovieFit, searches: list[SpotSearch]) -> float:
    """How far the objective of `fit` may still rise, at a generous guess."""
    if len(fit.objectives) > 1:
        return MOMENTUM * (fit.objectives[-1] - fit.objectives[-2])
    search = searches[0]
    reach = search.imaging.psf.volume(PROFILE_RADII[-1], search.levels.ndim - 1)
    return POSSIBLE_GAIN * reach * float(np.sum(widening(search.spots) ** 2))


def _is_twin(one: MovieFit, other: MovieFit) -> bool:
    """Whether two fits have the same kind of spots on the same kind of background."""
    first, second = (fit.views[0].background for fit in (one, other))
    structures = [bool(part.glow and part.glow.structure) for part in (first, second)]
    alike = first.spacing == second.spacing and structures[0] == structures[1]
    # Before any round, two such backgrounds may still lie at different levels.
    return len(one.objectives) > 1 and alike and _same(one.appearance.spot, other.appearance.spot)


def _candidates(sample: Sample, given: Calibration) -> list[Candidate]:
    """Those that the blobs suggest, with and without any structure. The likeliest is first."""
    rows = spread_rows(len(sample.frames), max(SURVEY_PIXELS // sample.images[0].size, 1))
    survey = sample.take(rows)
    plain = _hypotheses(survey.filled, survey, given)
    finest = min(plain, key=lambda one: one.spot.fwhm).spot
    first = propose_structure(sample, finest, given)
    if first is None:
        return plain
    detail = np.stack([first.at(frame) for frame in survey.frames])
    structured = [
        replace(one, structure=propose_structure(sample, one.spot, given, first.knots))
        for one in _hypotheses(survey.filled - detail, survey, given)[:3]
    ]
    return structured if given.structure else structured + plain


def _hypotheses(images: Array, survey: Sample, given: Calibration) -> list[Candidate]:
    """A candidate for the strongest blobs, and for each polarity and scale that many have."""
    found = find_round_blobs(images, survey.seen, survey.noise_sd)
    populous = []
    strongest = []
    for dark in (False, True) if given.dark is None else (given.dark,):
        blobs = found[dark]
        # Noise has many peaks just over the threshold.
        votes = np.minimum((blobs.z - LEAST_Z) / LEAST_Z, 1)
        for scale in _popular_scales(blobs.scale, votes):
            populous.append(_candidate(images, dark, blobs, scale, votes, given))
        energies = votes * blobs.z**2
        scale = int(np.bincount(blobs.scale, energies, minlength=1).argmax())
        strongest.append(_candidate(images, dark, blobs, scale, energies, given))
    populous.sort(key=lambda one: -one.votes)
    kept = [max(strongest, key=lambda one: one.votes)]
    for one in populous:
        is_new = not any(_same(one.spot, other.spot) for other in kept)
        if is_new and one.votes > LEAST_VOTES * populous[0].votes:
            kept.append(one)
    return sorted(kept[:MOST_CANDIDATES], key=lambda one: -len(one.blobs.z))


def _candidate(
    images: Array, dark: bool, blobs: RoundBlobs, scale: int, votes: Array, given: Calibration
) -> Candidate:
    """That of the `blobs` near this `scale`, each of which has so many `votes`."""
    near = abs(blobs.scale - scale) <= 1
    total = float(votes[near].sum())
    sigma = float(sigma_of(votes[near] @ blobs.scale[near] / total)) if total else 1.0
    spot = TypicalSpot(dark, FWHM_PER_SIGMA * sigma)
    if images.ndim > 3:
        axial_sigma = axial_sigma_of(images, blobs.take(near), sigma, dark)
        spot = replace(spot, axial_fwhm=FWHM_PER_SIGMA * axial_sigma)
    return Candidate(settled(spot, given), blobs.take(near), total)


def _popular_scales(scales: Array, weights: Array) -> Array:
    """The scales at which the smoothed histogram of blobs has a peak, or 0 if it is empty."""
    votes = np.convolve(np.bincount(scales, weights, minlength=1), [1, 2, 1])
    votes[[0, -1]] = -1
    return np.flatnonzero((votes[1:-1] > votes[:-2]) & (votes[1:-1] >= votes[2:]))


def _same(one: TypicalSpot, other: TypicalSpot) -> bool:
    return one.dark == other.dark and 1 / SAME_SCALE < one.fwhm / other.fwhm < SAME_SCALE
