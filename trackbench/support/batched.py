"""The one way into JAX: importing `jax` and `jnp` from here turns on its persistent cache.

JAX stays in single precision, since the switch is global and belongs to the user. Code that needs
doubles runs inside `with jax.enable_x64():`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from trackbench.support.arrays import Array
from trackbench.support.cache import cache_folder, drop_truncated_entries

__all__ = ["in_chunks", "jax", "jnp", "pad_rows", "padded_size", "shareable_zeros"]

# Particles in one call: enough to hide its overhead, and few enough to stay in the cache.
CHUNK = 16_384

if (_folder := cache_folder()) and not jax.config.values["jax_compilation_cache_dir"]:
    drop_truncated_entries(_folder / "jax")
    jax.config.update("jax_compilation_cache_dir", str(_folder / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def padded_size(count: int, smallest: int = 64) -> int:
    """The next power of two, so that a changing count meets few shapes and rarely recompiles."""
    return max(smallest, 1 << max(count - 1, 0).bit_length())


def pad_rows(rows: Array, size: int) -> Array:
    """`rows`, followed by zeros up to `size`."""
    padded = np.zeros((size, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)] = rows
    return padded


def shareable_zeros(shape: tuple[int, ...]) -> Array:
    """Float32 zeros on a 64-byte boundary, which JAX on the CPU can read without a copy."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)


def in_chunks(kernel: Callable[[Array], jax.Array], states: Array) -> Array:
    """`kernel` applied to `states` (size, N) in chunks of one size, so that it compiles once."""
    count = states.shape[1]
    chunks = [states[:, first : first + CHUNK] for first in range(0, max(count, 1), CHUNK)]
    last = np.zeros((len(states), CHUNK), states.dtype)
    last[:, : chunks[-1].shape[1]] = chunks[-1]
    return np.concatenate([kernel(chunk) for chunk in (*chunks[:-1], last)], axis=-1)[..., :count]
