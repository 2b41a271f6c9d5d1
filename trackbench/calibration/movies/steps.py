"""Motion, survival and blinking from found spots, without linking them.

Seen from a spot, a later frame holds the others at random and, with some chance, the spot itself a
normal step away. Summing over which one it is keeps crowds from shortening the steps.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from trackbench.calibration.maximum import TINY, Values, fixed_batch, maximise
from trackbench.calibration.movies.depth import AXIAL_STEPS
from trackbench.calibration.movies.parts.brightness import BrightnessFit
from trackbench.calibration.movies.state import FoundSpots
from trackbench.calibration.movies.values import Calibration
from trackbench.calibration.selection import independent_charge
from trackbench.inference.peaks import nearest_pixels
from trackbench.inference.spot_records import position_variance
from trackbench.models.state import Z_AXIS
from trackbench.support.arrays import Array
from trackbench.support.batched import jax, jnp

# The likelihood follows up to this many spots, and needs at least this few.
ANCHORS = 2048
FEWEST_ANCHORS = 4
# Each may have become any of its nearest spots in a later frame.
NEIGHBOURS = 6
# Even where none was seen, a blink is likelier than a death and a birth on one place.
LEAST_BLINK = 0.01
# Spots that seem to blink more than this are mostly too dim to be found.
MOST_BLINK = 0.2
DEFAULT_MOTION: Values = {
    "motion": "diffusion",
    "step_sd": 1.5,
    "velocity_sd": 0.0,
    "velocity_persistence": 0.0,
    "survival": 0.9,
    "blink": LEAST_BLINK,
    "brightness_persistence": 0.8,
}
# The default survival weighs as much as this many spots seen twice.
PRIOR_COUNT = 20
# Estimates are kept where trackers work well with them.
SURVIVALS = (0.3, 0.99)
VELOCITY_PERSISTENCES = (0.6, 0.98)
BRIGHTNESS_PERSISTENCES = (0.5, 0.95)
# Density is smoothed over at least this many pixels, so that a spot's own track adds little.
LEAST_BANDWIDTH = 16.0
# Its grid has this many cells to that width.
CELLS = 4
# No frame is taken to have under this share of the mean density.
LEAST_TREND = 0.3
# Start, least and most of the chance to be seen again, and of a fast mode's variance and share.
RANGES = {"again": (0.6, 0.0, 0.999), "faster": (8.0, 3.0, 100.0), "fast_share": (0.3, 0.0, 0.8)}
# The search for a step's variance starts at this quantile of the nearest spots' distances.
START_QUANTILE = 0.3
# It ends at this share of a position's error, since far shorter steps cannot be measured.
LEAST_OF_ERROR = 0.1
# A longer step, as a share of the spots' spacing, cannot be told from no relation at all.
LONGEST_IN_SPACINGS = 1 / 2
# The same as a share of the image's side, for a field with few spots.
LONGEST_IN_SIDES = 1 / 6
# A velocity needs this z-score to be believed.
VELOCITY_Z = 3.5
# It also needs this share of the steps' variance.
VELOCITY_SHARE = 0.1
# No chance is taken to be smaller, nor the share of the steps' variance that is random.
LEAST_SHARE = 0.01
# Further apart than any two spots of one frame, so that one tree serves all frames.
FRAME_SPACING = 1e5
# The spread of the logarithm of `axial_step` about the one that is expected.
AXIAL_LOG_SD = 0.7

# Its start, least and most.
AxialRange = tuple[float, float, float]


class Successors(NamedTuple):
    """For each `anchor` spot, the nearest spots `later` and the `step` in x and y to each."""

    anchor: Array
    later: Array
    step: Array
    columns: dict[str, Array]


def _crowding(spots: Array, n_images: int, shape: tuple[int, ...]) -> Array:
    """Spots per pixel around each spot, smoothed enough that its own track adds little."""
    cell = (
        max((math.prod(shape) * n_images / len(spots)) ** (1 / len(shape)), LEAST_BANDWIDTH) / CELLS
    )
    cells = nearest_pixels((spots["position"] + 0.5) / cell - 0.5)
    sides = [np.diff(np.minimum(np.arange(size // cell + 2) * cell, size)) for size in shape]
    areas = math.prod(np.ix_(*sides))
    counts = np.zeros_like(areas)
    np.add.at(counts, cells, 1)
    counts, areas = (gaussian_filter(v, CELLS, mode="constant") for v in (counts, areas))
    per_image = np.convolve(np.bincount(spots["image"], minlength=n_images) + 1, [1, 1, 1])[1:-1]
    trend = np.maximum(per_image / per_image.mean(), LEAST_TREND)
    return counts[cells] / areas[cells] / n_images * trend[spots["image"]]


def _successors(spots: Array, frames: Array, lag: int, real: Array, crowding: Array) -> Successors:
    frame = frames[spots["image"]]
    anchor = np.flatnonzero(np.isin(frame + lag, frames))
    position = spots["position"]
    variance = position_variance(spots)
    tree = KDTree(np.column_stack([position, FRAME_SPACING * frame]))
    wanted = np.column_stack([position[anchor], FRAME_SPACING * (frame[anchor] + lag)])
    distance, later = tree.query(wanted, NEIGHBOURS, distance_upper_bound=FRAME_SPACING / 2)
    present = np.isfinite(distance)
    later = np.where(present, later, anchor[:, None])
    step = position[later] - position[anchor, None]
    columns = {
        "squared": np.sum(step[..., :Z_AXIS] ** 2, axis=-1),
        "error": variance[anchor, None] + variance[later],
        "weight": present * real[later] / crowding[later],
        "real": real[anchor],
    }
    if position.shape[1] > Z_AXIS:
        error = spots["position_sd"][:, Z_AXIS] ** 2
        columns["axial_squared"] = step[..., Z_AXIS] ** 2
        columns["axial_error"] = error[anchor, None] + error[later]
    return Successors(anchor, later, step[..., :Z_AXIS], columns)


def _odds(values: Values, pairs: Any, numpy: Any = jnp) -> tuple[Any, Any]:
    """The weight of each candidate being the anchor again, and of none being so."""

    def normal(own: Any) -> Any:
        variance = own + pairs["error"]
        squares = pairs["squared"] / variance
        area = 2 * math.pi * variance
        if "axial_step" in values:
            variance = own * values["axial_step"] ** 2 + pairs["axial_error"]
            squares = squares + pairs["axial_squared"] / variance
            area = area * numpy.sqrt(2 * math.pi * variance)
        return numpy.exp(-squares / 2) / area

    slow = normal(values["variance"])
    fast = normal(values["variance"] * values["faster"])
    again = values["again"] * pairs["real"]
    density = slow + values["fast_share"] * (fast - slow)
    return again[:, None] * density * pairs["weight"], 1 - again


def _log_likelihood(values: Values, pairs: Any) -> jax.Array:
    each, none = _odds(values, pairs)
    total = jnp.sum(jnp.log(each.sum(axis=1) + none))
    if "axial_step" in values:
        total -= (jnp.log(values["axial_step"] / pairs["expected"]) / AXIAL_LOG_SD) ** 2 / 2
    return total


def _fit_steps(successors: Successors, widest: float, axial: AxialRange | None) -> dict[str, float]:
    """One normal distribution of steps, or a slow and a fast one where that is plainly better."""
    pairs = fixed_batch(ANCHORS, **successors.columns)
    nearest = successors.columns["squared"][:, 0][successors.columns["weight"][:, 0] > 0]
    start = np.quantile(nearest, START_QUANTILE) if len(nearest) else 1.0
    least = min(LEAST_OF_ERROR * np.median(successors.columns["error"]), widest / 2)
    ranges = {"variance": (start, least, widest), **RANGES}
    if axial:
        ranges["axial_step"] = axial
        pairs["expected"] = np.array(axial[0], np.float32)
    single = maximise(_log_likelihood, ranges, pairs, fast_share=0.0)
    ranges["variance"] = (single.values["variance"] / 2, least, widest)
    mixed = maximise(_log_likelihood, ranges, pairs)
    credible = mixed.values["variance"] * mixed.values["faster"] < widest
    better = mixed.log_likelihood > single.log_likelihood + 2 * independent_charge(ANCHORS)
    return (mixed if credible and better else single).values


def _mean_variance(steps: dict[str, float]) -> float:
    return steps["variance"] * (1 + steps["fast_share"] * (steps["faster"] - 1))


def _end_to_end(found: Sequence[FoundSpots]) -> tuple[Array, Array, Array]:
    """The spots, frames and crowding of several movies as those of one, with pauses between."""
    spots = []
    frames = [np.empty(0, int)]
    crowding = []
    for one in (one for one in found if len(one.spots)):
        sample = one.view.sample
        crowding.append(_crowding(one.spots, len(sample.frames), sample.shape))
        spots.append(one.spots.copy())
        spots[-1]["image"] += sum(map(len, frames))
        frames.append(sample.frames + frames[-1].max(initial=0) + 3)
    return np.concatenate(spots), np.concatenate(frames), np.concatenate(crowding)


def fit_motion(
    found: Sequence[FoundSpots],
    brightness: BrightnessFit,
    given: Calibration,
    axial_step: float | None = None,
) -> Values:
    """The values of `DEFAULT_MOTION`, from the spots `found` in one or more movies.

    In a volume, the `axial_step` that is expected is measured too.
    """
    if brightness.real.sum() < FEWEST_ANCHORS:
        return DEFAULT_MOTION
    spots, frames, crowding = _end_to_end(found)
    shape = found[0].view.sample.shape
    near, far = (_successors(spots, frames, lag, brightness.real, crowding) for lag in (1, 2))
    if len(near.anchor) < FEWEST_ANCHORS:
        return DEFAULT_MOTION
    room = 1 / np.median(crowding)
    axial = None
    spacing = math.sqrt(room / math.prod(shape[:-2]))
    if axial_step:
        spacing = max(spacing, (room / axial_step) ** (1 / 3))
        axial = (given.axial_step,) * 3 if given.axial_step else (axial_step, *AXIAL_STEPS)
    widest = min(LONGEST_IN_SPACINGS * spacing, LONGEST_IN_SIDES * min(shape[-2:])) ** 2
    steps = _fit_steps(near, widest, axial)
    survival = steps["again"] / brightness.found_share
    if len(far.anchor) >= FEWEST_ANCHORS:
        # A miss costs the same at both lags, so their ratio is survival alone.
        ratio = _fit_steps(far, 2 * widest, axial)["again"] / max(steps["again"], TINY)
        survival = max(ratio, steps["again"])
    # The ratio is rough where few spots are seen twice.
    trust = steps["again"] * min(len(near.anchor), ANCHORS) / max(1 - steps["again"], LEAST_SHARE)
    survival = (trust * survival + PRIOR_COUNT * DEFAULT_MOTION["survival"]) / (trust + PRIOR_COUNT)
    survival = float(np.clip(survival, *SURVIVALS))
    blink = 1 - steps["again"] / survival / brightness.found_share
    each, none = _odds(steps, near.columns, np)
    chance = each / (each.sum(axis=1) + none)[:, None]
    return {
        **_direction(near, chance, len(spots), _mean_variance(steps), given),
        **({"axial_step": steps["axial_step"]} if axial else {}),
        "survival": survival,
        "blink": float(np.clip(blink, LEAST_BLINK, MOST_BLINK)),
        "brightness_persistence": _brightness_persistence(spots, near, chance, brightness),
    }


def _direction(
    near: Successors, chance: Array, n_spots: int, variance: float, given: Calibration
) -> Values:
    """Split the steps' variance into a random walk and a velocity, by how steps agree.

    Position error and motion blur tie only neighbouring steps, so the sign of a velocity is
    covariance between steps that are two apart.
    """
    # From each spot to its successor, as a matrix of chances.
    rows = np.repeat(near.anchor, NEIGHBOURS)
    links = csr_array((chance.ravel(), (rows, near.later.ravel())), shape=(n_spots, n_spots))
    leaving = np.zeros((n_spots, near.step.shape[-1]))
    leaving[near.anchor] = np.einsum("ij,ijk->ik", chance, near.step)
    covariances = []
    reach = links.sum(axis=1)
    for following in (leaving, links @ leaving):
        products = np.einsum("ij,ijk->i", chance, near.step * following[near.later]) / len(
            leaving.T
        )
        reach = links @ reach
        covariances.append(products.sum() / max(reach.sum(), 1.0))
    z = products.sum() / math.sqrt(np.sum(products**2) + TINY)
    plain = z > VELOCITY_Z and min(covariances) > VELOCITY_SHARE * variance
    asked = given.motion == "directed" or (given.motion is None and bool(given.velocity_sd))
    if not asked and (given.motion == "diffusion" or given.velocity_sd == 0 or not plain):
        walk = {"velocity_sd": 0.0, "velocity_persistence": 0.0}
        return {"motion": "diffusion", "step_sd": math.sqrt(variance), **walk}
    error = np.sum(chance * near.columns["error"]) / (2 * chance.sum() + TINY)
    first = max(covariances[0] + error, VELOCITY_SHARE / 2 * variance)
    persistence = float(np.clip(covariances[1] / first, *VELOCITY_PERSISTENCES))
    fresh = 1 - persistence**2
    velocity = min(first / (persistence + fresh / 2), variance)
    return {
        "motion": "directed",
        "step_sd": math.sqrt(max(variance - velocity * (1 + fresh / 3), LEAST_SHARE * variance)),
        "velocity_sd": math.sqrt(velocity),
        "velocity_persistence": persistence,
    }


def _brightness_persistence(
    spots: Array, near: Successors, chance: Array, brightness: BrightnessFit
) -> float:
    """From how much a spot's light changes in a frame, beyond the error of its fit."""
    light = spots["brightness"]
    error = spots["brightness_sd"] ** 2
    change = (light[near.later] - light[near.anchor, None]) ** 2
    change -= error[near.later] + error[near.anchor, None]
    variance = np.sum(chance * change) / (chance.sum() + TINY)
    correlation = 1 - variance / (2 * brightness.light.brightness_sd**2)
    return float(np.clip(correlation, *BRIGHTNESS_PERSISTENCES))
