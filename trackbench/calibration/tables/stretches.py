"""A long table learned a stretch of frames at a time, so that memory does not grow with it.

One stretch gives the model. The others add only what each frame has of its own: its shared step,
and whether it is blind.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from trackbench.calibration.tables.fit import Scored
from trackbench.calibration.tables.learning import Learner
from trackbench.calibration.tables.search import extend, learn
from trackbench.calibration.tables.table import Table
from trackbench.models.shared_motion import SharedMotion
from trackbench.support.arrays import Array
from trackbench.support.progress import progress

# Fitting a flow takes some kilobytes for each point, so a stretch has about this many at most.
_MOST_POINTS = 60_000
# But it has at least this many frames, to tell a steady motion from each frame's own.
_FEWEST_FRAMES = 20


class LearnedStretches(NamedTuple):
    """The `best` model of one stretch, and the `shared` motion and `blind` frames of them all."""

    best: Scored
    shared: SharedMotion | None
    blind: Array


def learn_in_stretches(table: Table, given: Mapping[str, Any]) -> LearnedStretches:
    """A table that is short enough is one stretch, and is learned exactly as by `learn`."""
    count = max(min(math.ceil(len(table) / _MOST_POINTS), table.n_frames // _FEWEST_FRAMES), 1)
    # Neighbours share a frame that has points, so that no step leads from one to the other.
    cuts = table.points.frame[np.arange(1, count) * len(table) // count]
    end = table.n_frames - 1
    spans = list(pairwise([0, *sorted({*cuts.tolist()} - {0, end}), end]))
    middle = spans[len(spans) // 2]
    best = learn([table.stretch(middle[0], middle[1] + 1)], given)
    motions = []
    blind = table.blind.copy()
    for first, last in progress(spans, "Calibrating"):
        fit = best.fit
        if (first, last) != middle:
            part = [table.stretch(first, last + 1)]
            fit = extend(Learner(part, given), fit, part).fit
        (recording,) = fit.recordings
        blind[first : last + 1] |= recording.blind
        if recording.shared:
            motions.append((first, recording.shared.motion))
    return LearnedStretches(best, _joined(motions, table.n_frames), blind)


def _joined(motions: Sequence[tuple[int, SharedMotion]], n_frames: int) -> SharedMotion | None:
    """On the finest of their grids, from each one's first frame. Other frames share no step."""
    if not motions:
        return None
    finest = max((motion for _, motion in motions), key=lambda motion: motion.nodes.size)
    nodes = finest.nodes
    places = nodes.reshape(-1, nodes.shape[-1])
    steps = np.zeros((n_frames - 1, *nodes.shape))
    for first, motion in motions:
        for frame, own in enumerate(motion.steps):
            on_grid = own if own.shape == nodes.shape else motion.at(frame, places)
            steps[first + frame] = on_grid.reshape(nodes.shape)
    return replace(finest, steps=steps)
