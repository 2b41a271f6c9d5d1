"""The objective of a movie's calibration: how well the whole model explains the pixels.

    J = Σ_tiles log t(residuals) − Σ_spots cost − charges for the background and the richer parts

It is judged against the camera's own noise. Neither `noise_inflation` nor `mismatch` enters it,
so a model gains nothing by calling its misfit noise. docs/microscopy.md has the equation in full.
"""

from collections.abc import Sequence

import numpy as np

from trackbench.calibration.movies.state import PIXELS_A_SPOT, Appearance, SpotSearch
from trackbench.calibration.selection import charge, independent_charge
from trackbench.inference.spot_records import spot_prior
from trackbench.inference.spot_search import THRESHOLD
from trackbench.support.arrays import Array

# Each square tile of this side has a variance of its own. What no model fits, such as the edge of
# a very bright object, then costs only the logarithm of its size and cannot outvote all else.
TILE = 8
# The camera's variance is the prior on a tile's, and is worth this many pixels.
PRIOR_PIXELS = 2.0


def objective(appearance: Appearance, searches: Sequence[SpotSearch], share: float = 1.0) -> float:
    """J of the spots found in these `searches`, whose images are this `share` of the movies.

    One background serves a whole movie, so the images bear only their share of its charge.
    """
    n_spots = sum(len(search.spots) for search in searches)
    total = -appearance.n_parameters * charge(PIXELS_A_SPOT * n_spots)
    for search in searches:
        view = search.view
        total += _log_likelihood(search) - _cost_of_spots(search, appearance.step_sd)
        toll = independent_charge(view.sample.images.size)
        total -= share * view.background.n_parameters * toll
        if (glow := view.background.glow) and glow.structure:
            # A filter has shrunk it already, so it pays Akaike's charge: the trace of the fit.
            total -= len(view.sample.frames) * float(glow.structure.error.sum())
    return total


def _tile_sums(values: Array) -> Array:
    for axis in (-2, -1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], TILE), axis, dtype=float)
    return values


def _log_likelihood(search: SpotSearch) -> float:
    """Each tile's residuals are jointly Student-t. Constants of the data are left out."""
    sample = search.view.sample
    expected = np.minimum(search.expected, sample.defects.ceiling)
    residuals = np.where(sample.seen, sample.images - expected, 0) / sample.noise_sd
    powers = (PRIOR_PIXELS + _tile_sums(sample.seen)) / 2
    return -float(np.sum(powers * np.log1p(_tile_sums(residuals**2) / PRIOR_PIXELS)))


def tile_weights(squares: Array, seen: Array) -> Array:
    """Each pixel's weight in a least-squares step on that likelihood.

    `squares` are the squared residuals over their variance, and are 0 where nothing is `seen`.
    """
    weights = (PRIOR_PIXELS + _tile_sums(seen)) / (PRIOR_PIXELS + _tile_sums(squares))
    rows, columns = (np.arange(size) // TILE for size in squares.shape[-2:])
    return np.asarray(np.minimum(weights, 1)[..., rows[:, None], columns] * seen)


def _cost_of_spots(search: SpotSearch, step_sd: float) -> float:
    """Occam's factor for each spot's place, light and shape.

    A spot at the threshold costs what it gains. A clearer one is known more exactly, which costs
    the logarithm of that ratio for each of its numbers.
    """
    spots = search.spots
    n_axes = spots["position"].shape[1]
    cost = np.sum(THRESHOLD**2 / 2 + (n_axes + 1) * np.log(spots["z"] / THRESHOLD))
    prior = spot_prior(search.imaging, n_axes, step_sd)
    for mark, sd in enumerate(prior.sd[n_axes + 1 :]):
        if sd > 0:
            scores = (spots["marks"][:, mark] - prior.mean[n_axes + 1 + mark]) / sd
            cost += np.sum(scores**2 / 2 + np.log(sd / spots["marks_sd"][:, mark]))
    return float(cost)
