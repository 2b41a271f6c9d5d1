"""Frames that are empty because nothing could be seen, and not because nothing was there."""

import numpy as np

from trackbench.calibration.tables.table import Table
from trackbench.support.arrays import Array
from trackbench.support.rows import ranges

# Empty frames may be blind between frames of this many detections. A lone target may just be dark.
_FEWEST_AROUND = 3


def empty_runs(table: Table) -> Array:
    """The runs of frames that may be blind: (runs, 2), the first of each and one past its last."""
    edges = np.diff(table.counts == 0, prepend=False, append=False)
    runs = np.flatnonzero(edges).reshape(-1, 2)
    counts = np.pad(table.counts, 1, constant_values=_FEWEST_AROUND)
    return runs[np.minimum(counts[runs[:, 0]], counts[runs[:, 1] + 1]) >= _FEWEST_AROUND]


def blind_in(table: Table, runs: Array) -> Array:
    """Which frames (frames,) are known to be blind, or lie in one of these `runs`."""
    blind = table.blind.copy()
    blind[ranges(runs[:, 0], runs[:, 1] - runs[:, 0])[1]] = True
    return blind
