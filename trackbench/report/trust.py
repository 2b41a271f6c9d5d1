"""Whether what runs said of themselves was true: two calibration plots, and rates of warnings."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from trackbench.report.formats import ReportTable
from trackbench.report.section import Section
from trackbench.report.style import Look, Picture, legend_below

TOLERANCE, GOOD, POOR = 0.06, 0.97, 0.7
# A bin with fewer links than this would show only chance.
FEWEST_IN_BIN = 30
ALL = "all"
_BINNED = ("links", "stated", "right")


def assessed_runs(sections: Sequence[Section]) -> pd.DataFrame:
    """A row for each run that has both an expected link F1 and a real one."""
    table = pd.concat([section.everything for section in sections]).drop_duplicates("run")
    scores = ["expected_link_f1", "link_f1"]
    table = table.reindex(columns=["tracker", "algo", "run", *scores]).dropna()
    # Two studies may give one name to different trackers, which must not be pooled.
    is_shared = table.groupby("tracker")["algo"].transform("nunique") > 1
    return table.astype(dict.fromkeys(scores, float)).assign(
        tracker=[
            f"{algo}, {name}" if shared else name
            for name, algo, shared in zip(table["tracker"], table["algo"], is_shared, strict=True)
        ],
        warned=[bool(run.about.get("warnings")) for run in table["run"]],
        bins=[run.about.get("link_calibration") for run in table["run"]],
    )


def _bins(runs: pd.DataFrame) -> pd.DataFrame:
    """The links of all these runs, by their probability."""
    counted = [pd.DataFrame(bins) for bins in runs["bins"] if bins]
    return pd.concat(counted).groupby(level=0).sum() if counted else pd.DataFrame(columns=_BINNED)


def _counts(runs: pd.DataFrame) -> dict[str, Any]:
    error, bins = runs["expected_link_f1"] - runs["link_f1"], _bins(runs)
    good, poor = runs["warned"][runs["link_f1"] > GOOD], runs["warned"][runs["link_f1"] < POOR]
    off = (bins["stated"] - bins["right"]).abs().sum()
    return {
        "runs": len(runs),
        "within_tolerance": int((error.abs() <= TOLERANCE).sum()),
        "mean_error": error.mean(),
        "good_runs": len(good),
        "good_runs_warned": int(good.sum()),
        "poor_runs": len(poor),
        "poor_runs_warned": int(poor.sum()),
        "link_calibration_error": off / bins["links"].sum() if bins["links"].sum() else np.nan,
    }


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.0%} ({part} of {whole})" if whole else "no runs"


def trust_table(runs: pd.DataFrame) -> ReportTable:
    groups = [(str(name), own) for name, own in runs.groupby("tracker", sort=False)]
    groups += [(ALL, runs)] * (len(groups) > 1)
    rows = [{"tracker": name, **_counts(own)} for name, own in groups]
    shown = [
        {
            "Tracker": row["tracker"],
            f"Within {TOLERANCE}": _share(row["within_tolerance"], row["runs"]),
            "Expected less real": f"{row['mean_error']:+.3f}",
            f"Warned, F1 over {GOOD}": _share(row["good_runs_warned"], row["good_runs"]),
            f"Warned, F1 under {POOR}": _share(row["poor_runs_warned"], row["poor_runs"]),
            "Calibration error of links": f"{row['link_calibration_error']:.3f}",
        }
        for row in rows
    ]
    caption = (
        "Runs whose expected link F1, made without the truth, is near the real one, and runs that "
        "gave any warning. The calibration error is the mean gap, over links, between a bin's "
        "probability and its share of right links."
    )
    return ReportTable("trust", caption, pd.DataFrame(shown), pd.DataFrame(rows))


def _draw(runs: pd.DataFrame, looks: Mapping[str, Look]) -> Figure:
    figure = Figure(figsize=(6.6, 3.2), layout="constrained")
    scores, links = figure.subplots(1, 2)
    ends = np.array([0.0, 1.0])
    scores.fill_between(ends, ends - TOLERANCE, ends + TOLERANCE, color="0.9", linewidth=0)
    for axes in (scores, links):
        axes.plot(ends, ends, color="0.45", linewidth=0.8)
    for name, own in runs.groupby("tracker", sort=False):
        look, bins = looks[str(name)], _bins(own)
        dots = look.style(linestyle="", markersize=4, alpha=0.8)
        scores.plot(own["expected_link_f1"], own["link_f1"], **dots)
        bins = bins[bins["links"] >= FEWEST_IN_BIN]
        stated, right = bins["stated"] / bins["links"], bins["right"] / bins["links"]
        links.plot(stated, right, **look.style(markersize=4, linewidth=1))
    warned = runs[runs["warned"]]
    ring = {"color": "black", "fillstyle": "none", "markersize": 8, "markeredgewidth": 0.5}
    rings = scores.plot(warned["expected_link_f1"], warned["link_f1"], "o", label="warned", **ring)
    least = runs[["expected_link_f1", "link_f1"]].to_numpy().min()
    shown = (max(least - TOLERANCE, -0.01), 1.01)
    scores.set(title="Runs", xlabel="Expected link F1", ylabel="Real link F1")
    scores.set(xlim=shown, ylim=shown, box_aspect=1)
    links.set(title="Links", xlabel="Stated link probability", ylabel="Share that are right")
    links.set(xlim=(0, 1.02), ylim=(0, 1.02), box_aspect=1)
    legend_below(figure, looks, runs["tracker"].unique(), rings * bool(len(warned)))
    return figure


def trust_picture(runs: pd.DataFrame, looks: Mapping[str, Look]) -> Picture:
    caption = (
        f"Left, each run's own estimate against its real link F1, with a band of {TOLERANCE}. "
        f"Right, links in bins of their probability, where a bin has {FEWEST_IN_BIN} or more. "
        "Under the diagonal a tracker was too sure of itself."
    )
    return Picture("trust", caption, partial(_draw, runs, looks))
