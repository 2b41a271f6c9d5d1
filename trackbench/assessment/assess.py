"""One verdict on a run's tracks, from what its tracker saw."""

from dataclasses import dataclass

import numpy as np

from trackbench.analysis.fit_check import FitCheck, check_fit
from trackbench.assessment.expectation import (
    JudgedLinks,
    chance_in_place,
    judged_links,
    link_probabilities,
    real_points,
)
from trackbench.assessment.motion_check import MotionCheck, check_motion
from trackbench.assessment.points import linked_points, measured_rows, sampled
from trackbench.assessment.second_opinion import second_opinion
from trackbench.assessment.unseen import limit_of_dimness, too_dim, untracked_links
from trackbench.data import Observations, Tracks
from trackbench.metrics.comparison import ratio
from trackbench.models.model import Model
from trackbench.models.spots import SpotImaging
from trackbench.support.arrays import Array

# Fewer links than this, reported and true together, leave link F1 undefined.
FEWEST_LINKS = 2
# The figures that a run withholds if its fit is not to be believed.
EXPECTED = (
    "expected_link_f1",
    "expected_link_precision",
    "expected_link_recall",
    "expected_false_points",
    "expected_missed_points",
)


@dataclass(frozen=True, eq=False)
class Assessment:
    """Expected numbers of links, of which the tracks have `reported`.

    Of those, `right` are true ones, and `misplaced` would be if their points were nearer to their
    targets. Of the `true` ones, `untracked` belong to spots that the fit check sees, and `dim` to
    spots too faint for that. `clarity` is the second opinion's own mean probability, and
    `link_probability` has a value for each row of the tracks. `judged` are the links that the
    second opinion looked at. `false_points` is the share of the tracks' points that are of no
    target, and `missed_points` that of the targets' points which the tracks lack.
    """

    reported: float
    right: float
    misplaced: float
    true: float
    untracked: float
    dim: float
    clarity: float
    link_probability: Array
    judged: JudgedLinks
    motion: MotionCheck | None
    fit: FitCheck | None
    false_points: float | None
    missed_points: float | None

    @property
    def objection(self) -> str | None:
        """Why the fit to a movie is not to be believed. The run then gives no figure."""
        return self.fit.objection if self.fit else None

    @property
    def link_f1(self) -> float | None:
        total = self.reported + self.true
        return 2 * self.right / total if total >= FEWEST_LINKS and not self.objection else None

    @property
    def metrics(self) -> dict[str, float | None]:
        """Under their keys in metrics.json."""
        if self.objection:
            return dict.fromkeys(EXPECTED)
        if self.link_f1 is None:
            return {"expected_link_f1": None}
        motion = self.motion
        return {
            "expected_link_f1": self.link_f1,
            "expected_link_precision": ratio(self.right, self.reported),
            "expected_link_recall": ratio(self.right, self.true),
            "expected_false_points": self.false_points,
            "expected_missed_points": self.missed_points,
            "step_ratio": motion.step_ratio if motion else None,
            "broken_links": motion.broken if motion else None,
        }


def noise_inflation(model: Model) -> float:
    """The factor by which the model's variance of a pixel exceeds the camera's."""
    from trackbench.calibration.movies.assemble import CalibratedModel

    return (model.calibration.noise_inflation or 1.0) if isinstance(model, CalibratedModel) else 1.0


def fit_of(tracks: Tracks, seen: Observations) -> FitCheck | None:
    """The check of the image, for a movie of spots that is large enough to have one."""
    from trackbench.calibration.movies.sample import SMALLEST_SIDE

    movie, model = seen.movie, seen.model
    if movie is None or not isinstance(model.imaging, SpotImaging):
        return None
    if len(movie) < 2 or min(movie.shape[-2:]) < SMALLEST_SIDE:
        return None
    return check_fit(movie, model.imaging, tracks, noise_inflation(model))


def assess(
    tracks: Tracks, seen: Observations, gate: float, fit: FitCheck | None, algo: str = ""
) -> Assessment:
    """`tracks` have a row in every frame that they span, in the frame numbers of `seen`.

    Links are counted as they are scored: in a movie from each frame to the next, between points
    within `gate` of their targets, and otherwise from each detection to the next. `algo` is the
    tracker's name.
    """
    model, everything = seen.model, linked_points(tracks, seen)
    points = everything.take(sampled(everything))
    opinion, n_sampled = second_opinion(points, model.region.volume), len(points.frame)
    links, in_movie = judged_links(points, opinion), seen.movie is not None
    motion = check_motion(points, opinion, tracks, seen)
    probability = link_probabilities(tracks, links, motion.misfit if motion else 0.0)

    scored = np.flatnonzero(measured_rows(tracks) | in_movie)
    earlier, later = (scored[rows] for rows in tracks.take(scored).links())
    joined = np.nan_to_num(probability[later], nan=0.5)
    in_place = chance_in_place(tracks, model.region, gate) if in_movie else np.ones(len(tracks))
    right = float(joined @ (in_place[earlier] * in_place[later]))

    steps = links.span if in_movie else np.ones(len(links.span))
    likely = opinion.probability.sum() + (steps * links.second)[links.span > 1].sum()
    # The run is so many times the sample, by its links or, where it has none, by its points.
    scale = len(later) / steps.sum() if steps.sum() else len(everything.frame) / max(n_sampled, 1)
    # A wrong link has mostly taken the place of a true one, if only of one across a gap.
    known = max(float(likely * scale), len(later))
    untracked = dim = 0.0
    if fit is not None and isinstance(model.imaging, SpotImaging):
        sigmas = model.imaging.psf.sigmas(model.region.n_axes)
        share = untracked_links(everything, fit, model, sigmas)
        # The model's own search misses what its allowances for misfit hide.
        share = max(share, fit.census.missed if len(tracks) else 0.0)
        # Without any tracks the frames that were checked are all there is to go by.
        untracked = max(known, 1.0) * share / (1 - share)
        limit = limit_of_dimness(seen, model.imaging.psf.sigma, algo)
        faint = too_dim(model.imaging.brightness, fit.brightness_errors, *limit)
        dim = max(known * faint / max(1 - faint, 0.1) - untracked, 0.0)
    real, unused = real_points(points, opinion, probability)
    right_points = real * (1 - fit.unsupported if fit else 1) * in_place.sum()
    true_points = (real + unused) * len(tracks) * (1 + (untracked + dim) / max(known, 1.0))
    return Assessment(
        reported=len(later),
        right=right,
        misplaced=float(joined.sum()) - right,
        true=known + untracked + dim,
        untracked=untracked,
        dim=dim,
        clarity=float(links.second.mean()) if len(links.second) else 1.0,
        link_probability=probability,
        judged=links,
        motion=motion,
        fit=fit,
        false_points=ratio(len(tracks) - right_points, len(tracks)),
        missed_points=ratio(true_points - right_points, true_points) if len(tracks) else 1.0,
    )
