"""A motion that no tracker knows, written as docs/architecture.md describes."""

from dataclasses import dataclass

import numpy as np

from trackbench.models.motion import LinearMotion


@dataclass(frozen=True)
class Confined(LinearMotion):
    """Each target stays about `sd` from its own centre. Its offset takes the velocity's place."""

    persistence: float
    sd: float

    def axis_matrices(self, axis, interval=1.0):
        kept = self.persistence**interval
        transition = np.array([[1.0, kept - 1], [0.0, kept]])
        return transition, self.sd**2 * (1 - kept**2) * np.ones((2, 2))
