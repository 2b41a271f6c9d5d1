"""Where in a frame a target may have been born: the peaks of its log likelihood ratio."""

from __future__ import annotations

import numpy as np

from trackbench.arrays import Array
from trackbench.batched import jax, jnp
from trackbench.models.model import Model
from trackbench.models.newborn import log_birth_intensity
from trackbench.models.spot_likelihood import Optics, matched_filter
from trackbench.models.spots import SpotImaging

# Each peak owns the square of pixels within this distance, and no two squares overlap.
CELL_RADIUS = 1

# A peak's ratio holds over about this many pixels, which turns it into odds of a birth.
_PEAK_AREA = 2.0


def spot_evidence(
    imaging: SpotImaging, excess: Array, variance: Array, frame: int
) -> tuple[Array, Array]:
    """The log ratio of a new spot on each pixel, over all brightnesses, and the likeliest one."""
    law = imaging.brightness
    prior = (float(law.mean), float(law.sd), float(law.floor), float(imaging.fading(frame)))
    evidence, brightness = _spot_evidence(Optics.of(imaging), excess, variance, *prior)
    return np.asarray(evidence), np.asarray(brightness)


@jax.jit
def _spot_evidence(
    optics: Optics,
    excess: Array,
    variance: Array,
    mean: float,
    sd: float,
    floor: float,
    fading: float,
) -> tuple[jax.Array, jax.Array]:
    correlation, energy = matched_filter(optics, excess, variance)
    correlation, energy = fading * correlation, fading**2 * energy
    narrowing = 1 + sd**2 * energy
    brightness = jnp.maximum((mean + sd**2 * correlation) / narrowing, floor)
    surprise = ((brightness - mean) / jnp.maximum(sd, 1e-3 * mean)) ** 2 + jnp.log(narrowing)
    return brightness * (correlation - brightness * energy / 2) - surprise / 2, brightness


@jax.jit
def _is_peak(evidence: Array) -> jax.Array:
    reach, highest = 2 * CELL_RADIUS, jnp.asarray(evidence)
    for _ in range(2):
        padded = jnp.pad(highest, ((reach, reach), (0, 0)), constant_values=-jnp.inf)
        shifted = [padded[k : k + len(highest)] for k in range(2 * reach + 1)]
        highest = jnp.stack(shifted).max(axis=0).T
    return (evidence == highest) & (evidence > 0)


def birth_peaks(evidence: Array, model: Model, frame: int, least_odds: float) -> Array:
    """Pixels (x, y) at the peaks of `evidence` where the odds of a birth reach `least_odds`."""
    rows, columns = np.nonzero(np.asarray(_is_peak(evidence)))
    peaks = np.column_stack([columns, rows])
    log_odds = evidence[rows, columns] + log_birth_intensity(model, frame, peaks)
    return peaks[log_odds > np.log(least_odds / _PEAK_AREA)]
