"""Moving and weighing particles in JAX.

Particles of all components go through in chunks of one size, so nothing is compiled again as
their number changes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trackbench.arrays import Array
from trackbench.batched import jax, jnp, pad_rows
from trackbench.models.model import Model
from trackbench.models.spot_likelihood import Optics, spot_log_ratio
from trackbench.models.spots import SpotImaging
from trackbench.models.turning import ConstantTurn

from .cloud import BRIGHTNESS, N_COLUMNS, POSITION, TURN

CHUNK = 8192


class LinearStep(NamedTuple):
    """later = transition · earlier + offset + noise · normals, on whole states."""

    transition: Array
    offset: Array
    noise: Array

    @classmethod
    def of(cls, model: Model) -> LinearStep:
        transition, covariance = np.zeros((2, N_COLUMNS, N_COLUMNS))
        transition[:TURN, :TURN], covariance[:TURN, :TURN] = model.motion.linearised().matrices()
        offset = np.zeros(N_COLUMNS)
        if isinstance(model.imaging, SpotImaging):
            law = model.imaging.brightness
            transition[BRIGHTNESS, BRIGHTNESS] = law.persistence
            covariance[BRIGHTNESS, BRIGHTNESS] = law.step_sd**2
            offset[BRIGHTNESS] = (1 - law.persistence) * law.mean
        variances, directions = np.linalg.eigh(covariance)
        # Random draws are the dearest part of a step, so none is made for a noiseless direction.
        noisy = variances > 1e-14 * variances.max()
        noise = directions[:, noisy] * np.sqrt(variances[noisy])
        return cls(*(part.astype(np.float32) for part in (transition, offset, noise)))


def _apply(matrix: Array, columns: jax.Array) -> jax.Array:
    return (matrix[:, :, None] * columns).sum(axis=1)


@partial(jax.jit, static_argnames="turning")
def move(step: LinearStep, turning: ConstantTurn | None, seed: Array, states: Array) -> jax.Array:
    """Draw each state's successor. With `turning`, the linear step serves the brightness alone."""
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    columns = jnp.asarray(states).T
    if turning is None:
        normals = jax.random.normal(key, (step.noise.shape[1], len(states)), jnp.float32)
        moved = _apply(step.transition, columns) + _apply(step.noise, normals)
        return (moved + step.offset[:, None]).T
    normals = jax.random.normal(key, (4, len(states)), jnp.float32)
    brightness = step.transition[BRIGHTNESS, BRIGHTNESS] * columns[BRIGHTNESS]
    brightness += step.offset[BRIGHTNESS] + jnp.linalg.norm(step.noise[BRIGHTNESS]) * normals[3]
    return jnp.vstack([turning.advance(columns[:BRIGHTNESS], normals), brightness]).T


@partial(jax.jit, static_argnames="radius")
def weigh_patches(pixel_log_ratio: jax.Array, radius: int, states: Array) -> jax.Array:
    """log g of equation 3: the sum over the pixels that each particle would light."""
    column, row = jnp.floor(states[:, POSITION] + 0.5).astype(jnp.int32).T
    offsets = range(-radius, radius + 1)
    lit = [
        pixel_log_ratio.at[row + down, column + across].get(
            mode="fill", fill_value=0, wrap_negative_indices=False
        )
        for down in offsets
        for across in offsets
    ]
    return jnp.stack(lit).sum(axis=0)


@jax.jit
def weigh_spots(
    optics: Optics, excess: jax.Array, variance: jax.Array, fading: float, blink: float, states: Any
) -> jax.Array:
    """log g of spots that are dark with probability `blink`."""
    frames, light = jnp.zeros(len(states), jnp.int32), fading * states[:, BRIGHTNESS]
    lit = spot_log_ratio(
        optics, excess[None], variance[None], frames, states[:, POSITION], jnp.maximum(light, 0)
    )
    return jnp.logaddexp(jnp.log(blink), jnp.log1p(-blink) + lit)


def in_chunks(kernel: Callable[[Array], jax.Array], states: Array) -> Array:
    """`kernel` applied to any number of states."""
    chunks = [states[first : first + CHUNK] for first in range(0, max(len(states), 1), CHUNK)]
    chunks[-1] = pad_rows(chunks[-1], CHUNK)
    return np.concatenate([kernel(chunk) for chunk in chunks])[: len(states)]
