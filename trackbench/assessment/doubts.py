"""When to warn of a run's tracks, and what to name as the cause and the remedy."""

from collections.abc import Mapping

import numpy as np

from trackbench.assessment.assess import Assessment, noise_inflation
from trackbench.assessment.motion_check import MOST_BROKEN, MOST_RATIO, MotionCheck
from trackbench.assessment.unseen import MOST_SENSITIVE
from trackbench.data import Observations
from trackbench.inference.spot_search import THRESHOLD
from trackbench.models.spots import SpotImaging

# Halfway between tracks that are poor, under 0.7, and fair, at 0.9, which leaves room for error.
LEAST_LINK_F1 = 0.8
# A cause that has a remedy is named if it alone costs this share of the links.
MOST_LOST = 0.1
# Fewer links than this, reported and true together, are the stray fragments of a movie of noise.
FEWEST_LINKS = 20
# Chains differ where the data leave links open. They have not converged if they agree less than
# this, and by this margin less than the second opinion finds the links clear.
LEAST_AGREEMENT, AGREEMENT_MARGIN = 0.8, 0.1
# With fewer proposals than this for each detection, chains still agree because they began alike,
# so they must agree far better.
FEW_PROPOSALS, LEAST_EARLY_AGREEMENT = 60, 0.93
# Calibration sees only the peaks above its threshold. Where the typical spot is under this many
# standard errors, half or more lie below it, and their number can be wrong by a factor of two.
LEAST_MEASURED_Z = THRESHOLD + 0.4
# An allowance for misfit of this many times the camera's variance hides clear spots.
HIDING_INFLATION = 1.5


def doubts(
    found: Assessment,
    seen: Observations,
    summary: Mapping[str, float],
    gate: float,
    algo: str = "",
) -> list[str]:
    """A warning for each cause that costs many links, and for the chief one if the tracks are poor.

    `summary` is the tracker's, and `algo` its name.
    """
    if found.objection:
        return [_of_wrong_fit(found, seen, algo)]
    if found.link_f1 is None or found.reported + found.true < FEWEST_LINKS:
        return []
    true, motion, fit = max(found.true, 1.0), found.motion, found.fit
    of_dim_spots = _of_dim_spots(found.dim / true, algo)
    causes = {
        of_dim_spots: found.dim / true,
        _of_untracked_spots(found.untracked / true, seen, algo): found.untracked / true,
        _of_positions(found.misplaced / true, gate): found.misplaced / true,
    }
    wrong = 1 - (found.right + found.misplaced) / found.reported if found.reported else 0.0
    if motion and (motion.complaints() or motion.broken > MOST_BROKEN):
        causes[_of_motion(motion, seen)] = motion.broken + wrong * (found.link_f1 < LEAST_LINK_F1)
    if fit and fit.unsupported:
        causes[_of_empty_tracks(fit.unsupported, seen)] = fit.unsupported
    agreement = summary.get("chain_agreement", 1.0)
    if agreement < min(LEAST_AGREEMENT, found.clarity - AGREEMENT_MARGIN):
        causes[_of_chains(agreement, summary)] = 1 - agreement
    elif agreement < LEAST_EARLY_AGREEMENT and _is_brief(summary, seen):
        causes[_of_chains(agreement, summary)] = 1 - LEAST_AGREEMENT
    if _is_barely_seen(found, seen):
        causes[_of_barely_seen_spots(algo)] = max(causes.pop(of_dim_spots), 1 - LEAST_LINK_F1)
    named = [text for text in sorted(causes, key=lambda t: -causes[t]) if causes[text] > MOST_LOST]
    if not named and found.link_f1 < LEAST_LINK_F1:
        causes[_of_rivals(wrong)] = wrong
        named = [max(causes, key=lambda text: causes[text])]
    return named


def _is_barely_seen(found: Assessment, seen: Observations) -> bool:
    imaging = seen.model.imaging
    if found.fit is None or not seen.model.learned or not isinstance(imaging, SpotImaging):
        return False
    return bool(imaging.brightness.mean < LEAST_MEASURED_Z * np.median(found.fit.brightness_errors))


def _is_brief(summary: Mapping[str, float], seen: Observations) -> bool:
    if "samples" not in summary or seen.detections is None or summary.get("sampled_share", 1) < 1:
        return False
    return summary["samples"] < FEW_PROPOSALS * len(seen.detections)


def _setting(seen: Observations, *values: str) -> str:
    """How to change the model: a scene that gives its own has no calibration to fix."""
    if not seen.model.learned:
        return "calibrate=true to learn the model from the data"
    return " ".join(f"scenario.calibration.{value}" for value in values)


def _of_motion(motion: MotionCheck, seen: Observations) -> str:
    how = motion.complaints()
    if motion.broken > MOST_BROKEN:
        how.append(f"{motion.broken:.0%} of the likely links are breaks between tracks")
    values = ["motion=directed"] if motion.is_straighter else [f"step_sd={motion.step_sd:.2g}"]
    remedy = f"try {_setting(seen, *values)}"
    if motion.step_ratio > MOST_RATIO and seen.model.shared is None:
        remedy += ", or if all targets move together " + _setting(seen, "shared_motion=flow")
    if not seen.model.learned:
        remedy = f"try {_setting(seen)}"
    elif not motion.complaints():
        remedy = "raise algo.max_speed if you set it, or " + remedy
    return f"the motion model does not fit ({'; '.join(how)}): {remedy}"


def _of_chains(agreement: float, summary: Mapping[str, float]) -> str:
    samples = summary.get("samples")
    remedy = (
        f"try algo.samples={5 * samples:.0f}" if samples else "raise algo.burn_in and algo.samples"
    )
    return (
        f"the chains have not converged (they share {agreement:.0%} of their links), so the tracks "
        f"may be worse than expected: {remedy}"
    )


def _for_dim_spots(algo: str) -> str:
    if algo == MOST_SENSITIVE:
        return "only more light in each frame finds more"
    return f"algo={MOST_SENSITIVE} finds the most, and only more light in each frame finds the rest"


def _of_dim_spots(share: float, algo: str) -> str:
    return (
        f"the spots are barely above the noise, and roughly {share:.0%} of them are too dim to "
        f"follow: {_for_dim_spots(algo)}"
    )


def _of_barely_seen_spots(algo: str) -> str:
    return (
        "the spots are barely above the noise, so the run cannot tell how many it missed, and its "
        f"expected link F1 is rough: {_for_dim_spots(algo)}"
    )


def _for_untracked_spots(seen: Observations, algo: str) -> str:
    if noise_inflation(seen.model) > HIDING_INFLATION:
        return f"try {_setting(seen, 'noise_inflation=1')}"
    if seen.detections is not None and algo != MOST_SENSITIVE:
        return f"raise detector.false_alarms, or use algo={MOST_SENSITIVE}"
    verb = "lower" if seen.model.learned else "try"
    return f"{verb} {_setting(seen, 'brightness_floor')}"


def _of_untracked_spots(share: float, seen: Observations, algo: str) -> str:
    remedy = _for_untracked_spots(seen, algo)
    return f"{share:.0%} of the links belong to spots that have no track: {remedy}"


def _of_wrong_fit(found: Assessment, seen: Observations, algo: str) -> str:
    imaging = seen.model.imaging
    assert found.fit is not None and isinstance(imaging, SpotImaging)
    census = found.fit.census
    if census.is_inverted:
        remedy = f"try {_setting(seen, f'dark={str(not imaging.dark).lower()}')}"
    elif census.hides_spots(found.fit.admitted):
        remedy = _for_untracked_spots(seen, algo)
    else:
        remedy = _for_empty_tracks(seen)
    return (
        f"the fit is not to be believed, so the run gives no expected link F1 ({found.objection}, "
        f"by a search that does not use the model): {remedy}"
    )


def _for_empty_tracks(seen: Observations) -> str:
    verb = "raise" if seen.model.learned else "try"
    return f"{verb} {_setting(seen, 'brightness_floor')}"


def _of_empty_tracks(share: float, seen: Observations) -> str:
    return f"{share:.0%} of the track points lie where there is no spot: {_for_empty_tracks(seen)}"


def _of_positions(share: float, gate: float) -> str:
    return (
        f"{share:.0%} of the links have a point that is out of view, or too uncertain to lie "
        f"within {gate:g} of its target: raise scenario.gate if a larger error will do"
    )


def _of_rivals(share: float) -> str:
    return (
        f"about {share:.0%} of the links are wrong, since other points are as near as a target's "
        "own next one: keep the links with a high link_probability, and record at a higher frame "
        "rate or a lower density"
    )
