"""The expected numbers of right links, and of true links, that link F1 is made of.

    F1 = 2 · right / (reported + true)

A link is judged twice: by its tracker's posterior, and by the `second_opinion`. The true links
are all that the second opinion finds likely, and those of targets that were never seen.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammainc, logit

from trackbench.assessment.points import NO_ROW, LinkedPoints, measured_rows
from trackbench.assessment.second_opinion import SecondOpinion
from trackbench.data import AXES, Tracks
from trackbench.models.model import Region
from trackbench.support.arrays import Array

# Misfits of the model at which the weights are given, on a scale where 1 is a complaint.
MISFITS = (0.65, 1.0, 2.0)
# The weights of the stated and of the second opinion's log odds, from a logistic regression on
# seeds below 100. Both opinions rest on the same data, so the weights sum to less than 1.
# `python -m benchmarks.refit_assessment weights` fits them again.
STATED_WEIGHTS = (0.82, 0.3, 0.05)
SECOND_WEIGHTS = (0.12, 0.35, 0.6)
# It is a misfit of 1 too if the tracker is this much surer of its links than the second opinion.
MOST_DISSENT = 0.1
# No opinion counts as surer than this.
SUREST = 0.997
# Beyond the sample, a link has the mean probability of those in its bin of stated probability.
_BINS = np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])


class JudgedLinks(NamedTuple):
    """The tracks' links among some points, each under its later `row` of the tracks.

    `span` is the frames that it covers, and `second` its probability in the second opinion.
    """

    row: Array
    span: Array
    second: Array


def judged_links(points: LinkedPoints, opinion: SecondOpinion) -> JudgedLinks:
    """A link across a gap stands if neither end has a partner in the frame beside it."""
    following, count = points.following, len(points.frame)
    tail = np.flatnonzero(following != NO_ROW)
    head, (out, into) = following[tail], opinion.linked(count)
    direct = np.bincount(opinion.tail[opinion.held], opinion.probability[opinion.held], count)
    span = points.frame[head] - points.frame[tail]
    second = np.where(span == 1, direct[tail], (1 - out[tail]) * (1 - into[head]))
    return JudgedLinks(points.row[head], span, second)


def _log_odds(probability: Array) -> Array:
    return np.asarray(logit(np.clip(probability, 1 - SUREST, SUREST)))


def pooling_terms(stated: Array, second: Array, misfit: float) -> Array:
    """What the weights multiply to give each link's pooled log odds.

    Args:
        stated: The tracker's probability of each link, or NaN.
        second: The second opinion's.
        misfit: That of the motion model. The weights are interpolated between the `MISFITS`.

    Returns:
        A row for each link, with a column for each of `STATED_WEIGHTS` and then `SECOND_WEIGHTS`.
    """
    is_stated = np.isfinite(stated)
    dissent = np.sum((stated - second)[is_stated]) / max(is_stated.sum(), 1)
    misfit = max(misfit, dissent / MOST_DISSENT)
    shares = [np.interp(misfit, MISFITS, knot) for knot in np.eye(len(MISFITS))]
    return np.hstack([np.outer(_log_odds(opinion), shares) for opinion in (stated, second)])


def pooled(stated: Array, second: Array, misfit: float) -> Array:
    """One probability from the two, given the motion model's `misfit`. `stated` may be NaN."""
    both = pooling_terms(stated, second, misfit) @ [*STATED_WEIGHTS, *SECOND_WEIGHTS]
    alone = SECOND_WEIGHTS[-1] * _log_odds(second)
    return np.asarray(expit(np.where(np.isfinite(stated), both, alone)))


def link_probabilities(tracks: Tracks, links: JudgedLinks, misfit: float) -> Array:
    """For each row, that of the link into it, or across it in a gap. NaN where there is none."""
    stated = tracks.columns.get("link_probability", np.full(len(tracks), np.nan))
    bins, own = np.digitize(stated, _BINS), pooled(stated[links.row], links.second, misfit)
    totals, counts = (np.bincount(bins[links.row], w, len(_BINS) + 1) for w in (own, None))
    usual = np.where(counts[bins] > 0, (totals / np.maximum(counts, 1))[bins], stated)
    usual[links.row] = own

    order, measured = np.lexsort((tracks.frame, tracks.track_id)), measured_rows(tracks)
    rows = np.flatnonzero(measured)
    is_linked = np.zeros(len(tracks), bool)
    is_linked[rows[tracks.take(rows).links()[1]]] = True
    places = np.where(measured[order], np.arange(len(order)), len(order) - 1)
    upcoming = order[np.minimum.accumulate(places[::-1])[::-1]]
    probability = np.empty(len(tracks))
    probability[order] = np.where(is_linked[upcoming], usual[upcoming], np.nan)
    return probability


def chance_in_place(tracks: Tracks, region: Region, gate: float) -> Array:
    """That each row is in view and within the `gate` of its target, if it has the right one."""
    names = [f"{axis}_sd" for axis in AXES[: region.n_axes]] + ["position_sd"]
    errors = [tracks.columns[name] ** 2 for name in names if name in tracks.columns]
    variance = np.nan_to_num(np.mean(errors, axis=0)) if errors else np.zeros(len(tracks))
    with np.errstate(divide="ignore"):
        within = gammainc(region.n_axes / 2, gate**2 / (2 * variance))
    return np.asarray(within * (measured_rows(tracks) | region.contains(tracks.position)))


def real_points(
    points: LinkedPoints, opinion: SecondOpinion, probability: Array
) -> tuple[float, float]:
    """The points of targets in the tracks and outside them, each over the points in the tracks.

    A point is a target's if it has a true link, whether or not the tracks hold that one.
    `probability` is that of the link into each row of the tracks.
    """
    by_row = np.append(np.nan_to_num(probability), 0.0)
    out, into = opinion.linked(len(points.frame))
    out = np.maximum(out, by_row[points.next_row])
    into = np.maximum(into, by_row[points.row])
    in_tracks = points.row != NO_ROW
    count = max(int(in_tracks.sum()), 1)
    # A point that the tracker refused has to be vouched for on both sides.
    unused = (out * into)[~in_tracks]
    real = (1 - (1 - out) * (1 - into))[in_tracks]
    return float(real.sum() / count), float(unused.sum() / count)
