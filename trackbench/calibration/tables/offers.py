"""The rivals of a model, each richer or simpler in one part. Only the objective decides on them.

Each function takes the learner and the best model so far, and yields starts for a race against it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trackbench.calibration.modes import MOST_MODES, Mode, OwnMotion
from trackbench.calibration.selection import charge
from trackbench.calibration.tables.blind import blind_in, empty_runs
from trackbench.calibration.tables.fit import BLIND_RUN_PARAMETERS, Links, Recording, Scored
from trackbench.calibration.tables.learning import Learner, best_of
from trackbench.calibration.tables.motion import as_given
from trackbench.calibration.tables.registration import mended_links
from trackbench.calibration.tables.shared import fit_shared
from trackbench.models.sensor import Feature
from trackbench.support.arrays import Array

# Under this many rows or links, a table says too little to show a feature or to be called noise.
FEW = 50
# The columns that may steer the links.
_FEATURE_COLUMNS = ("size",)
# A new mode starts this many times slower than the slowest, or faster than the fastest.
_MODE_RATIO = 3.5
# The share of the steps that it starts with.
_NEW_SHARE = 0.25
# The persistence that a straight run starts with.
_STRAIGHT = 0.97
# And that of a winding one, beside a run that the model has.
_WINDING = 0.7
# From this p_detect, every target may have been detected.
_NEARLY_ALL = 0.98
# With fewer links, errors may be there although they do not show, and smoothing then helps.
_ENOUGH_TO_TELL = 500


def with_shared_motion(learner: Learner, best: Scored) -> Iterator[Scored]:
    """With the shared motion that the links show, also in the frames that have lost theirs."""
    links = [new or old for new, old in zip(_mended(learner, best), best.links, strict=True)]
    yield from _sharing(learner, best, links)


def with_lost_frames(learner: Learner, best: Scored) -> Iterator[Scored]:
    """The same, but only if some frames have lost their links, which is much quicker to tell."""
    if any(mended := _mended(learner, best)):
        yield from _sharing(
            learner, best, [a or b for a, b in zip(mended, best.links, strict=True)]
        )


def _mended(learner: Learner, best: Scored) -> list[Links | None]:
    kind = learner.given.get("shared_motion")
    return [
        mended_links(one, links, one.shared.own_sd if one.shared else learner.step, kind != "shift")
        if kind != "none"
        else None
        for one, links in zip(best.fit.recordings, best.links, strict=True)
    ]


def sharing(learner: Learner, recording: Recording, links: Links | None) -> Recording:
    """`recording` with the shared motion that these `links` show."""
    kind = learner.given.get("shared_motion")
    return replace(recording, shared=links and fit_shared(recording, links, kind))


def _sharing(learner: Learner, best: Scored, links: list[Links]) -> Iterator[Scored]:
    fit = best.fit
    recordings = tuple(sharing(learner, *both) for both in zip(fit.recordings, links, strict=True))
    own_sds = [one.shared.own_sd for one in recordings if one.shared]
    if not own_sds:
        return
    yield learner.score(fit._replace(recordings=recordings))
    if not any(one.shared for one in fit.recordings) and _is_motion_free(learner):
        # What was taken for a run or a fast mode may have been the shared motion.
        noise_sd = learner.given.get("noise_sd", min(own_sds) / 3)
        own = OwnMotion((Mode(min(own_sds)),))
        yield learner.score(fit._replace(recordings=recordings, own=own, noise_sd=noise_sd))


def with_less_shared_motion(learner: Learner, best: Scored) -> Iterator[Scored]:
    """With none, and with shifts in place of a flow, which may have been the targets' own runs."""
    recordings = best.fit.recordings
    motions = [one.shared.motion for one in recordings if one.shared]
    if not motions or "shared_motion" in learner.given:
        return
    for kind in ["none"] if all(motion.is_shift for motion in motions) else ["none", "shift"]:
        pairs = zip(recordings, best.links, strict=True)
        simpler = tuple(replace(one, shared=fit_shared(one, links, kind)) for one, links in pairs)
        yield learner.score(best.fit._replace(recordings=simpler))


def with_other_blind_frames(learner: Learner, best: Scored) -> Iterator[Scored]:
    """With those runs of empty frames blind that each raise the objective by being so."""
    fit = best.fit
    runs = [empty_runs(one.table) for one in fit.recordings]
    if not any(map(len, runs)):
        return

    def blinded(chosen: list[Array]) -> Scored:
        pairs = zip(fit.recordings, chosen, strict=True)
        recordings = tuple(replace(one, blind=blind_in(one.table, some)) for one, some in pairs)
        return learner.score(fit._replace(recordings=recordings))

    if_blind = blinded(runs).frame_scores
    if_seeing = blinded([some[:0] for some in runs]).frame_scores
    price = BLIND_RUN_PARAMETERS * charge(fit.n_rows)
    yield blinded(
        [
            some[np.add.reduceat(blind - seeing, some[:, 0]) > price]
            for some, blind, seeing in zip(runs, if_blind, if_seeing, strict=True)
        ]
    )


def with_feature(learner: Learner, best: Scored) -> Iterator[Scored]:
    """With a column that changes less along the links than between targets."""
    tables = [one.table.points.columns for one in best.fit.recordings]
    for name in (name for name in _FEATURE_COLUMNS if all(name in table for table in tables)):
        values = [table[name] for table in tables]
        pairs = zip(values, best.links, strict=True)
        changes = np.concatenate(
            [column[links.later] - column[links.earlier] for column, links in pairs]
        )
        pooled = np.concatenate(values)
        if len(changes) >= FEW and 0 < (change := math.sqrt(np.mean(changes**2))) < pooled.std():
            # A change is one step and two errors, which are taken to be of one size.
            sd = change / math.sqrt(3)
            # The uniform distribution with the column's mean and variance.
            low, high = (pooled.mean() + math.sqrt(3) * pooled.std() * np.array([-1, 1])).tolist()
            yield learner.score(best.fit._replace(feature=Feature(name, sd, sd, low, high)))


def _is_motion_free(learner: Learner) -> bool:
    given = learner.given
    return not ({"modes", "step_sd"} & given.keys() or given.get("velocity_sd"))


def with_another_mode(learner: Learner, best: Scored) -> Iterator[Scored]:
    """With a slower walk, a faster walk, a run, or a slower copy of a run among walks."""
    fit = best.fit
    own = fit.own
    if not _is_motion_free(learner) or len(own.modes) == learner.given.get(
        "most_modes", MOST_MODES
    ):
        return
    paces = [mode.pace for mode in own.modes]
    spacing = max(one.table.spacing for one in fit.recordings)
    fast = max(_MODE_RATIO * max(paces), spacing / (2 * _MODE_RATIO))
    modes = [Mode(min(paces) / _MODE_RATIO), Mode(fast)]
    if learner.given.get("velocity_sd") != 0:
        speed = max(paces) if len(paces) > 1 or own.velocity_sd else fast
        run = Mode(speed / 8, speed, _WINDING if own.velocity_sd else _STRAIGHT)
        modes.append(as_given(run, learner.given))
    if len(paces) > 1 and sum(mode.velocity_sd > 0 for mode in own.modes) == 1:
        step_sd, velocity_sd, persistence = max(own.modes, key=lambda mode: mode.velocity_sd)
        modes.append(Mode(step_sd / _MODE_RATIO, velocity_sd / _MODE_RATIO, persistence))
    for mode in modes:
        yield learner.score(fit._replace(own=own.with_mode(mode, _NEW_SHARE)))


def with_simpler_modes(learner: Learner, best: Scored) -> Iterator[Scored]:
    """The best of those that lack one mode, or have a walk in place of a run."""
    own = best.fit.own
    motions = [own.without_mode(index) for index in range(len(own.modes)) if len(own.modes) > 1]
    for index, mode in enumerate(own.modes):
        if mode.velocity_sd:
            walk = (*own.modes[:index], Mode(mode.pace), *own.modes[index + 1 :])
            motions.append(own._replace(modes=walk))
    if motions and _is_motion_free(learner):
        yield best_of(learner.score(best.fit._replace(own=motion)) for motion in motions)


def with_other_misses(learner: Learner, best: Scored) -> Iterator[Scored]:
    """Without misses where there are hardly any, and with some where there are none."""
    rates = best.fit.rates
    if "p_detect" not in learner.given and best.fit.n_rows >= FEW and rates.p_detect > _NEARLY_ALL:
        p_detect = _NEARLY_ALL if rates.p_detect == 1 else 1.0
        yield learner.score(best.fit._replace(rates=rates._replace(p_detect=p_detect)))


def with_exact_positions(learner: Learner, best: Scored) -> Iterator[Scored]:
    """Without position errors, whose part of a step goes to the random walk."""
    fit = best.fit
    n_seen = fit.n_rows * (1 - fit.rates.clutter_rate)
    is_flawless = fit.rates.p_detect == 1 and n_seen > fit.n_rows - 1
    if (
        fit.noise_sd
        and "noise_sd" not in learner.given
        and (n_seen > _ENOUGH_TO_TELL or is_flawless)
    ):
        own = fit.own
        if not {"modes", "step_sd"} & learner.given.keys():
            errors = math.sqrt(2) * fit.noise_sd
            wider = [m._replace(step_sd=math.hypot(m.step_sd, errors)) for m in own.modes]
            own = own._replace(modes=tuple(wider))
        yield learner.score(fit._replace(own=own, noise_sd=0.0))
