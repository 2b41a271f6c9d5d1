"""The search for the model with the highest objective: several starts, then rivals part by part."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trackbench.calibration.modes import Mode, OwnMotion
from trackbench.calibration.selection import charge
from trackbench.calibration.tables import offers
from trackbench.calibration.tables.blind import blind_in, empty_runs
from trackbench.calibration.tables.fit import Fit, Recording, Scored
from trackbench.calibration.tables.learning import Learner
from trackbench.calibration.tables.registration import voted_links
from trackbench.calibration.tables.shared import fit_shared
from trackbench.calibration.tables.starts import first_candidates
from trackbench.calibration.tables.table import SAMPLE_ROWS, Table
from trackbench.support.progress import progress

_LOG = logging.getLogger(__name__)

Offer = Callable[[Learner, Scored], Iterable[Scored]]

# Parts that can explain what looks like a mode come before the modes, and simpler models last.
_OFFERS: tuple[Offer, ...] = (
    offers.with_shared_motion,
    offers.with_other_blind_frames,
    offers.with_feature,
    offers.with_another_mode,
    offers.with_less_shared_motion,
    offers.with_simpler_modes,
    offers.with_other_misses,
    offers.with_exact_positions,
)
# What a table may have outside its sample.
_OFFERS_BY_FRAME: tuple[Offer, ...] = (offers.with_lost_frames, offers.with_other_blind_frames)
# No part makes more offers in a row, and no search goes through the parts more often.
_MOST_TURNS = 3
# A sample that shows this many modes is likely to hide a rarer one, so a larger sample is asked.
_MANY_MODES = 3
# A sample is split between tables into at most this many shares.
_MOST_SHARES = 4
# The rounds of a race on whole tables, which starts close to its end.
_ROUNDS_ON_ALL = 2


def learn(tables: Sequence[Table], given: Mapping[str, Any]) -> Scored:
    """The best model that the `tables` have in common, with the values that are `given`.

    It is chosen on a sample of each, and then refitted to all their rows.
    """
    learner = Learner(tables, given)
    recordings = tuple(map(_first_recording, _samples(tables, SAMPLE_ROWS)))
    starts = first_candidates(learner, recordings, learner.step)
    voted = tuple(offers.sharing(learner, one, voted_links(one)) for one in recordings)
    if own_sds := [one.shared.own_sd for one in voted if one.shared]:
        starts += first_candidates(learner, voted, min(own_sds))
    best = _improve(learner, learner.race(starts), _OFFERS)
    n_rows = sum(map(len, tables))
    if best.fit.n_rows < n_rows and len(best.fit.own.modes) >= _MANY_MODES:
        best = extend(learner, best.fit, _samples(tables, 2 * SAMPLE_ROWS))
        best = _improve(learner, best, [offers.with_another_mode])
    return extend(learner, best.fit, tables) if best.fit.n_rows < n_rows else best


def _samples(tables: Sequence[Table], n_rows: int) -> list[Table]:
    """About `n_rows` in all, but of many tables enough for each to show its shared motion."""
    return [table.sample(n_rows // min(len(tables), _MOST_SHARES)) for table in tables]


def extend(learner: Learner, fit: Fit, tables: Sequence[Table]) -> Scored:
    """`fit` refitted to other `tables`, one for each of its own, with what their frames have."""
    pairs = zip(fit.recordings, tables, strict=True)
    recordings = tuple(_recording_like(learner, fit, known, table) for known, table in pairs)
    best = learner.race([learner.score(fit._replace(recordings=recordings))], rounds=_ROUNDS_ON_ALL)
    return _improve(learner, best, _OFFERS_BY_FRAME, rounds=_ROUNDS_ON_ALL)


def _first_recording(table: Table) -> Recording:
    return Recording(table, blind_in(table, empty_runs(table)))


def _recording_like(learner: Learner, fit: Fit, known: Recording, table: Table) -> Recording:
    """A recording of `table`, with shared motion if the `known` one has any."""
    recording = _first_recording(table)
    if not known.shared:
        return recording
    links = voted_links(recording)
    if not links:
        # Until the shared steps are known, they count as a part of each target's random step.
        shared_sd = math.sqrt(np.mean(known.shared.motion.steps**2))
        modes = [Mode(math.hypot(m.step_sd, shared_sd), *m[1:]) for m in fit.own.modes]
        own = OwnMotion(tuple(modes), fit.own.switching)
        links = learner.score(fit._replace(recordings=(recording,), own=own)).links[0]
    kind = "shift" if known.shared.motion.is_shift else learner.given.get("shared_motion")
    return replace(recording, shared=fit_shared(recording, links, kind))


def _improve(learner: Learner, best: Scored, parts: Sequence[Offer], **limits: int) -> Scored:
    """Race each part's offers against the `best` model, until none of them changes it."""
    # Dropping an idle parameter gains one charge, and changes nothing for the other parts.
    worthwhile = 2 * charge(best.fit.n_rows)
    # The parts that have had their turn since the model last gained something worthwhile.
    settled: set[Offer] = set()
    for offer in progress(_MOST_TURNS * [*parts], "Calibrating"):
        for _ in range(_MOST_TURNS):
            if offer in settled:
                break
            before = best.objective
            best = learner.race(list(offer(learner, best)), best, **limits)
            _LOG.info("objective %.1f after %s", best.objective, offer.__name__)
            settled = set() if best.objective > before + worthwhile else settled | {offer}
    return best
