"""Whether large, elongated blobs are blurred spots after all, by how well a Gaussian fits them."""

import math

import numpy as np
from scipy.optimize import least_squares

from trackbench.calibration.maximum import TINY, spread_rows
from trackbench.models.appearance import GREATEST_MARK, Psf, light_share
from trackbench.support.arrays import Array

# Enough blobs for a quantile, and enough steps for a fit from a blob's centre.
BLOBS = 16
FIT_STEPS = 20
# A spot's Gaussian leaves at most this share of its energy, besides the noise.
MOST_MISFIT = 0.015
# Many blobs have neighbours, so this quantile of them counts.
QUANTILE = 0.3


def gaussians_explain(samples: list[tuple[Array, Array]], length: float) -> bool:
    """`samples` are frames, each with the centres (N, 2) of bright blobs of about this `length`."""
    blobs = [(frame, centre) for frame, centres in samples for centre in centres]
    chosen = [blobs[k] for k in spread_rows(len(blobs), BLOBS)]
    misfits = [_misfit(frame, centre, length) for frame, centre in chosen]
    return bool(np.quantile(misfits, QUANTILE) < MOST_MISFIT)


def _misfit(frame: Array, centre: Array, length: float) -> float:
    column, row = np.round(centre).astype(int)
    reach = math.ceil(3 / 4 * length)
    patch = frame[
        max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1
    ]
    seen = np.isfinite(patch)
    y, x = np.nonzero(seen)
    values = patch[seen].astype(float)
    psf = Psf(length / 6)

    def residual(spot: Array) -> Array:
        design = np.c_[
            light_share(psf, (x - spot[0], y - spot[1]), list(spot[2:])), np.ones(len(x))
        ]
        return np.asarray(values - design @ np.linalg.lstsq(design, values)[0])

    start = np.array([min(column, reach), min(row, reach), 0.0, 0.0, 0.0])
    slack = np.array([reach, reach, *[GREATEST_MARK] * 3])
    bounds = start - slack, start + slack
    left = least_squares(residual, start + 1e-2, bounds=bounds, max_nfev=FIT_STEPS).fun
    # Noise differs from pixel to pixel, and a misfit hardly does.
    lasting = np.mean(left[1:] * left[:-1])
    return float(lasting / max(np.var(values - left), TINY))
