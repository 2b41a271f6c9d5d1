"""How often a run with no options fails on a movie, over draws of every trait at random."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

import trackbench
from benchmarks.draws import PASS_MARK, SEEDS, error_rows, score_rows
from benchmarks.rows import Row, main
from trackbench.calibration import Calibration
from trackbench.errors import InputWarning
from trackbench.runs.execution.calibrating import calibrated
from trackbench.scenarios.assorted import Assorted
from trackbench.simulation.assorted import AssortedMovie, draw_movie
from trackbench.support.progress import progress, showing_progress

# Spots this many standard errors high leave calibration no excuse.
CLEAR_SNR = 9.0
# A run is overconfident if it expects this much more than it gets.
OVERCONFIDENCE = 0.1


def errors_of(found: Calibration, movie: AssortedMovie) -> dict[str, float]:
    """Each fitted value against the true one, where the draw has a true one."""
    traits = movie.traits
    values = found.known()
    density = 1e4 * len(movie.truth) / movie.frames.size
    errors = {
        "wrong polarity": float(values["dark"] != traits.dark),
        "log density": math.log(values["density"] / density),
        "bleaching": values["bleaching"] - traits.bleaching,
        "blink": values["blink"] - traits.blink,
    }
    if not traits.two_sizes:
        errors["width_sd"] = values["width_sd"] - traits.size_spread
        if traits.shape == "gaussian":
            # A pixel adds the variance 1/12.
            fwhm = math.sqrt(traits.fwhm**2 + 8 * math.log(2) / 12)
            errors["log fwhm"] = math.log(values["fwhm"] / fwhm)
    if traits.motion == "diffusion" and not traits.packed and "step_sd" in values:
        errors["log step_sd"] = math.log(values["step_sd"] / traits.step_sd)
    if traits.pixel_type == "float32" and not traits.dark and values["gain"]:
        excess_noise = 2 if traits.camera == "emccd" else 1
        errors["log gain"] = math.log(values["gain"] / (excess_noise * traits.gain))
    return errors


def run(seed: int) -> dict[str, float]:
    """The outcome of one draw, and the errors of the fitted values."""
    movie = draw_movie(seed)
    outcome = {"snr": movie.traits.snr, "link_f1": 0.0, "crashed": 1.0, "overconfident": 0.0}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            scene = calibrated(Assorted().build(seed))
            tracks = trackbench.track(scene)
    except Exception as error:
        print(f"seed {seed}: {error!r}")
        return outcome
    link_f1 = float(np.nan_to_num(trackbench.score(scene, tracks).link_f1))
    is_warned = any(issubclass(one.category, InputWarning) for one in caught)
    surplus = (tracks.attrs.get("expected_link_f1") or 0.0) - link_f1
    outcome |= {"link_f1": link_f1, "crashed": 0.0}
    outcome["overconfident"] = float(surplus > OVERCONFIDENCE and not is_warned)
    found = getattr(scene.observations.model, "calibration", None)
    return outcome | (errors_of(found, movie) if found else {})


def measure(seeds: Iterable[int] = SEEDS) -> list[Row]:
    with showing_progress():
        outcomes = {seed: run(seed) for seed in progress(list(seeds), "Draws")}
    errors = pd.DataFrame.from_dict(outcomes, orient="index")
    link_f1 = errors.pop("link_f1")
    is_clear = errors.pop("snr") >= CLEAR_SNR
    failed = link_f1 < PASS_MARK
    rows = [
        Row(f"share of draws under link F1 {PASS_MARK}", failed.mean()),
        Row(f"draws with spots of {CLEAR_SNR:g} standard errors or more", is_clear.sum()),
        Row(f"those of them under link F1 {PASS_MARK}", failed[is_clear].sum(), at_most=3),
        Row("crashes", errors.pop("crashed").sum(), at_most=0),
        Row("overconfident without a warning", errors.pop("overconfident").sum(), at_most=0),
        Row("draws with the wrong polarity", errors.pop("wrong polarity").sum()),
    ]
    return rows + score_rows(link_f1) + error_rows(errors)


if __name__ == "__main__":
    main(measure)
