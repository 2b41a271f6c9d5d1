"""A motion as the arrays that compiled filters read."""

from collections.abc import Iterable

import numpy as np

from trackbench.inference.kalman import MODE
from trackbench.models.motion import Motion
from trackbench.support.arrays import Array


def mode_records(motion: Motion, intervals: Iterable[float], units: Iterable[float]) -> Array:
    """The `MODE` records (intervals, modes) of steps that take each of the `intervals`.

    Lengths are counted in `units`, one for each axis. Further axes are left at zero.
    """
    modes, switch = motion.linear_modes()
    scales = np.array(list(units))
    axes = range(len(scales))
    matrices = np.array(
        [[[mode.axis_matrices(axis, dt) for axis in axes] for mode in modes] for dt in intervals]
    )
    records = np.zeros(matrices.shape[:2], MODE)
    records["switch"][..., : len(modes)] = switch
    records["transition"][:, :, : len(scales)] = matrices[:, :, :, 0]
    records["noise"][:, :, : len(scales)] = matrices[:, :, :, 1] / scales[:, None, None] ** 2
    return records
