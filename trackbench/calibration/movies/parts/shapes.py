"""How spots' shapes differ from one another and from frame to frame, net of measurement error.

Each spot's marks are measured under a loose prior, which is then divided out. They are normal about
the typical spot's, but for the share that are two spots seen as one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from trackbench.calibration.movies.sample import robust_sd
from trackbench.calibration.movies.state import ALIKE, PIXELS_A_SPOT, SpotSearch, settled
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.selection import penalised
from trackbench.inference.spot_pairs import merge_pairs
from trackbench.inference.spot_records import (
    FAINT_EXCESS,
    MERGE_DISTANCE,
    all_marks,
    close_pairs,
    spot_prior,
    spot_records,
    widening,
)
from trackbench.inference.spot_search import THRESHOLD, refit_spots
from trackbench.models.appearance import ShapeSpread
from trackbench.models.spot_kernels import ResidualImage, empty_residual
from trackbench.support.arrays import Array

LOOSE = ShapeSpread(width_sd=0.4, elongation_sd=0.6)
# Enough spots for a spread, and too few.
ENOUGH_SPOTS = 1000
FEWEST_SPOTS = 8
# A spot is measured if it has this z-score, which noise does not reach.
CLEAR_Z = 5.0
# It also needs this many of its sigmas to itself.
ROOM = 1.5
# The variance of each mark over what its own information gives: a width trades off with the light.
COUPLING = np.array([2.0, 1.0, 1.0])
# Two spots that pass for one add this mean and this standard deviation to the three marks.
PAIR_MEAN = np.array([0.12, 0, 0])
PAIR_SD = np.array([0.15, 0.35, 0.35])
# The logarithm of their light is this much higher.
PAIR_LOG_LIGHT = 0.55
# The range of their share of all spots.
PAIR_SHARES = (0.02, 0.3)
# Pixels and neighbours scatter alike spots this much: in log light, and in the three marks.
LEAST_LIGHT_SD = 0.1
LEAST_MARK_SD = np.array([0.05, 0.08, 0.08])
# A mark counts as this many observations: about the pixels that decide it.
PIXELS_A_MARK = 8
# Where spots have marks, each may vary at least this much, and none is quite fixed in time.
SLIGHT_SPREAD = 0.03
MOST_PERSISTENCE = 0.98
BLURS_TO_TRY = np.geomspace(0.01, 0.5, 35)
# A spot is linked to the nearest in the next frame if the second is this many times as far.
UNRIVALLED = 1.5
_SCORING_STEPS = 12


class Marks(NamedTuple):
    """Unbiased `values` (N, 3) with errors of this `variance`, and the probability of a `pair`."""

    values: Array
    variance: Array
    pair: Array

    def take(self, rows: Array) -> "Marks":
        return Marks(*(column[rows] for column in self))


class MeasuredShapes(NamedTuple):
    """`spots` with loosely fitted marks on their `residual`, and the `marks` of the clear ones.

    Of those, the rows `earlier` plainly become the rows `later`, by these `steps` (M, 2).
    """

    spots: Array
    residual: ResidualImage
    marks: Marks
    earlier: Array
    later: Array
    steps: Array


class MarkFit(NamedTuple):
    """The `mean` log width, and the standard deviations (3,) of the marks."""

    mean: float
    sd: Array
    log_likelihood: float


class ShapeFit(NamedTuple):
    """A `spread` about the spot at rest, whose mark is `mean_log_width`. `step_sd` blurs it."""

    spread: ShapeSpread
    mean_log_width: float = 0.0
    step_sd: float = 0.0


def measure_shapes(search: SpotSearch) -> MeasuredShapes:
    """The shapes of the spots in enough of the images, from the middle of the sample."""
    spots = search.spots
    n_images = len(search.levels)
    n_axes = spots["position"].shape[1]
    count = min(max(math.ceil(ENOUGH_SPOTS * n_images / max(len(spots), 1)), 2), n_images)
    first = (n_images - count) // 2
    some = slice(first, first + count)
    spots = spots[(spots["image"] >= first) & (spots["image"] < some.stop)]
    loose = replace(search.imaging, shapes=LOOSE)
    residual = empty_residual(loose, search.residual.excess[some], search.residual.variance[some])
    prior = spot_prior(loose, n_axes)._replace(tails=0.0)
    spots = spot_records(
        spots["image"] - first, spots["position"], spots["brightness"], all_marks(spots)
    )
    spots = merge_pairs(residual, refit_spots(residual, spots, prior, THRESHOLD), prior, THRESHOLD)
    spots = refit_spots(residual, spots, prior, THRESHOLD)

    sigma = loose.psf.sigma * widening(spots)
    loose_precision = prior.sd[n_axes + 1 :] ** -2
    precision = np.maximum(spots["marks_sd"] ** -2 - loose_precision, 1e-6) / COUPLING
    clear = (spots["z"] > CLEAR_Z) & (precision > loose_precision).all(axis=1)
    clear[close_pairs(residual, spots, ROOM * sigma)] = False
    last_pixel = np.subtract(residual.excess.shape[:0:-1], 1)
    to_edge = np.minimum(spots["position"], last_pixel - spots["position"])
    clear &= to_edge[:, :2].min(axis=1) > sigma
    covered = loose.psf.volume(MERGE_DISTANCE, n_axes) * np.sum(widening(spots) ** 2)
    covered /= max(np.count_nonzero(residual.counted), 1)
    marks = Marks(
        values=all_marks(spots) * (1 + loose_precision / precision),
        variance=(1 + FAINT_EXCESS / spots["z"][:, None] ** 2) / precision,
        pair=_pair_probability(spots["brightness"], min(PAIR_SHARES[0] + covered, PAIR_SHARES[1])),
    )
    earlier, later = _sure_links(spots, search.view.sample.frames[some], clear)
    steps = spots["position"][later, :2] - spots["position"][earlier, :2]
    row = np.cumsum(clear) - 1
    return MeasuredShapes(spots, residual, marks.take(clear), row[earlier], row[later], steps)


def _pair_probability(brightness: Array, share: float) -> Array:
    """Each spot's probability to be two, if that `share` are: two have more light than one."""
    if len(brightness) < FEWEST_SPOTS:
        return np.full(len(brightness), share)
    light = np.log(brightness / np.median(brightness))
    sd = math.hypot(robust_sd(light), LEAST_LIGHT_SD)
    # Light beyond that of two is of one large spot, as likely as not.
    light = np.where(light < 2 * PAIR_LOG_LIGHT + sd, light, 0.0)
    odds = logit(share) + (light**2 - (light - PAIR_LOG_LIGHT) ** 2) / (2 * sd**2)
    return np.clip(expit(odds), PAIR_SHARES[0] / 2, 1 - PAIR_SHARES[0])


def _sure_links(spots: Array, frames: Array, clear: Array) -> tuple[Array, Array]:
    """The rows of `clear` spots, and of the clear ones that they plainly become a frame later."""
    if len(spots) < FEWEST_SPOTS:
        return np.empty(0, int), np.empty(0, int)
    spacing = 4.0 * (1 + np.ptp(spots["position"], axis=0).sum())
    places = np.column_stack([spots["position"], spacing * frames[spots["image"]]])
    tree = KDTree(places)
    onward = spacing * np.eye(places.shape[1])[-1]
    ahead, later = tree.query(places + onward, 2)
    behind, earlier = tree.query(places - onward, 2)
    later = later[:, 0]
    sure = (earlier[later, 0] == np.arange(len(spots))) & (ahead[:, 0] < spacing / 2)
    sure &= UNRIVALLED * ahead[:, 0] < np.minimum(ahead[:, 1], behind[later, 1])
    sure &= clear & clear[later]
    return np.flatnonzero(sure), later[sure]


def _fit_marks(marks: Marks, n_free: int = 3, least_sd: Array = LEAST_MARK_SD) -> MarkFit:
    """Maximum likelihood, by Fisher scoring. All but the first `n_free` marks have `least_sd`."""
    mean = float(np.median(marks.values[:, 0]))
    is_free = np.arange(3) < n_free
    spread = np.maximum(marks.values.var(axis=0) * is_free, least_sd**2)
    for _ in range(_SCORING_STEPS):
        # Each spot as a single one, and as a pair: (2, N, 3).
        apart = marks.values - [mean, 0, 0] - np.array([0 * PAIR_MEAN, PAIR_MEAN])[:, None]
        variance = marks.variance + spread + np.array([0 * PAIR_SD, PAIR_SD**2])[:, None]
        terms = np.log([1 - marks.pair, marks.pair])
        terms -= np.sum(apart**2 / variance + np.log(variance), axis=2) / 2
        log_likelihood = np.logaddexp(*terms)
        weights = np.exp(terms - log_likelihood)[..., None] / variance
        mean += float(np.sum(weights * apart, (0, 1))[0] / weights.sum((0, 1))[0])
        score = np.sum(weights * (apart**2 / variance - 1), (0, 1))
        information = np.sum(weights / variance, (0, 1))
        # The two marks of elongation share one spread.
        step = np.array([score[0] / information[0], *[score[1:].sum() / information[1:].sum()] * 2])
        spread = np.clip(spread + step * is_free, least_sd**2, 1.0)
    return MarkFit(mean, np.sqrt(spread), float(log_likelihood.sum()))


def _best_spread(marks: Marks) -> tuple[MarkFit, int]:
    """The fit that wins, and how many marks it frees: 0, 1 or 3."""
    fits = {n_free: _fit_marks(marks, n_free) for n_free in (0, 1, 3)}
    count = PIXELS_A_MARK * len(marks.pair)
    n_free = max(fits, key=lambda n: penalised(fits[n].log_likelihood, min(n, 2), count))
    if n_free == 1:
        # Spots that have a width of their own are fitted one by one anyway, so more costs little.
        score = penalised(fits[3].log_likelihood, 1, len(marks.pair))
        n_free = 3 if score > fits[1].log_likelihood else 1
    return fits[n_free], n_free


def fit_shapes(measured: Sequence[MeasuredShapes], given: Calibration) -> ShapeFit:
    """The spread of shapes that pays best, from the spots `measured` in one or more movies."""
    marks = Marks(*map(np.concatenate, zip(*(one.marks for one in measured), strict=True)))
    if len(marks.pair) < FEWEST_SPOTS:
        return ShapeFit(settled(ALIKE, given))
    firsts = np.cumsum([0, *(len(one.marks.pair) for one in measured)])
    earlier = np.concatenate([one.earlier + k for one, k in zip(measured, firsts, strict=False)])
    later = np.concatenate([one.later + k for one, k in zip(measured, firsts, strict=False)])
    steps = np.concatenate([one.steps for one in measured])
    best, n_free = _best_spread(marks)
    blur = 0.0
    if len(later) >= FEWEST_SPOTS and given.blur != 0:
        # Blur costs little more where spots have marks anyway.
        count = len(later) * (1 if n_free else PIXELS_A_SPOT)
        sigma = measured[0].residual.sigma
        blur, smear = _fit_blur(marks.take(later), steps, sigma, count, given.blur)
    if blur:
        marks.values[later] -= smear
        best = _fit_marks(marks.take(later), least_sd=np.full(3, SLIGHT_SPREAD))
        n_free = 3
        # A spot's smear is known only where the step into it is.
        known = np.isin(earlier, later)
        earlier = earlier[known]
        later = later[known]
    width_sd, elongation_sd = (best.sd * (np.arange(3) < n_free))[:2].tolist()
    spread = replace(ALIKE, width_sd=width_sd, elongation_sd=elongation_sd, blur=blur)
    if n_free and len(later) >= FEWEST_SPOTS:
        spread = _with_persistence(spread, marks.take(earlier), marks.take(later))
    step_sd = math.sqrt(np.mean(steps**2)) if len(steps) else 0.0
    return ShapeFit(settled(spread, given), best.mean, step_sd)


def _fit_blur(
    marks: Marks, steps: Array, sigma: float, count: int, given: float | None
) -> tuple[float, Array]:
    """The `blur` by which `steps` explain the `marks` best, or 0, and the marks that it adds.

    It is charged as on `count` observations.
    """
    weights = (1 - marks.pair[:, None]) / (marks.variance[:, 1:] + marks.values[:, 1:].var())

    def smear_of(blur: float) -> Array:
        smear = ShapeSpread(blur=blur).smear(steps, sigma)
        at_rest = sigma * math.exp(np.median(marks.values[:, 0] - smear[:, 0]))
        return ShapeSpread(blur=blur).smear(steps, at_rest)

    def misfit(blur: float) -> float:
        return float(np.sum(weights * (marks.values - smear_of(blur))[:, 1:] ** 2))

    blur = given or min(BLURS_TO_TRY.tolist(), key=misfit)
    smear = smear_of(blur)
    if given is None:
        sharp = _fit_marks(marks._replace(values=marks.values - smear))
        # Blur is one parameter, but makes trackers fit all three marks.
        score = penalised(sharp.log_likelihood, 3, count)
        blur *= score > _fit_marks(marks).log_likelihood
    return blur, smear


def _with_persistence(spread: ShapeSpread, before: Marks, after: Marks) -> ShapeSpread:
    """`spread` with each mark's correlation, from how much it changes in a frame."""
    changes = Marks(
        after.values - before.values,
        after.variance + before.variance,
        np.maximum(after.pair, before.pair),
    )
    step_sd = _fit_marks(changes, least_sd=np.zeros(3)).sd[:2]
    sd = np.maximum([spread.width_sd, spread.elongation_sd], SLIGHT_SPREAD)
    width, elongation = np.clip(1 - step_sd**2 / sd**2 / 2, 0, MOST_PERSISTENCE).tolist()
    if not spread.elongation_sd:
        elongation = spread.elongation_persistence
    return replace(spread, width_persistence=width, elongation_persistence=elongation)
