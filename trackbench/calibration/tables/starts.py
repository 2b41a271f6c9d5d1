"""The first candidates: one mode of motion at several scales, among several kinds of population."""

import math
from collections.abc import Iterator
from itertools import product

from trackbench.calibration.modes import Mode, OwnMotion
from trackbench.calibration.tables.fit import Fit, Rates, Recording, Scored
from trackbench.calibration.tables.learning import Learner, best_of, clutter_log_likelihood
from trackbench.calibration.tables.motion import as_given

_POPULATIONS = (
    # Mostly targets, which are mostly seen.
    Rates(0.9, 0.93, 0.1, 0.07, 1.0),
    # Mostly clutter.
    Rates(0.85, 0.97, 0.9, 0.003, 0.1),
    # Half of the detections are missing.
    Rates(0.5, 0.97, 0.1, 0.05, 1.8),
)
# Steps of walks, in steps to the nearest point. In a crowd, that point is often not the next.
_WALK_SCALES = (0.3, 1.0, 2.5)
# Speeds of runs, in the same steps.
_RUN_SCALES = (0.5, 1.0, 2.0, 4.0)
# The share by which a run's velocity changes in a frame.
_TURNS = (0.1, 0.25)
# A start that gains this much a row over clutter has found the targets, so dearer ones are spared.
_PLAIN_GAIN = 0.5


def first_candidates(
    learner: Learner, recordings: tuple[Recording, ...], step: float
) -> list[Scored]:
    """The best walks and runs for these `recordings`, whose steps are about `step` long."""
    tables = [recording.table for recording in recordings]
    plain = clutter_log_likelihood(tables) + _PLAIN_GAIN * sum(map(len, tables))
    found: list[Scored] = []
    for rates in _POPULATIONS:
        for ladder in _ladders(learner, step):
            scored: list[Scored] = []
            for own, noise_sd in ladder:
                noise_sd = learner.given.get("noise_sd", noise_sd)
                fit = Fit(recordings, own, noise_sd, rates._replace(**learner.given_rates))
                scored.append(learner.score(fit))
                # Wider gates cost more, so none is tried well past a plain peak.
                if max(plain, *(s.objective for s in scored[-2:])) < best_of(scored).objective:
                    break
            found.append(best_of(scored))
        if best_of(found).objective > plain:
            break
    return found


def _ladders(learner: Learner, step: float) -> Iterator[list[tuple[OwnMotion, float]]]:
    """Ever faster walks, and runs, each with a position error, as far as the given values allow."""
    given = learner.given
    if "modes" in given:
        yield [(OwnMotion.of(given), share * step) for share in (0.1, 0.5)]
        return
    ladders = []
    if not given.get("velocity_sd"):
        ladders.append([(Mode(scale * step), scale * step / 3) for scale in _WALK_SCALES])
    if given.get("velocity_sd") != 0:
        speeds = [(scale * step, turn) for scale, turn in product(_RUN_SCALES, _TURNS)]
        ladders.append([(Mode(v * t / 4, v, math.sqrt(1 - t**2)), v * t / 2) for v, t in speeds])
    for ladder in ladders:
        yield [(OwnMotion((as_given(mode, given),)), noise_sd) for mode, noise_sd in ladder]
