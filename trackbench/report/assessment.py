"""What a run says of its own tracks, in words and in a picture."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from trackbench.assessment.motion_check import MotionCheck

_LENGTH_BINS, _TURN_BINS, _LONGEST_SHOWN = 30, 12, 1.8


def describe_expectation(metrics: Mapping[str, Any]) -> str:
    """The sentence for a run with these `metrics`, which is empty if it was not assessed."""
    if (f1 := metrics.get("expected_link_f1")) is None:
        return ""
    right, found = metrics["expected_link_precision"], metrics["expected_link_recall"]
    if right is None:
        return "No links were found, though the data seem to have some (expected link F1 0.00)."
    sentence = (
        f"About {right:.0%} of the links should be right, and {found or 0:.0%} of the true links "
        f"found (expected link F1 {f1:.2f})."
    )
    false = metrics.get("expected_false_points")
    missed = metrics.get("expected_missed_points")
    if false is None or missed is None:
        return sentence
    return f"{sentence}\nAbout {false:.0%} of the points should be false, and {missed:.0%} missed."


def describe_motion_check(check: MotionCheck) -> str:
    return (
        f"Motion check: long steps are {check.step_ratio:.2f} times the model's, and straightness "
        f"is {check.seen.straightness:.2f} against its {check.drawn.straightness:.2f}.\n  "
        f"{check.broken:.0%} of the likely links are breaks between tracks."
    )


def motion_check_figure(check: MotionCheck) -> Figure:
    from matplotlib.figure import Figure

    from trackbench.runs.storage.picture import BLUE, ORANGE

    figure = Figure((10, 3.8), 120)
    margins = {"left": 0.06, "right": 0.98, "bottom": 0.14, "top": 0.89, "wspace": 0.16}
    lengths, turns = figure.subplots(1, 2, gridspec_kw=margins)
    seen, drawn = check.seen, check.drawn
    longest = _LONGEST_SHOWN * max(seen.long, drawn.long)
    angles = [np.degrees(np.arccos(steps.cosine)) for steps in (seen, drawn)]
    panels = (
        (seen.length, drawn.length, np.linspace(0, longest, _LENGTH_BINS + 1)),
        (angles[0], angles[1], np.linspace(0, 180, _TURN_BINS + 1)),
    )
    for axes, (values, modelled, bins) in zip((lengths, turns), panels, strict=True):
        weight = np.where(np.isfinite(values), seen.weight, 0)
        weight = 100 * weight / (weight.sum() or 1)
        held, every = (
            np.histogram(values, bins, weights=w)[0] for w in (weight * check.held, weight)
        )
        axes.stairs(held, bins, fill=True, color=BLUE, label="in the tracks")
        axes.stairs(every, bins, baseline=held, fill=True, color=ORANGE, label="likely, not linked")
        expected = 100 * np.histogram(modelled, bins)[0] / len(modelled)
        axes.stairs(expected, bins, color="black", linewidth=1.5, label="the model")
        axes.set(xlim=(0, bins[-1]), ylim=(0, None), ylabel="Steps (%)")
        axes.spines[["top", "right"]].set_visible(False)
    lengths.set(xlabel="Length of a step, less any shared motion")
    turns.set(xlabel="Turn from the step before (degrees)", xticks=range(0, 181, 45))
    lengths.legend(frameon=False)
    verdict = "The steps are not the model's" if check.complaints() else "The steps fit the model"
    figure.suptitle(
        f"{verdict}: long ones are {check.step_ratio:.2f} times its own, and "
        f"{check.broken:.0%} are breaks between tracks",
        fontweight="bold",
    )
    return figure
