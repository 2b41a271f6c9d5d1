"""Fitted spots as records, whose numbers in order are a row for `fit_spot`.

A spot's `z` is the root of twice its log-likelihood ratio, with any shape marks integrated out.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from trackbench.inference.spot_fit import EDGE, SpotPrior, log_posterior_ratio
from trackbench.models.appearance import GREATEST_MARK
from trackbench.models.region import Region
from trackbench.models.spot_kernels import ResidualImage, axes_of
from trackbench.models.spots import SpotImaging
from trackbench.models.state import Z_AXIS
from trackbench.support.arrays import Array
from trackbench.support.compiled import inner

# The last two columns of a row.
Z, IMAGE = -2, -1
NO_MARKS = np.empty(0)
# The Cramér-Rao bound is too low by a factor of 1 + this / z² for a faint spot.
FAINT_EXCESS = 8.0
# Two spots within this many sigmas may pass for one.
MERGE_DISTANCE = 2.5
# Enough steps for the mean and spread of their smear.
_STEPS = 500
# Shapes have longer tails than a normal's, and a spot in the tail would be split in two.
_TAILS = 1 / 3
# A spot shines in from this many sigmas beyond the edge. It may be inside from this many pixels.
_MARGIN, _NEAR_EDGE = 1.5, 0.5


def spot_records(
    image: Array | int, position: Array, brightness: Array | float, marks: Array = NO_MARKS
) -> Array:
    """N spots yet to be fitted, from the index of each one's `image` and `position` (N, axes).

    The shape `marks` are each one's (N, marks), or the same for all (marks,).
    """
    sizes = {"position": position.shape[1:], "brightness": (), "marks": marks.shape[-1:]}
    fields = [(name + end, float, size) for end in ("", "_sd") for name, size in sizes.items()]
    spots = np.zeros(len(position), [*fields, ("z", float), ("image", int)])
    spots["image"], spots["position"] = image, position
    spots["brightness"], spots["marks"] = brightness, marks
    return spots


def all_marks(spots: Array) -> Array:
    """The three shape marks (N, 3), which are 0 where spots have none."""
    marks = np.zeros((len(spots), 3))
    marks[:, : spots["marks"].shape[1]] = spots["marks"].clip(-GREATEST_MARK, GREATEST_MARK)
    return marks


def widening(spots: Array) -> Array:
    """Each spot's width (N,) over the point spread function's."""
    return np.exp(all_marks(spots)[:, 0])


def position_variance(spots: Array) -> Array:
    """Each spot's Cramér-Rao bound (N,) on x or y, from the mean information of both."""
    elongation = np.sum(all_marks(spots)[:, 1:] ** 2, axis=1)
    return (1 + elongation) / np.mean(spots["position_sd"][:, :Z_AXIS] ** -2, axis=1)


def roundness(image: ResidualImage) -> Array:
    """Factors (axes,) on positions that make a spot as wide along z as along x and y."""
    return np.array([1, 1, image.sigma / image.axial_sigma][: axes_of(image)])


def close_pairs(image: ResidualImage, spots: Array, reach: Array) -> Array:
    """Pairs (M, 2) in one image that are within the sum of their `reach` (N,), closest first."""
    most = 2 * reach.max(initial=0.0)
    places = np.column_stack([spots["position"] * roundness(image), 2 * most * spots["image"]])
    pairs = KDTree(places).query_pairs(most, output_type="ndarray")
    apart = np.linalg.norm(np.diff(places[pairs], axis=1)[:, 0], axis=1) / reach[pairs].sum(axis=1)
    return pairs[np.argsort(apart, kind="stable")[: np.sum(apart <= 1)]]


def spot_prior(imaging: SpotImaging, n_axes: int, step_sd: float = 0.0) -> SpotPrior:
    """Flat in position and brightness. Shapes are as after unknown steps of `step_sd`."""
    shapes = imaging.shapes
    mean, sd = np.zeros(len(shapes.marks)), np.array([mark.sd for mark in shapes.marks.values()])
    if shapes.blur:
        steps = np.random.default_rng(0).normal(0, step_sd, (_STEPS, n_axes))
        smear = shapes.smear(steps, imaging.psf.sigma)
        mean[0], sd = smear[:, 0].mean(), np.hypot(sd, smear.std(axis=0))
    mean, sd = np.r_[np.zeros(n_axes + 1), mean], np.r_[np.full(n_axes + 1, np.inf), sd]
    margin = _MARGIN * imaging.psf.sigma * math.exp(shapes.width_sd)
    return SpotPrior(mean, sd, margin=margin, tails=_TAILS)


def with_brightness(prior: SpotPrior, n_axes: int, mean: float, sd: float) -> SpotPrior:
    """`prior`, with this normal one on the brightness."""
    is_light = np.arange(len(prior.sd)) == n_axes
    return prior._replace(
        mean=np.where(is_light, mean, prior.mean), sd=np.where(is_light, sd, prior.sd)
    )


def in_view(spots: Array, shape: tuple[int, ...]) -> Array:
    """The `spots` that lie in an image of `shape`. Those within their error of it are moved in."""
    inside = np.clip(spots["position"], -EDGE, np.subtract(shape[::-1], 1 - EDGE))
    beyond = abs(spots["position"] - inside)
    near = np.all(beyond <= np.minimum(spots["position_sd"], _NEAR_EDGE), axis=1)
    near |= Region.of_image(shape).shows(spots["position"])
    spots = spots[near]
    spots["position"] = inside[near]
    return spots


@inner
def log_evidence(residual: ResidualImage, spot: Array, prior: SpotPrior) -> float:
    """The `log_posterior_ratio` of a fitted row, less Occam's factor for each shape mark."""
    total = log_posterior_ratio(residual, int(spot[IMAGE]), spot, prior)
    for k in range(axes_of(residual) + 1, residual.n_channels):
        if prior.sd[k] > 0:
            total += math.log(spot[residual.n_channels + k] / prior.sd[k])
    return total


def shape_marks(columns: Mapping[str, Array], imaging: SpotImaging) -> Array:
    """The inverse of `shape_columns`: marks (N, 1 or 3), for an imaging that has some."""
    marks = [np.log(columns["sigma"] / imaging.psf.sigma)]
    if len(imaging.shapes.marks) > 1:
        size, turn = np.sinh(np.log(columns["elongation"])), 2 * columns["angle"]
        marks += [size * np.cos(turn), size * np.sin(turn)]
    return np.column_stack(marks)
