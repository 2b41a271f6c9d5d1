"""The objective of a table's calibration, and the race in which candidate models raise it.

    objective = log p(detections | model) - parameters · charge(rows)

The likelihood has the links summed out (`filtering`), and the shared steps too (`shared`), and lets
lone points come in bursts (`rates`). A candidate climbs by stochastic expectation-maximisation:
links are drawn under it, and it is refitted to them.
"""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from trackbench.calibration.selection import charge, penalised
from trackbench.calibration.tables.beliefs import dynamics_of
from trackbench.calibration.tables.drawing import draw_links
from trackbench.calibration.tables.filtering import Likeness, Origins, filter_table
from trackbench.calibration.tables.fit import Fit, Rates, Recording, Scored
from trackbench.calibration.tables.motion import error_sd, fit_motion
from trackbench.calibration.tables.rates import fit_rates, intensities_of, log_burst_ratio
from trackbench.calibration.tables.table import Table, nearest_step
from trackbench.models.sensor import POSITION_SD, Feature
from trackbench.models.shared_kernels import flow_of
from trackbench.support.arrays import Array

_LOG = logging.getLogger(__name__)

# No length falls under this share of a typical step, or exact data would allow no surprise.
_FINEST = 0.01
# Links are drawn until there are about this many, to keep the noise of the draws out of the fit.
_LINKS_WANTED = 600
# But no more often than this.
_MOST_DRAWS = 20
# A candidate has converged once a round gains less than this share of a parameter's charge.
_CONVERGED = 0.1
# A candidate is dropped if this many more rounds like its last would not take it to the lead.
_HOPE = 4
# The rounds of a race. Few take half as many.
_MOST_ROUNDS = 20


class Learner:
    """Scores and refits the models of some `tables`, but for the values that are `given`."""

    def __init__(self, tables: Sequence[Table], given: Mapping[str, Any], seed: int = 0) -> None:
        self.given = dict(given)
        if all(POSITION_SD in table.points.columns for table in tables):
            self.given["noise_sd"] = 0.0
        per_frame = np.mean([table.per_frame for table in tables])
        shares = Rates(1, 1, 1, 1, 1).scaled(1 / per_frame)._asdict()
        self.given_rates = {name: given[name] * shares[name] for name in shares if name in given}
        steps = [nearest_step(table.points, table.points) for table in tables]
        self.step = float(np.median(steps)) or 1.0
        self.finest = _FINEST * self.step
        self._rng = np.random.default_rng(seed)

    def score(self, fit: Fit) -> Scored:
        """`fit` with its objective, and with links that are drawn under it."""
        passes = [self._filter(fit, recording) for recording in fit.recordings]
        frame_scores, draws, bursts = zip(*passes, strict=True)
        occam = sum(one.shared.occam for one in fit.recordings if one.shared)
        log_likelihood = float(sum(scores.sum() for scores in frame_scores)) - occam
        # Without this, any link would gain in a frame where many targets appear at once.
        in_bursts = max(penalised(sum(bursts), 1, fit.n_rows), 0.0)
        objective = penalised(log_likelihood + in_bursts, fit.n_parameters, fit.n_rows)
        _LOG.debug("objective %.1f: %s, %s, %s", objective, fit.own.modes, fit.noise_sd, fit.rates)
        return Scored(fit, log_likelihood, objective, frame_scores, draws)

    def _filter(self, fit: Fit, recording: Recording) -> tuple[Array, Array, float]:
        """Each frame's log likelihood, draws of the links, and the gain from allowing bursts."""
        table = recording.table
        frame = table.points.frame
        intensities, expected = intensities_of(recording, fit.rates)
        dynamics = dynamics_of(table, fit.own, error_sd(fit.noise_sd, self.finest))
        flow = flow_of(recording.shared.motion if recording.shared else None)
        likeness = _likeness(table, fit.feature)
        origins = Origins.empty(len(table), table.n_frames)
        filter_table(
            table.measurements, table.starts, dynamics, flow, intensities, likeness, origins
        )
        linked = origins.probability[:, 1:].sum(axis=1)
        n_links = linked.sum() * len(fit.recordings)
        draws = [
            draw_links(origins, frame, intensities.end, self._rng)
            for _ in range(min(math.ceil(_LINKS_WANTED / (n_links + 1)), _MOST_DRAWS))
        ]
        all_lone = np.bincount(frame, np.log(intensities.lone), table.n_frames) - expected
        bursts = log_burst_ratio(np.bincount(frame, 1 - linked, table.n_frames), expected)
        return all_lone + origins.log_odds, np.array(draws), bursts

    def refit(self, scored: Scored) -> Scored:
        """One round: the motion and the rates are fitted to the links, and then scored."""
        fit = fit_motion(scored.fit, scored.draws, self.given, self.finest)
        held = {"p_detect": 1.0} if fit.rates.p_detect == 1 else {}
        rates = fit_rates(fit.recordings, scored.draws, fit.rates, held | self.given_rates)
        return self.score(fit._replace(rates=rates))

    def race(
        self, starts: Sequence[Scored], holder: Scored | None = None, rounds: int = _MOST_ROUNDS
    ) -> Scored:
        """The best that any of the `starts` becomes within `rounds`, or a `holder` that is better.

        After each round, at most the more promising half of the candidates go on.
        """
        leader = best_of([*starts, holder] if holder else starts)
        least_gain = _CONVERGED * charge(leader.fit.n_rows)
        runners = [(start, 0.0) for start in starts]
        for _ in range(rounds):
            moved = [(self.refit(old), old, last_gain) for old, last_gain in runners]
            leader = best_of([leader, *(new for new, _, _ in moved)])
            runners = []
            for new, old, last_gain in moved:
                gain = new.objective - old.objective
                # The draws make gains noisy, so one idle round does not end a candidate.
                is_rising = max(gain, min(last_gain, gain + 2 * least_gain)) > least_gain
                if is_rising and new.objective + _HOPE * max(gain, least_gain) > leader.objective:
                    runners.append((new, gain))
            runners.sort(key=lambda runner: -(runner[0].objective + runner[1]))
            runners = runners[: math.ceil(len(moved) / 2)]
            if not runners:
                break
        return leader


def best_of(candidates: Iterable[Scored]) -> Scored:
    return max(candidates, key=lambda candidate: candidate.objective)


def clutter_log_likelihood(tables: Sequence[Table]) -> float:
    """Of the model in which every point is clutter."""
    log_likelihood = 0.0
    for table in tables:
        intensity = len(table) / max(np.sum(~table.blind), 1) * table.density * table.clutter_odds
        log_likelihood += float(np.log(intensity).sum()) - len(table)
    return log_likelihood


def _likeness(table: Table, feature: Feature | None) -> Likeness:
    """The density of a feature's change along a link, over its density in clutter."""
    if feature is None:
        return Likeness(np.empty(0), 1.0)
    change_sd = math.sqrt(feature.step_sd**2 + 2 * feature.noise_sd**2)
    peak = (feature.high - feature.low) / (math.sqrt(2 * math.pi) * change_sd)
    return Likeness(table.points.columns[feature.column] / change_sd, peak)
