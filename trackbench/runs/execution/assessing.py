"""Adding to a sampler's run what it can say of itself without the truth."""

from dataclasses import replace

import numpy as np

from trackbench.errors import warn
from trackbench.runs.execution.runner import Outcome
from trackbench.runs.execution.tidy import split_at_gaps
from trackbench.support.arrays import Array

# The inner edges of the bins in which run.json counts right links.
PROBABILITY_BINS = (0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)


def _with_link_posterior(outcome: Outcome) -> Outcome:
    """With a copy of the tracker's own `link_probability`, which pooling is about to replace."""
    tracks = outcome.estimate.tracks
    if "link_probability" not in tracks.columns:
        return outcome
    columns = dict(tracks.columns)
    columns.setdefault("link_posterior", columns["link_probability"])
    estimate = replace(outcome.estimate, tracks=replace(tracks, columns=columns))
    return replace(outcome, estimate=estimate)


def assessed(outcome: Outcome) -> Outcome:
    """With the expected scores and a pooled `link_probability`, after any warnings.

    The tracker's own probabilities are kept as `link_posterior`.
    """
    outcome = _with_link_posterior(outcome)
    seen, estimate, gate = outcome.seen, outcome.estimate, outcome.scene.scoring.gate
    if seen is None or not estimate.tracks.labelled:
        return outcome
    from trackbench.assessment.assess import assess, fit_of
    from trackbench.assessment.doubts import doubts
    from trackbench.runs.storage.files import optional_output

    tracks = replace(estimate.tracks, frame=outcome.frames.searchsorted(estimate.tracks.frame))
    resumed = np.empty(0, np.int64)
    if estimate.summary.get("dark_spells"):
        # The assessment knows steps from frame to frame, so a join keeps its own probability.
        tracks, resumed = split_at_gaps(tracks)
    found = None
    with optional_output("the assessment of the tracks"):
        found = assess(tracks, seen, gate, fit_of(tracks, seen), outcome.algo)
    if found is None:
        return outcome
    for doubt in doubts(found, seen, estimate.summary, gate, outcome.algo):
        warn(doubt)
    probability = found.link_probability.copy()
    if len(resumed):
        probability[resumed] = tracks.columns["link_probability"][resumed]
    columns = {**tracks.columns, "link_probability": probability}
    estimate = replace(estimate, tracks=replace(estimate.tracks, columns=columns))
    return replace(
        outcome, estimate=estimate, metrics=outcome.metrics | found.metrics, assessment=found
    )


def link_verdicts(outcome: Outcome) -> tuple[Array, Array]:
    """The rows of the tracks that scored links lead into, and which of those links are true."""
    from trackbench.metrics.comparison import Comparison
    from trackbench.metrics.links import links_on_detections, links_on_tracks

    scene, tracks, points = outcome.scene, outcome.estimate.tracks, outcome.detections
    assert scene.truth is not None
    if scene.observations.movie is not None or points is None or scene.origin is None:
        links = links_on_tracks(Comparison.of(scene.truth, tracks, scene.scoring))
    else:
        links = links_on_detections(tracks, points, scene.origin, scene.scoring.gate)
    return links.row, links.exact


def link_calibration(outcome: Outcome) -> dict[str, list[float]] | None:
    """In each bin of `link_probability`: the links, their summed probability, and the true ones."""
    if outcome.assessment is None or outcome.scene.truth is None:
        return None
    rows, right = link_verdicts(outcome)
    stated = outcome.estimate.tracks.columns["link_probability"][rows]
    right, stated = right[np.isfinite(stated)], stated[np.isfinite(stated)]
    bins, sums = np.digitize(stated, PROBABILITY_BINS), {"stated": stated, "right": right}
    return {
        name: np.bincount(bins, values, len(PROBABILITY_BINS) + 1).round(3).tolist()
        for name, values in ({"links": None} | sums).items()
    }
