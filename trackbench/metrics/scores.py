"""All the metrics of one set of tracks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from trackbench.arrays import Array
from trackbench.data import Detections, Scoring, Tracks
from trackbench.metrics.comparison import Comparison, Scores, ratio
from trackbench.metrics.links import links_on_detections, links_on_tracks
from trackbench.metrics.ospa import set_distances

if TYPE_CHECKING:
    import pandas as pd


def score_tracks(
    truth: Tracks,
    tracks: Tracks,
    scoring: Scoring,
    *,
    frames: Array | None = None,
    origin: Array | None = None,
    detections: Detections | None = None,
) -> Scores:
    """The flat scores of metrics.json, with None for those that are undefined.

    Rows outside `frames` are left out. With `origin` and `detections`, links are scored on the
    detections.
    """
    comparison = Comparison.of(_in_frames(truth, frames), _in_frames(tracks, frames), scoring)
    scores = {name: ratio(v.sum(), len(v)) for name, v in set_distances(comparison).items()}
    if origin is not None and detections is not None:
        links = links_on_detections(tracks, detections, origin, scoring.gate)
    else:
        links = links_on_tracks(comparison)
    scores |= links if tracks.labelled else dict.fromkeys(links)
    return scores | _position_scores(comparison)


def ospa_by_frame(truth: Tracks, tracks: Tracks, scoring: Scoring, frames: Array) -> pd.DataFrame:
    """A row for each of `frames`: the counts, OSPA, GOSPA and their parts. Empty frames score 0."""
    import pandas as pd

    comparison = Comparison.of(_in_frames(truth, frames), _in_frames(tracks, frames), scoring)
    n_frames = len(comparison.frames)
    columns = {
        "n_true": np.bincount(comparison.truth.frame, minlength=n_frames),
        "n_estimated": np.bincount(comparison.found.frame, minlength=n_frames),
        **set_distances(comparison),
    }
    table = pd.DataFrame(columns, index=comparison.frames)
    return table.reindex(pd.Index(np.asarray(frames), name="frame"), fill_value=0).reset_index()


def _in_frames(tracks: Tracks, frames: Array | None) -> Tracks:
    return tracks if frames is None else tracks.take(np.isin(tracks.frame, frames))


def _position_scores(comparison: Comparison) -> Scores:
    n_matched = len(comparison.matches.true)
    n_true, n_found = len(comparison.truth), len(comparison.found)
    return {
        "precision": ratio(n_matched, n_found),
        "recall": ratio(n_matched, n_true),
        "f1": ratio(2 * n_matched, n_true + n_found),
    }
