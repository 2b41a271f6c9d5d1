"""Refit the constants by which a run judges itself, and set them beside those in use.

    python -m benchmarks.refit_assessment [weights] [dimness] [--seeds 20] [--frames 30]

`weights` are STATED_WEIGHTS and SECOND_WEIGHTS of trackbench/assessment/expectation.py, and
`dimness` is HALF_FOLLOWED, ENTROPY_COST and RISE of trackbench/assessment/unseen.py. Run it after a
change to a tracker, the detector or the second opinion. Each seed is also predicted by a fit to the
others: change the constants only if that loss is lower than theirs by some standard errors.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, log_ndtr
from scipy.stats import sem

import trackbench
from trackbench.assessment.expectation import SECOND_WEIGHTS, STATED_WEIGHTS, pooling_terms
from trackbench.assessment.unseen import ENTROPY_COST, HALF_FOLLOWED, RISE, step_entropy
from trackbench.data import Scene
from trackbench.errors import InputWarning
from trackbench.metrics.comparison import Comparison
from trackbench.models.motion import LinearMotion
from trackbench.models.spots import SpotImaging
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.components import Component
from trackbench.runs.config.composer import Composer
from trackbench.runs.execution.assessing import assessed, link_verdicts
from trackbench.runs.execution.meter import Watcher
from trackbench.runs.execution.runner import Outcome, run_tracker
from trackbench.scenarios.vesicles import challenge_snr_db
from trackbench.support.arrays import Array

# Seeds from here on are kept for published figures.
FIRST_PUBLISHED_SEED = 100
LINKERS = ("mcmcda", "rbmcda", "pmbm")
# Each scene, with the trackers that are run on it.
SCENES: tuple[tuple[str, dict[str, Any], tuple[str, ...]], ...] = (
    ("isbi_vesicles", {"points": True, "density": "high"}, LINKERS),
    ("microtubules", {"points": True}, LINKERS),
    ("receptors", {"points": True}, LINKERS),
    ("vesicles", {"size": 64, "density": 40}, ("rjmcmc",)),
)
# Trackers are told steps this many times the true ones, so that every degree of misfit occurs.
STEP_FACTORS = (1.0, 0.6, 0.35, 2.0)
# The challenge's SNRs between which spots become too dim to follow.
DIM_SNRS = (1.0, 1.2, 1.4, 1.6, 1.8, 2.0)
# The same in decibels for `crossing`, whose smooth paths can be followed when dimmer.
DIM_CROSSINGS = (0.0, 2.0, 4.0)


class Cases(NamedTuple):
    """The `terms` (cases, coefficients) of a regression, and which cases came out `true`."""

    terms: Array
    true: Array

    @classmethod
    def joined(cls, parts: list[Cases]) -> Cases:
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


@dataclass(frozen=True)
class BinaryRegression:
    """P(true) = F(terms · coefficients), where `log_cdf` is log F and F(−x) = 1 − F(x)."""

    log_cdf: Callable[[Array], Array]
    in_use: tuple[float, ...]

    def loss(self, coefficients: Array, cases: Cases) -> float:
        """The mean negative log likelihood of a case."""
        sign = np.where(cases.true, 1, -1)
        return float(-self.log_cdf(sign * (cases.terms @ coefficients)).mean())

    def fit(self, cases: Cases) -> Array:
        """The most likely coefficients. One that no case bears on keeps its value in use."""
        return np.asarray(minimize(self.loss, self.in_use, (cases,)).x)

    def held_out_losses(self, by_seed: list[Cases]) -> Array:
        """For each seed, the loss of the coefficients in use, and of a fit to the other seeds."""
        losses = []
        for seed, cases in enumerate(by_seed):
            refit = self.fit(Cases.joined(by_seed[:seed] + by_seed[seed + 1 :]))
            losses.append([self.loss(np.array(self.in_use), cases), self.loss(refit, cases)])
        return np.array(losses)


POOLING = BinaryRegression(log_expit, (*STATED_WEIGHTS, *SECOND_WEIGHTS))
# Φ((height − HALF_FOLLOWED − ENTROPY_COST · entropy) / RISE) has the terms 1, height and entropy.
FOLLOWING = BinaryRegression(log_ndtr, (-HALF_FOLLOWED / RISE, 1 / RISE, -ENTROPY_COST / RISE))


@dataclass(frozen=True)
class _WrongSteps(LinearMotion):
    """`motion` with noise that is `factor` times as large."""

    motion: LinearMotion
    factor: float

    def axis_matrices(self, axis: int, interval: float = 1.0) -> tuple[Array, Array]:
        transition, noise = self.motion.axis_matrices(axis, interval)
        return transition, self.factor**2 * noise


def _with_wrong_steps(scene: Scene, factor: float) -> Scene:
    if factor == 1:
        return scene
    model = scene.observations.model
    model = replace(model, motion=_WrongSteps(model.motion.linearised(), factor))
    return replace(scene, observations=replace(scene.observations, model=model))


def _run(scene: Scene, tracker: str, seed: int) -> Outcome:
    given = Component("this scene", "", {}, scene)
    job = Composer(Catalog()).job({"algo": tracker, "seed": seed}, scenario=given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return assessed(run_tracker(job, scene, Watcher()))


def link_cases(outcome: Outcome) -> Cases:
    """A case for each link that both opinions judged. It is true if the link is right."""
    assessment = outcome.assessment
    assert assessment is not None
    links = assessment.judged
    stated = outcome.estimate.tracks.columns["link_posterior"][links.row]
    misfit = assessment.motion.misfit if assessment.motion else 0.0
    terms = pooling_terms(stated, links.second, misfit)
    rows, is_right = link_verdicts(outcome)
    usable = np.isfinite(stated) & np.isin(links.row, rows)
    return Cases(terms[usable], np.isin(links.row, rows[is_right])[usable])


def spot_cases(outcome: Outcome) -> Cases:
    """A case for each true spot, by its height in standard errors. It is true if it is tracked."""
    truth = outcome.scene.truth
    assert truth is not None and outcome.assessment and outcome.assessment.fit
    imaging = outcome.scene.observations.model.imaging
    assert isinstance(imaging, SpotImaging)
    # The spots of one movie are all about equally bright.
    error = np.median(outcome.assessment.fit.brightness_errors)
    height = np.full(len(truth), imaging.brightness.mean / error)
    comparison = Comparison.of(truth, outcome.estimate.tracks, outcome.scene.scoring)
    is_followed = np.zeros(len(truth), bool)
    is_followed[comparison.truth.columns["row"][comparison.matches.true]] = True
    entropy = np.full(len(truth), step_entropy(outcome.scene.observations.model, imaging.psf.sigma))
    return Cases(np.column_stack([np.ones(len(truth)), height, entropy]), is_followed)


def _links_of(seed: int, n_frames: int) -> Iterator[Cases]:
    for name, settings, trackers in SCENES:
        scene = trackbench.simulate(name, seed, n_frames=n_frames, **settings)
        for tracker, factor in product(trackers, STEP_FACTORS):
            yield link_cases(_run(_with_wrong_steps(scene, factor), tracker, seed))


def _spots_of(seed: int, n_frames: int) -> Iterator[Cases]:
    for snr in DIM_SNRS:
        scene = trackbench.simulate(
            "vesicles", seed, n_frames=n_frames, snr_db=challenge_snr_db(snr)
        )
        yield spot_cases(_run(scene, "rjmcmc", seed))
    for snr_db in DIM_CROSSINGS:
        scene = trackbench.simulate("crossing", seed, n_frames=n_frames, snr_db=snr_db)
        yield spot_cases(_run(scene, "rjmcmc", seed))


def weights_of(coefficients: Array) -> dict[str, Array]:
    """The constants that the coefficients of `POOLING` stand for."""
    stated, second = np.split(coefficients, 2)
    return {"STATED_WEIGHTS": stated, "SECOND_WEIGHTS": second}


def dimness_of(coefficients: Array) -> dict[str, Array]:
    """The constants that the coefficients of `FOLLOWING` stand for."""
    intercept, slope, by_entropy = coefficients
    return {
        "HALF_FOLLOWED": -intercept / slope,
        "ENTROPY_COST": -by_entropy / slope,
        "RISE": 1 / slope,
    }


# For each group of constants: its regression, a seed's cases, and the constants' names.
REFITS = {
    "weights": (POOLING, _links_of, weights_of),
    "dimness": (FOLLOWING, _spots_of, dimness_of),
}


def refit(group: str, n_seeds: int, n_frames: int) -> None:
    """Print one `group` of constants, as in use and as fitted to the first `n_seeds` seeds."""
    regression, cases_of, constants_of = REFITS[group]
    by_seed = [Cases.joined(list(cases_of(seed, n_frames))) for seed in range(n_seeds)]
    cases = Cases.joined(by_seed)
    print(f"{group}: {len(cases.true):,} cases from {n_seeds} seeds")
    in_use = constants_of(np.array(regression.in_use))
    for name, value in constants_of(regression.fit(cases)).items():
        print(f"  {name}: {np.round(in_use[name], 2)} in use, {np.round(value, 2)} refitted")
    present, refitted = regression.held_out_losses(by_seed).T
    print(
        f"  held-out log loss: {present.mean():.4f} in use, {refitted.mean():.4f} refitted "
        f"(standard error of the difference {sem(refitted - present):.4f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.refit_assessment")
    parser.add_argument("groups", nargs="*", help=f"{' or '.join(REFITS)}; by default both")
    parser.add_argument("--seeds", type=int, default=20, help="how many, counted from 0")
    parser.add_argument("--frames", type=int, default=30, help="of each scene")
    chosen = parser.parse_args()
    if not 2 <= chosen.seeds <= FIRST_PUBLISHED_SEED:
        parser.error(f"--seeds takes 2 to {FIRST_PUBLISHED_SEED}")
    if not set(chosen.groups) <= REFITS.keys():
        parser.error(f"the groups are {' and '.join(REFITS)}")
    for group in chosen.groups or REFITS:
        refit(group, chosen.seeds, chosen.frames)


if __name__ == "__main__":
    main()
