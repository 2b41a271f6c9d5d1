"""Dark spells that last: a second stage, which joins the ends of tracks to later starts.

A track ends because its target dies, or with probability q because it goes dark. It then stays dark
for d frames, with probability f(d). A start is such a return, or a birth of intensity b · λ, where
λ alone would explain all starts. Against the model without dark spells (q = 0, b = 1),

    log likelihood ratio = Σ log(1 - q F) + n (log b - b + 1) + log Σ Π odds
                          ends                                  joins

    odds = q f(d) p(start | end, d) / ((1 - q F) b λ)

for n starts, where F is the probability that a spell would end while it is sought. The joins are
summed out by belief propagation, and q, f and b are fitted by expectation-maximisation.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import gammaln

from trackbench.calibration.selection import charge, penalised
from trackbench.calibration.tables.table import Table
from trackbench.data import MISSED, Detections, Estimate, Observations, Tracks
from trackbench.inference.assignment import best_matching
from trackbench.inference.matchings import MOST_SWEEPS, log_total_odds, pairs_of, propagate
from trackbench.inference.returns import Returns, distance_to_edge, possible_returns
from trackbench.models.scales import step_sd
from trackbench.support.arrays import Array

# No longer dark spell is sought, in frames.
_LONGEST = 100
# The mean lengths that dark spells may have, in frames.
_OFF_TIMES = np.geomspace(1.5, _LONGEST / 2, 37)
# A spell passes through this many dark states in turn. With one, its length is geometric.
_STAGES = (1, 2, 4, 8)
# They are q, the off time and the stages. b takes the place of the rate of starts.
_N_PARAMETERS = 3
# The values of q from which the fit may start.
_FIRST_SHARES = (0.1, 0.4, 0.8)
# The prior, as if one more target had died and one more been born.
_PRIOR_EVENTS = 1.0
# Expectation-maximisation takes at most this many rounds.
_MOST_ROUNDS = 40
# It has converged once a round gains less than this share of a parameter's charge.
_CONVERGED = 0.01
# Targets enter and leave the field within this many standard deviations of a step from its edge.
_EDGE_STEPS = 3.0
# A clump is measured out to each of these neighbours, for it may hold few targets or many.
_NEIGHBOURS = np.array([1, 3])
# No position is taken to be surer than this share of a step.
_LEAST_ERROR = 0.1
# A join is made if it is more likely true than not.
_LEAST_PROBABILITY = 0.5


def _length_distributions() -> tuple[Array, Array]:
    """The mean (laws,) of each negative binomial law of d, and its f (laws, lengths from 0)."""
    means, stages = np.array(list(product(_OFF_TIMES, _STAGES))).T[..., None]
    extra = np.arange(_LONGEST)
    ending = stages / (stages + means - 1)
    ways = gammaln(extra + stages) - gammaln(stages) - gammaln(extra + 1)
    lengths = np.exp(ways + stages * np.log(ending) + extra * np.log1p(-ending))
    return means[:, 0], np.pad(lengths, ((0, 0), (1, 0)))


_MEANS, _LENGTHS = _length_distributions()
_ENDED = _LENGTHS.cumsum(axis=1)


class DarkSpells(NamedTuple):
    """The `share` q of ends that go dark, the index of their lengths' `law`, and `births` b."""

    share: float
    law: int
    births: float


class PossibleJoins(NamedTuple):
    """The `returns` among `n_starts`, each with the `ratio` of its density to λ.

    A return `at_edge` may be that of a target that has left the field and come back.
    """

    returns: Returns
    ratio: Array
    n_starts: int
    at_edge: Array

    def weigh(self, spells: DarkSpells) -> tuple[float, Array]:
        """The log likelihood ratio of these `spells`, and the probability of each return."""
        returns = self.returns
        unseen = 1 - spells.share * _ENDED[spells.law, returns.horizon]
        returning = spells.share * _LENGTHS[spells.law, returns.dark] / unseen[returns.end]
        pairs = pairs_of(returns.end, returns.start, returning * self.ratio / spells.births)
        of_ends = np.zeros(len(unseen))
        of_starts = np.zeros(self.n_starts)
        propagate(pairs, of_ends, of_starts, MOST_SWEEPS)
        of_births = self.n_starts * (math.log(spells.births) - spells.births + 1)
        total = np.log(unseen).sum() + of_births + log_total_odds(pairs, of_ends, of_starts)
        return float(total), pairs["odds"] * pairs["to_tail"] / (1 + of_ends[returns.end])

    def refit(self, spells: DarkSpells, probability: Array) -> DarkSpells:
        """The likeliest spells, if each return has this `probability`."""
        returns = self.returns
        n_joins = probability.sum()
        alone = 1 - np.bincount(returns.end, probability, len(returns.horizon))
        by_horizon = np.bincount(returns.horizon, alone, _LONGEST + 1)
        by_length = np.bincount(returns.dark, probability, _LONGEST + 1)
        of_lengths = np.log(_LENGTHS[:, 1:]) @ by_length[1:]
        law = int(np.argmax(of_lengths + np.log1p(-spells.share * _ENDED) @ by_horizon))
        still_dark = spells.share * (1 - _ENDED[law]) / (1 - spells.share * _ENDED[law])
        share = (n_joins + still_dark @ by_horizon) / (len(alone) + _PRIOR_EVENTS)
        births = 1 - n_joins / (self.n_starts + _PRIOR_EVENTS)
        return DarkSpells(float(share), law, float(births))

    def first_guess(self) -> DarkSpells | None:
        """The best spells if ends did not compete for starts, or None if they explain nothing."""
        returns = self.returns
        shape = len(returns.horizon), _LONGEST + 1
        ratios = csr_array((self.ratio, (returns.end, returns.dark)), shape)
        excess = ratios @ _LENGTHS.T - _ENDED.T[returns.horizon]
        gains = np.array([np.log1p(share * excess).sum(axis=0) for share in _FIRST_SHARES])
        share, law = np.unravel_index(np.argmax(gains), gains.shape)
        if gains.max() < charge(len(returns.horizon)):
            return None
        return DarkSpells(_FIRST_SHARES[share], int(law), 1.0)

    def inside(self) -> Self:
        """Without the returns at the edge."""
        return self._replace(ratio=np.where(self.at_edge, 0.0, self.ratio))

    def learn(self) -> tuple[DarkSpells, Array] | None:
        """The spells and each return's probability, or None if the objective favours no spells."""
        spells = self.first_guess()
        if spells is None:
            return None
        n_ends = len(self.returns.horizon)
        score, probability = self.weigh(spells)
        for _ in range(_MOST_ROUNDS):
            last_score = score
            spells = self.refit(spells, probability)
            score, probability = self.weigh(spells)
            if score < last_score + _CONVERGED * charge(n_ends):
                break
        return (spells, probability) if penalised(score, _N_PARAMETERS, n_ends) > 0 else None


class _Pieces(NamedTuple):
    """The measured `points` of some tracks, which are these `rows` of them.

    `ends` and `starts` index the points, and leave out those that no dark spell could adjoin.
    """

    points: Tracks
    rows: Array
    ends: Array
    starts: Array

    @classmethod
    def of(cls, tracks: Tracks, n_frames: int) -> Self:
        rows = np.flatnonzero(tracks.columns.get("detection", np.zeros(len(tracks))) != MISSED)
        points = tracks.take(rows)
        earlier, later = points.links()
        ends = np.setdiff1d(np.flatnonzero(points.frame < n_frames - 2), earlier)
        starts = np.setdiff1d(np.flatnonzero(points.frame > 1), later)
        return cls(points, rows, ends, starts)

    def candidates(self, seen: Observations, longest: int) -> PossibleJoins:
        points = self.points
        model = seen.model
        table = Table(
            Detections(frame=points.frame, position=points.position),
            model.region,
            np.ones(seen.n_frames),
            np.zeros(seen.n_frames, bool),
        )
        step = step_sd(model, seen.n_frames, 0.0)
        stated = [
            points.columns[name] for name in ("position_sd", "x_sd") if name in points.columns
        ]
        error = max([float(np.nan_to_num(np.median(one))) for one in stated], default=0.0)
        error = max(error, _LEAST_ERROR * step) or table.spacing / len(points)
        horizon = np.minimum(seen.n_frames - 2 - points.frame[self.ends], longest)
        widest = table.spacing / 2
        returns = possible_returns(points, self.ends, self.starts, model, horizon, error, widest)
        margin = min(_EDGE_STEPS * step, widest)
        ratio = returns.density / _start_intensity(table, self.starts, margin)[returns.start]
        return PossibleJoins(returns, ratio, len(self.starts), returns.clearance < margin)


def _clump_density(table: Table, rows: Array) -> Array:
    """The probability density of targets about these `rows`, by the others in the same frame.

    None of those can be the same target, so a clump shows in it and a return does not.
    """
    points = table.points
    n_axes = table.region.n_axes
    apart = float(np.linalg.norm(table.sides))
    places = np.column_stack([points.position, 2 * apart * points.frame])
    radius = KDTree(places).query(places[rows], 1 + _NEIGHBOURS, distance_upper_bound=apart)[0]
    ball = math.pi ** (n_axes / 2) / math.gamma(n_axes / 2 + 1) * radius**n_axes
    volume = np.maximum(
        ball * table.counts[points.frame[rows], None], np.finfo(float).eps * apart**n_axes
    )
    # The odds divide by this density, and so it is its reciprocal that is unbiased.
    return np.asarray(np.max(_NEIGHBOURS / volume, axis=1))


def _start_intensity(table: Table, starts: Array, margin: float) -> Array:
    """λ at each of the rows `starts`: the starts that are expected a frame and a unit of volume.

    It is higher where targets crowd, in a frame in which many others start, and within a `margin`
    of the edge if they enter there. Otherwise these would pass for returns.
    """
    points = table.points
    others = np.bincount(points.frame[starts])[points.frame[starts]] - 1
    per_frame = np.maximum(others, len(starts) / table.n_frames)
    at_edge = distance_to_edge(table.region, points.position) < margin
    entering = max(at_edge[starts].sum() / len(starts) * len(points) / max(at_edge.sum(), 1), 1.0)
    density = np.maximum(table.density[starts], _clump_density(table, starts))
    return np.asarray(per_frame * density * np.where(at_edge[starts], entering, 1.0))


def join_dark_spells(estimate: Estimate, seen: Observations, max_gap: int | None) -> Estimate:
    """`estimate` with its tracks joined across dark spells, if the objective favours such spells.

    Args:
        estimate: Tracks in order of frame, with a `link_probability`.
        seen: What the tracker was given.
        max_gap: The most frames that a link may span, if there is a limit.

    Returns:
        Tracks that have no rows in their dark spells, with `on_time`, `off_time` and `dark_spells`
        in the summary. Or else `estimate` itself.
    """
    pieces = _Pieces.of(estimate.tracks, seen.n_frames)
    if not len(pieces.ends) or not len(pieces.starts):
        return estimate
    candidates = pieces.candidates(seen, min(max_gap - 1, _LONGEST) if max_gap else _LONGEST)
    # Only the returns far from the edge show that targets go dark.
    learned = candidates.inside().learn() and candidates.learn()
    if learned is None:
        return estimate
    spells, probability = learned
    returns = candidates.returns
    chosen = best_matching(returns.end, returns.start, probability - _LEAST_PROBABILITY)
    ends = pieces.rows[pieces.ends[returns.end[chosen]]]
    starts = pieces.rows[pieces.starts[returns.start[chosen]]]
    summary = {
        "on_time": len(pieces.points) / (spells.share * len(pieces.ends)),
        "off_time": float(_MEANS[spells.law]),
        "dark_spells": float(len(chosen)),
    }
    tracks = _joined(estimate.tracks, ends, starts, probability[chosen])
    return replace(estimate, tracks=tracks, summary={**estimate.summary, **summary})


def _joined(tracks: Tracks, ends: Array, starts: Array, probability: Array) -> Tracks:
    """With links of this `probability` from the rows `ends` to `starts`, and no rows between."""
    ids, piece = np.unique(tracks.track_id, return_inverse=True)
    head = np.arange(len(ids))
    for join in np.argsort(tracks.frame[starts]):
        head[piece[starts[join]]] = head[piece[ends[join]]]
    first = np.zeros(len(ids), np.int64)
    first[piece[starts]] = tracks.frame[starts]
    last = np.full(len(ids), tracks.frame.max())
    last[piece[ends]] = tracks.frame[ends]
    stated = tracks.columns["link_probability"].copy()
    stated[starts] = probability
    track_id = np.unique(head, return_inverse=True)[1][piece]
    joined = replace(
        tracks, track_id=track_id, columns={**tracks.columns, "link_probability": stated}
    )
    joined = joined.take((first[piece] <= tracks.frame) & (tracks.frame <= last[piece]))
    return joined.take(np.lexsort((joined.track_id, joined.frame)))
