"""What only a volume has: the length of its spots' steps along z."""

import math

import numpy as np

from trackbench.data import Movie
from trackbench.models.appearance import Psf
from trackbench.support.arrays import Array

# An objective's spot is about this many times as long as it is wide.
USUAL_ELONGATION = 2.5
# Bounds on a step along z, in slices, over one along x, in pixels.
AXIAL_STEPS = (0.01, 20.0)
# This share of the steps count, since wrong links are among the longest.
USUAL_SHARE = 0.98


def expected_axial_step(movie: Movie, psf: Psf) -> float:
    """`axial_step` if spots move alike in all directions. Their shape hints at the spacing."""
    spacing = movie.spacing_um
    if spacing is None:
        return psf.axial_sigma / psf.sigma / USUAL_ELONGATION
    return float(np.clip(spacing[0] / spacing[-1], *AXIAL_STEPS))


def axial_step_of(steps: Array, variance: Array, expected: float) -> float:
    """From own `steps` (N, 3) with errors of this `variance` (N, 3).

    Where steps are lost in their errors, it is the one `expected`.
    """
    lengths = np.sum((steps / [1, 1, expected]) ** 2, axis=1)
    usual = lengths <= np.quantile(lengths, USUAL_SHARE)
    own = np.maximum(np.mean((steps**2 - variance)[usual], axis=0), 0)
    doubt = variance[:, :2].mean() + variance[:, 2].mean() / expected**2
    return _step_ratio(own, doubt, expected)


def axial_step_in_turn(first: Array, second: Array, expected: float) -> float:
    """From pairs of own steps (N, 3) in a row, where the one `expected` is only a rough guess.

    An error lengthens one step as it shortens the next, so their covariance takes it out.
    """
    lengths = np.sum((first**2 + second**2) / np.square([1, 1, expected]), axis=1)
    usual = lengths <= np.quantile(lengths, USUAL_SHARE)
    squares = ((first + second) ** 2 - (first**2 + second**2) / 2)[usual]
    errors = squares.std(axis=0) / math.sqrt(len(squares))
    doubt = errors[:2].mean() + errors[2] / expected**2
    return _step_ratio(np.maximum(squares.mean(axis=0), 0), doubt, expected)


def _step_ratio(own: Array, doubt: float, expected: float) -> float:
    """From each axis's `own` variance of a step, drawn towards the `expected` by the `doubt`."""
    ratio = math.sqrt((own[2] + doubt * expected**2) / (own[:2].mean() + doubt))
    return float(np.clip(ratio, *AXIAL_STEPS))
