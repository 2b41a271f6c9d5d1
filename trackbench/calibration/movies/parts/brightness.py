"""How many spots there are and how bright, counting those too dim to have been found.

The spots that were found are a Poisson process in z-score, cut at the threshold: real spots of
normal brightness, and peaks of the noise at a rate that is known. The unit of brightness here is
the typical standard error of a faint spot's.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from trackbench.calibration.maximum import TINY, Values, fixed_batch, maximise, maximise_nested
from trackbench.calibration.movies.state import FoundSpots, settled
from trackbench.calibration.movies.values import DENSITY_AREA, MOST_DENSITY, Calibration
from trackbench.calibration.selection import charge, independent_charge
from trackbench.errors import InputWarning
from trackbench.inference.peaks import nearest_pixels
from trackbench.inference.spot_records import MERGE_DISTANCE, widening
from trackbench.inference.spot_search import THRESHOLD
from trackbench.models.spots import SpotImaging
from trackbench.models.state import Z_AXIS
from trackbench.support.arrays import Array
from trackbench.support.batched import jax, jnp, pad_rows, padded_size
from trackbench.support.traced import run_traced

# The likelihood reads this many spots, and averages the share that is found over this many places.
SPOTS = 2048
PLACES = 256
# The points of a track repeat each other's light, so that about this many count as one.
REPEATS = 3
# The floor, in standard errors, under white noise and under noise that is all inflation.
WHITE_FLOOR = 3.5
INFLATED_FLOOR = 5.0
# It is that of a spot which is this many standard deviations narrower than the typical one.
NARROW_SDS = 1.5
# The highest floor as a share of the mean brightness, when all spots are about equally bright.
ALIKE_FLOOR = 0.6
# The same when the user has given the mean.
GIVEN_FLOOR = 0.8
# The lowest floor as a share of the median spot found. Far dimmer peaks are its stray light.
LEAST_FLOOR = 0.08
# Start, least and most of the brightness's standard deviation over its mean.
SPREADS = (0.3, 0.08, 10.0)
# The same for the count of real spots over that of all found.
REAL_SHARES = (0.8, 0.05, 1.5)
# Over the whole movie, light falls by at most e to this power.
MOST_BLEACHING = 4.0
# Trackers are told that a movie of noise has this many spots a frame.
NO_SPOTS_IN_VIEW = 0.01
# Two spots that pass for one have this mean light and further spread, over a single one's mean.
PAIR_MEAN = 1.7
PAIR_SD = 0.3
# The range of their share of all spots.
PAIR_SHARES = (0.005, 0.3)
# This share of the spots fit nothing, and have this many times the spread.
OUTLIERS = 1e-3
OUTLIER_SD = 5
# The threshold on z is a blurred one on brightness, so the likelihood makes a sharp cut here.
CUT = THRESHOLD + 0.2
# The spots under this z-score say how z relates to brightness there.
MARGINAL = THRESHOLD + 0.7
# A median needs this many spots.
FEWEST_SPOTS = 5
# At least this share of the spots are taken to have been found.
LEAST_FOUND = 0.02
# The floor lies at most this many standard deviations over the mean.
TAIL_SDS = 3
# The spread has to reach this quantile of the spots, or trackers would explain them as two each.
# Of spots with shapes of their own, more of the very brightest are pairs.
BRIGHTEST = 0.999
BRIGHTEST_SHAPED = 0.99
# It is within reach at two standard deviations over this many typical spots.
BRIGHTEST_RATIO = 2.2


@dataclass(frozen=True)
class Light:
    """How bright spots are, and how many. Its fields are keys of `Calibration`."""

    brightness: float
    brightness_sd: float
    brightness_floor: float
    bleaching: float
    density: float


class BrightnessFit(NamedTuple):
    """The `light`, each found spot's probability to be `real`, and a real one's to be found."""

    light: Light
    real: Array
    found_share: float


def _real_density(values: Values, data: Any) -> tuple[jax.Array, jax.Array]:
    """The density of real spots at each spot's brightness, and the share of them over the cut."""
    normal = jax.scipy.stats.norm

    def mixture(rows: Any) -> list[tuple[Any, ...]]:
        """Share, mean and spread of fitted brightness. Each fitted axis adds 1 to z²."""
        true = values["mean"] * jnp.exp(-values["bleaching"] * rows["frame"])
        variance = rows["error"] ** 2 + data["gain"] * true
        mean = jnp.sqrt(true**2 + data["n_axes"] * variance)
        sd = jnp.sqrt((values["spread"] * true) ** 2 + variance)
        merged = (data["merged"], PAIR_MEAN * mean, jnp.hypot(sd, PAIR_SD * mean))
        return [(1 - data["merged"], mean, sd), merged, (OUTLIERS, mean, OUTLIER_SD * sd + mean)]

    seen = data["spots"]["brightness"]
    cut = data["places"]["cut"]
    density = sum(share * normal.pdf(seen, mean, sd) for share, mean, sd in mixture(data["spots"]))
    over = sum(share * normal.cdf((mean - cut) / sd) for share, mean, sd in mixture(data["places"]))
    return jnp.asarray(density), jnp.mean(over)


def _log_likelihood(values: Values, data: Any) -> jax.Array:
    # The count is of spots over the cut, which the other values then leave nearly alone.
    density, share = _real_density(values, data)
    intensity = values["count"] * density / share + data["spots"]["noise"]
    total = jnp.sum(data["spots"]["used"] * jnp.log(intensity + TINY))
    return total - data["thinning"] * values["count"]


def fit_brightness(
    found: Sequence[FoundSpots], inflation: float, given: Calibration
) -> BrightnessFit:
    """Brightness, bleaching and density, from the spots `found` in one or more movies.

    `inflation` is their `noise_inflation`. `real` has the spots of each movie in turn.
    """
    imaging = found[0].imaging
    n_axes = len(found[0].view.sample.shape)
    n_pixels = sum(one.n_pixels for one in found)
    each = [_spot_columns(one) for one in found]
    spots, places = (
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for parts in zip(*each, strict=True)
    )
    unit = float(np.median((spots if len(spots["z"]) > FEWEST_SPOTS else places)["error"]))
    if not any(one.are_more_than_noise for one in found):
        warnings.warn("no spots stand out from the noise of this movie", InputWarning, stacklevel=2)
        n_frames = sum(len(one.view.sample.frames) for one in found)
        density = DENSITY_AREA * NO_SPOTS_IN_VIEW * n_frames / n_pixels
        # Any spot that there is would be a plain one.
        light = Light(8 * unit, 2 * unit, INFLATED_FLOOR * unit, 0.0, density)
        return BrightnessFit(settled(light, given), np.zeros(len(spots["z"])), 1.0)
    z = spots.pop("z")
    for column in (spots["brightness"], spots["error"], places["error"]):
        column /= unit
    # Peaks of noise per unit of brightness: the slope of `noise_peaks`.
    spots["noise"] = sum(one.noise_peaks(z) for one in found) * (z**2 - 1) / spots["brightness"]
    data, count = _over_the_cut(spots, z, places)
    overlapping = len(z) / n_pixels * imaging.psf.volume(MERGE_DISTANCE, n_axes) / 2
    # A Gaussian's own photons add Σ k³ / (Σ k²)² times its light to the variance of that light.
    data.update(gain=(4 / 3) ** (n_axes / 2) * imaging.gain / unit, n_axes=n_axes)
    data.update(merged=min(overlapping + PAIR_SHARES[0], PAIR_SHARES[1]))
    data = jax.tree.map(np.float32, data)
    top = np.quantile(spots["brightness"], BRIGHTEST_SHAPED if imaging.shapes.marks else BRIGHTEST)
    ranges: Any = {
        "mean": (np.median(spots["brightness"]), THRESHOLD / 2, 2 * top),
        "spread": SPREADS,
        "count": np.multiply(REAL_SHARES, count),
        "bleaching": (0.0, 0.0, MOST_BLEACHING / places["frame"].max()),
    }
    fixed = {"mean": given.brightness and given.brightness / unit, "bleaching": given.bleaching}
    best = _fit_distribution(ranges, data, min(count, SPOTS), fixed)

    everyone = {name: pad_rows(v, padded_size(len(v), SPOTS)) for name, v in spots.items()}
    density, share = run_traced(_real_density, (), best, {**data, "spots": everyone})
    total = best["count"] / max(float(share), LEAST_FOUND)
    real = 1 - spots["noise"] / (total * np.asarray(density)[: len(z)] + spots["noise"] + TINY)
    mean = best["mean"] * unit
    sd = best["spread"] * mean
    median = float(np.median(spots["brightness"])) * unit
    error = unit * math.exp(-NARROW_SDS * imaging.shapes.width_sd)
    floor = _floor(mean, sd, median, error, inflation, given)
    # Trackers are told of the spots above the floor, which may be the tail of a fainter crowd.
    above, typical, spread = _normal_above(floor, max(mean, floor - TAIL_SDS * sd), sd)
    total *= above
    light = Light(
        brightness=typical,
        brightness_sd=float(max(spread, (top * unit - BRIGHTEST_RATIO * typical) / 2)),
        brightness_floor=floor,
        bleaching=best["bleaching"],
        density=float(min(DENSITY_AREA * total / n_pixels, MOST_DENSITY)),
    )
    found_share = float(np.clip(real.sum() / total, LEAST_FOUND, 1))
    return BrightnessFit(settled(light, given), real, found_share)


def _floor(
    mean: float, sd: float, median: float, error: float, inflation: float, given: Calibration
) -> float:
    """The dimmest spot to track, where a narrow spot's brightness has this standard `error`."""
    if given.brightness_floor is not None:
        return given.brightness_floor
    floor = error * (INFLATED_FLOOR - (INFLATED_FLOOR - WHITE_FLOOR) / inflation)
    # Where all spots are much alike, dim ones can be believed because they are expected.
    floor = min(floor, max(ALIKE_FLOOR * mean, 2 * floor * sd / mean))
    floor = max(floor, LEAST_FLOOR * median)
    return min(floor, GIVEN_FLOOR * (given.brightness or math.inf))


def _spot_columns(found: FoundSpots) -> tuple[Values, Values]:
    """Columns for one movie's spots, and for places where spots are, spread evenly over time."""
    spots = found.spots
    frames = found.view.sample.frames
    error, frame_error = _standard_errors(spots, frames, found.view.sample.shape, found.imaging)
    # The wider a spot, the more noise its light gathers.
    error *= widening(spots)
    columns = {"brightness": spots["brightness"], "z": spots["z"], "error": error}
    images = np.random.default_rng(0).permutation(np.arange(PLACES) * len(frames) // PLACES)
    local = frame_error[images]
    if len(spots):
        # The noise where spots are may not be that of the whole image.
        rows = np.linspace(0, len(spots) - 1, PLACES).astype(int)
        local = local * error[rows] / frame_error[spots["image"][rows]]
    return columns | {"frame": frames[spots["image"]]}, {"frame": frames[images], "error": local}


def _normal_above(floor: float, mean: float, sd: float) -> tuple[float, float, float]:
    """The share of a normal distribution that is above `floor`, and its median and spread."""
    cut = (floor - mean) / sd
    share = float(ndtr(-cut))
    hazard = math.exp(-(cut**2) / 2) / (math.sqrt(2 * math.pi) * share)
    return share, mean - sd * float(ndtri(share / 2)), sd * math.sqrt(1 - hazard * (hazard - cut))


def _standard_errors(
    spots: Array, frames: Array, shape: tuple[int, ...], imaging: SpotImaging
) -> tuple[Array, Array]:
    """That of a faint spot's brightness at each of the `spots`, and in each frame as a whole."""
    variance = np.zeros(len(spots))
    typical = np.zeros(len(frames))
    for image, frame in enumerate(frames):
        noise = imaging.empty_frame(frame, shape)[1]
        here = spots["image"] == image
        variance[here] = noise[nearest_pixels(spots["position"][here])]
        typical[image] = noise.mean()
    energy = np.sum(imaging.psf.kernel(len(shape)) ** 2)
    if len(shape) > Z_AXIS:
        # The ends of a volume cut off a part of the spots beside them.
        ends = np.array([[shape[0] - 0.5], [-0.5]]) - spots["position"][:, Z_AXIS]
        variance /= np.subtract(*ndtr(math.sqrt(2) * ends / imaging.psf.axial_sigma))
    return np.sqrt(variance / energy), np.sqrt(typical / energy)


def _over_the_cut(spots: Values, z: Array, places: Values) -> tuple[Values, int]:
    """The likelihood's data, which has the spots over a cut in brightness, and their count."""
    ratio = spots["brightness"] / spots["error"]
    marginal = (ratio / z)[z < MARGINAL]
    cut = CUT * (np.median(marginal) if len(marginal) > FEWEST_SPOTS else 1.0)
    over = ratio >= min(cut, ratio.max())
    count = int(over.sum())
    return {
        "spots": fixed_batch(SPOTS, **{name: column[over] for name, column in spots.items()}),
        "places": fixed_batch(PLACES, **places, cut=cut * places["error"]),
        "thinning": min(SPOTS / count, 1),
    }, count


def _fit_distribution(ranges: Any, data: Any, count: int, fixed: Values) -> dict[str, float]:
    """The best values for `count` spots, with bleaching and a wide spread only where they pay."""
    toll = REPEATS * charge(count)
    best = maximise_nested(_log_likelihood, ranges, data, {"bleaching": 0.0}, toll, **fixed)
    # Near the cut, a few bright spots look much like the tail of many faint ones.
    alike = {"bleaching": best.values["bleaching"], "spread": 2 * SPREADS[1]}
    simple = maximise(_log_likelihood, ranges, data, **fixed | alike)
    unproven = best.log_likelihood < simple.log_likelihood + independent_charge(count)
    return (simple if unproven and best.values["spread"] > alike["spread"] else best).values
