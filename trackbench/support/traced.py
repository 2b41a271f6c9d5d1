"""Traced JAX programs, kept between runs.

JAX's own cache holds compiled code, but finds it by the traced program. For an optimiser around a
gradient, tracing takes longer than the optimisation.

Storing a program needs one private field of JAX's. Without it, `jax.jit` traces in every run.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from trackbench.support.batched import jax
from trackbench.support.cache import cache_folder
from trackbench.support.fingerprint import source_digest


def run_traced(function: Callable[..., Any], static: tuple[Any, ...], *arrays: Any) -> Any:
    """`function(*static, *arrays)`, traced once for these `static` values and these shapes.

    The `static` values are functions at the top of a module, or have a `repr` that tells all.
    """
    leaves, tree = jax.tree.flatten(arrays)
    types = tuple(map(jax.typeof, leaves))
    return _program(function, static, tree, types, jax.config.values["jax_enable_x64"])(*arrays)


@cache
def _program(
    function: Callable[..., Any], static: tuple[Any, ...], tree: Any, types: Any, doubles: bool
) -> Any:
    file = _file_for((function, *static, tree, types, doubles))
    plain = jax.jit(partial(function, *static))
    if not _can_store_programs():
        return plain
    if file:
        # Whatever is wrong with the file, tracing anew mends it.
        with suppress(Exception):
            return jax.jit(pickle.loads(file.read_bytes()).call)
    program = jax.export.export(plain)(*tree.unflatten(types))
    if file:
        _store(program, file)
    return jax.jit(program.call)


def _can_store_programs() -> bool:
    exported = getattr(jax.export, "Exported", None)
    return is_dataclass(exported) and "_get_vjp" in exported.__dataclass_fields__


def _store(program: Any, file: Path) -> None:
    """A program that cannot be stored costs time in the next run, and nothing else."""
    unfinished = file.with_suffix(f".{os.getpid()}")
    with suppress(Exception):
        file.parent.mkdir(exist_ok=True)
        try:
            # The function that gives the gradient is a closure, which pickle refuses.
            unfinished.write_bytes(pickle.dumps(replace(program, _get_vjp=None)))
            unfinished.replace(file)
        finally:
            unfinished.unlink(missing_ok=True)


def _file_for(parts: tuple[Any, ...]) -> Path | None:
    folder, modules = cache_folder(), [part.__module__ for part in parts if callable(part)]
    if not folder or not all(module.startswith("trackbench.") for module in modules):
        return None
    names = [(part.__module__, part.__qualname__) if callable(part) else part for part in parts]
    key = repr((names, source_digest(*modules), _platform()))
    return folder / "traced" / hashlib.sha256(key.encode()).hexdigest()[:32]


@cache
def _platform() -> tuple[str, ...]:
    return (jax.default_backend(), jax.__version__, version("optax"))
