"""Maximum likelihood over a few bounded parameters, with optax, and likelihood-ratio tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trackbench.support.arrays import Array
from trackbench.support.batched import jax, jnp, pad_rows
from trackbench.support.traced import run_traced

Values = dict[str, Any]
LogLikelihood = Callable[[Values, Any], jax.Array]
# Each parameter's start, lowest and highest value. With a positive lowest, its scale is the log.
Ranges = dict[str, tuple[float, float, float]]

STEPS = 120
# The rate is a share of each range. Short memories suit so few steps on exact gradients.
FIRST_RATE = 0.05
MEMORIES = (0.7, 0.9)
# Keeps a ratio or a logarithm finite.
TINY = 1e-15


class Maximum(NamedTuple):
    values: dict[str, float]
    log_likelihood: float


def maximise(log_likelihood: LogLikelihood, ranges: Ranges, data: Any, **fixed: Any) -> Maximum:
    """The best values in `ranges` for `log_likelihood(values, data)`, but for those `fixed`.

    A fixed value of None is free. It compiles once for a shape of data.
    """
    ranges = ranges | {name: (value,) * 3 for name, value in fixed.items() if value is not None}
    bounds = np.array(list(ranges.values()), float).T
    logarithmic = bounds[1] > 0
    start, low, high = np.log(bounds.clip(bounds[1]), out=bounds, where=logarithmic)
    place = np.clip((start - low) / np.maximum(high - low, TINY), 0, 1)
    box = (np.float32(low), np.float32(high), logarithmic)
    static = (log_likelihood, tuple(ranges))
    found, best = run_traced(_projected_adam, static, np.float32(place), box, data)
    return Maximum(dict(zip(ranges, np.asarray(found).tolist(), strict=True)), float(best))


def maximise_nested(
    log_likelihood: LogLikelihood,
    ranges: Ranges,
    data: Any,
    null: Values,
    charge: float,
    **fixed: Any,
) -> Maximum:
    """`maximise`, with the `null` values unless freeing them gains more than their `charge`."""
    free = {name: value for name, value in null.items() if fixed.get(name) is None}
    simple = maximise(log_likelihood, ranges, data, **fixed | free)
    rich = maximise(log_likelihood, ranges, data, **fixed) if free else simple
    return rich if rich.log_likelihood > simple.log_likelihood + charge else simple


def _projected_adam(
    log_likelihood: LogLikelihood, names: tuple[str, ...], place: jax.Array, box: Any, data: Any
) -> tuple[jax.Array, jax.Array]:
    import optax

    adam = optax.adam(optax.cosine_decay_schedule(FIRST_RATE, STEPS), *MEMORIES)
    low, high, logarithmic = box

    def numbers(place: jax.Array) -> jax.Array:
        value = low + place * (high - low)
        return jnp.where(logarithmic, jnp.exp(value * logarithmic), value)

    def loss(place: jax.Array) -> jax.Array:
        return -log_likelihood(dict(zip(names, numbers(place), strict=True)), data)

    def step(carry: Any, _: None) -> tuple[Any, jax.Array]:
        place, state = carry
        value, gradient = jax.value_and_grad(loss)(place)
        update, state = adam.update(gradient, state)
        return (jnp.clip(place + update, 0, 1), state), value

    (place, _), losses = jax.lax.scan(step, (place, adam.init(place)), length=STEPS)
    return numbers(place), -losses[-1]


def spread_rows(count: int, most: int) -> Array:
    """Up to `most` of `count` rows, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def fixed_batch(size: int, **columns: Array) -> dict[str, Array]:
    """Exactly `size` rows of each column, thinned or padded. `used` is 0 on the padding."""
    count = len(next(iter(columns.values())))
    rows = spread_rows(count, size)
    columns = {**columns, "used": np.ones(count)}
    return {name: pad_rows(v[rows].astype(np.float32), size) for name, v in columns.items()}
