"""Ranking trackers on look-alikes of a movie, and saying which to run."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from trackbench.analysis.look_alike import LookAlike, look_alike
from trackbench.api import compare
from trackbench.calibration.movies.assemble import CalibratedModel
from trackbench.calibration.movies.parts.brightness import NO_SPOTS_IN_VIEW
from trackbench.data import Observations
from trackbench.errors import InputError
from trackbench.protocols import Tracker
from trackbench.report.formats import as_text_table, write_csv
from trackbench.report.labels import mean_text, metric_label, number
from trackbench.report.microscopy_figures import recommendation_figure
from trackbench.report.statistics import rank
from trackbench.runs.storage.atomic import make_folder, staging, write_json
from trackbench.runs.storage.ownership import OwnFiles
from trackbench.runs.storage.store import REPORT_INDEX, Store

# Generous, since a tracker's first run includes compiling it.
TIMEOUT_S = 600.0
FILES = ("calibration.yaml", "ranking.csv", "recommendation.png", "recommendation.txt")
CAVEAT = (
    "The ranking holds for the fitted model: the simulated movies follow it exactly, and your "
    "movie may not. Compare their frames in recommendation.png, and read the winner's fit check."
)


@dataclass(frozen=True, eq=False)
class Recommendation:
    """`ranking` has a row a tracker, best first. `unranked` says why others have no score."""

    ranking: pd.DataFrame
    unranked: Mapping[str, str]
    text: str


def _not_of_spots(held: str, nearest: str) -> InputError:
    return InputError(
        f"recommend simulates movies of spots, and this is {held}: compare trackers on a "
        f"scene like yours, as in -m scenario={nearest} algo=A,B"
    )


def _own_files(out: Path) -> OwnFiles:
    # A folder without the index is known by the comparison beside its files.
    earlier = (out / "comparison" / REPORT_INDEX).exists() and (out / "recommendation.txt").exists()
    index = ".recommendation.json"
    if earlier and not (out / index).exists():
        write_json(out / index, FILES)
    return OwnFiles(out, index, "recommend")


def refuse_foreign_files(out: Path) -> None:
    """Raise if a recommendation in `out` would replace files that the user made."""
    _own_files(out).refuse_foreign(FILES)
    Store(out / "comparison").refuse_if_foreign()


def refuse_tables(observations: Observations) -> None:
    """A table has no look-alike movies, which is known without calibrating it."""
    if observations.movie is None:
        raise _not_of_spots("a table of points", "oh2004")


def recommend(
    observations: Observations,
    trackers: Mapping[str, Tracker],
    n_movies: int,
    metric: str,
    out: Path,
    command: Callable[[str], str],
) -> Recommendation:
    """Rank `trackers`, and write the result to `out`. `command` says how to run a tracker."""
    refuse_tables(observations)
    movie = observations.movie
    model = observations.model
    if movie is None or not isinstance(model, CalibratedModel):
        raise _not_of_spots("a movie of bodies", "ants")
    if model.population.birth_rate + model.population.initial_count < 2 * NO_SPOTS_IN_VIEW:
        raise InputError(
            "there are no spots to simulate: check the channel, or give "
            "scenario.calibration.fwhm, .brightness and .density"
        )
    make_folder(out)
    scenario, real = look_alike(movie, model)
    runs = compare(trackers, scenario, range(n_movies), out=out / "comparison", timeout=TIMEOUT_S)
    ranking = rank_runs(runs, metric)
    left_out = runs[~runs["tracker"].isin(ranking["tracker"])]
    reasons = left_out["reason"].fillna("").replace("", f"it has no {metric_label(metric)}")
    unranked = dict(zip(left_out["tracker"], reasons, strict=True))
    if ranking.empty:
        raise InputError(f"no tracker could be ranked: {'; '.join(unranked.values())}")
    simulated = scenario.build(0).observations.movie
    assert simulated is not None
    with staging(out) as staged:
        paragraphs = [
            model.calibration.save(staged, model.given),
            _table(ranking, unranked, metric, scenario, n_movies),
            _verdict(ranking, command),
            textwrap.fill(CAVEAT, 100),
        ]
        text = "\n\n".join(paragraphs) + "\n"
        (staged / "recommendation.txt").write_text(text, "utf-8", "backslashreplace")
        dark = getattr(model.imaging, "dark", False)
        figure = recommendation_figure(real, simulated, ranking, metric_label(metric), dark)
        figure.savefig(staged / "recommendation.png")
        flat = ranking.assign(tied_with=ranking["tied_with"].map("; ".join))
        write_csv(flat, staged / "ranking.csv")
        _own_files(out).replace_with(staged, last="recommendation.txt")
    return Recommendation(ranking, unranked, text)


def rank_runs(runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The ranking by `metric`, with each tracker's mean link F1 and runtime beside it."""
    beside = runs.groupby("tracker")[["link_f1", "runtime_s"]].mean()
    ranking = rank(runs, metric).join(beside, on="tracker")
    # A mean that lacks the movies on which a tracker failed must not win.
    return ranking.sort_values("failed", key=lambda failed: failed > 0, kind="stable")


def _table(
    ranking: pd.DataFrame, unranked: Mapping[str, str], metric: str, scene: LookAlike, count: int
) -> str:
    size = f"{scene.n_frames} frames of {' x '.join(map(str, scene.crowding.shape[::-1]))}"
    columns = {
        "Rank": ranking["rank"],
        "Tracker": ranking["tracker"],
        f"{metric_label(metric)} [95% interval]": [mean_text(row) for _, row in ranking.iterrows()],
        "Link F1": ranking["link_f1"].map(number),
        "Seconds": ranking["runtime_s"].map(number),
    }
    title = f"Ranking on {count} simulated movies, each {size} from the middle of yours"
    others = [f"  {name} is not ranked: {reason}" for name, reason in unranked.items()]
    return "\n".join([title, as_text_table(pd.DataFrame(columns)), *others])


def _verdict(ranking: pd.DataFrame, command: Callable[[str], str]) -> str:
    best = ranking.iloc[0]
    verdict = f"Recommended: {best['tracker']}"
    if best["tied_with"]:
        tied = ranking[ranking["tracker"].isin([best["tracker"], *best["tied_with"]])]
        fastest = tied.sort_values("runtime_s")["tracker"].iloc[0]
        verdict += f", tied with {', '.join(best['tied_with'])}; the fastest of them is {fastest}"
    return f"{verdict}. To run it:\n  {command(best['tracker'])}"
