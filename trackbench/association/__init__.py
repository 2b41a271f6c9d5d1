"""What point trackers share: the posterior over links, and the way from links to tracks.

A partition of the detections is an array `previous`, which gives for each the detection before it
in its track, or `NONE`.
"""

from typing import Any

import numpy as np

# Constants that compiled code passes on are NumPy's, since numba would compile a function anew
# for each Python literal.
NONE: Any = np.int64(-1)
