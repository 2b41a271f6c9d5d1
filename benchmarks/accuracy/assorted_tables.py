"""How often a run with no options fails on a table, over draws of every trait at random."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from benchmarks.draws import PASS_MARK, SEEDS, error_rows, score_rows
from benchmarks.rows import Row, main
from trackbench.algorithms.mcmcda.tracker import Mcmcda
from trackbench.calibration.tables.calibrate import calibrate_points
from trackbench.data import Observations
from trackbench.errors import InputWarning
from trackbench.metrics import score_tracks
from trackbench.models.model import Model
from trackbench.scenarios.assorted_tables import DrawnTable, draw_table


def _errors(model: Model, table: DrawnTable) -> dict[str, float]:
    """Each fitted value less the true one, where the draw has a true one."""
    traits, sensor = table.traits, model.sensor
    assert sensor is not None
    count = traits["n_targets"]
    errors = {
        "p_detect": sensor.p_detect - traits["p_detect"],
        "survival": model.population.survival - traits["survival"],
        "clutter_rate, in targets": (sensor.clutter_rate - traits["clutter_rate"]) / count,
        "birth_rate, in targets": model.population.birth_rate / count - (1 - traits["survival"]),
        "initial_count, in targets": model.population.initial_count / count - traits["survival"],
        "noise_sd, in steps": (sensor.noise_sd / traits["unit"] - traits["noise_sd"])
        / traits["step_sd"],
    }
    if traits["motion"] == "diffusion":
        modes = model.motion.linear_modes()[0]
        variance = model.motion.shares @ [mode.axis_matrices(0)[1][0, 0] for mode in modes]
        errors["log step_sd"] = math.log(variance**0.5 / traits["unit"] / traits["step_sd"])
    if traits["motion"] == "directed" and model.population.velocity_sd:
        speed = model.population.velocity_sd * math.sqrt(traits["n_axes"])
        errors["log velocity_sd"] = math.log(speed / traits["unit"] / traits["speed"])
    return errors


def run(seed: int) -> dict[str, float]:
    """The link F1 of one draw, whether it crashed, and the errors of the fitted values."""
    table = draw_table(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            model = calibrate_points(table.detections, table.n_frames)
            seen = Observations(table.n_frames, model, "learned model", detections=table.detections)
            tracks = Mcmcda().track(seen, 0).tracks
    except Exception as error:
        print(f"seed {seed}: {error!r}")
        return {"link_f1": 0.0, "crashed": 1.0}
    scores = score_tracks(
        table.truth,
        tracks,
        table.scoring,
        origin=table.origin,
        detections=table.detections,
        only=["link_f1"],
    )
    return {"link_f1": scores["link_f1"] or 0.0, "crashed": 0.0, **_errors(model, table)}


def measure(seeds: Iterable[int] = SEEDS) -> list[Row]:
    errors = pd.DataFrame.from_dict({seed: run(seed) for seed in seeds}, orient="index")
    link_f1 = errors.pop("link_f1")
    rows = [
        Row(f"share of draws under link F1 {PASS_MARK}", np.mean(link_f1 < PASS_MARK)),
        Row("crashes", errors.pop("crashed").sum(), at_most=0),
    ]
    return rows + score_rows(link_f1) + error_rows(errors)


if __name__ == "__main__":
    main(measure)
