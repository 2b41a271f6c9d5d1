"""The one way into numba.

numba's own cache misses edits to a callee in another file and fails on a read-only install, so
compiled code goes to a user folder named by a hash of all the source that it imports.

numba's private names are used here and in linking.py alone. Each only saves time: where one is
missing, plain `numba.njit` does the same work.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from trackbench.support.cache import cache_folder
from trackbench.support.fingerprint import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


# No fastmath: with it, fresh code and code from the cache round differently.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _pipelines() -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of a function that Python calls, and of one that only compiled code calls."""
    with suppress(ImportError, AttributeError, TypeError):
        from trackbench.support import linking

        if linking.fits_numba():
            program = {"pipeline_class": linking.ProgramCompiler}
            return program, {"pipeline_class": linking.PartCompiler}
    return {}, {}


def _reference_counting(wanted: bool) -> dict[str, Any]:
    """The option that turns it on or off. A numba without the option always counts."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return {"_nrt": wanted}
    return {}


_PROGRAM, _PART = _pipelines()


class _ForgivingCache:
    """A function's cache, where a damaged file or a full disk only costs a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        # Unpickling a damaged file can raise anything.
        with suppress(Exception):
            return self._cache.load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        # Saving reads the index first, so a damaged index is emptied for a second try. It is
        # emptied after that too, since it may then name a file that was not written.
        for _ in range(2):
            with suppress(Exception):
                self._cache.save_overload(*arguments)
                return
            with suppress(OSError):
                self._cache.flush()


def _compile(function: Any, **options: Any) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **_PROGRAM, **options)(function)
    folder = cache_folder()
    ours = function.__module__.startswith("trackbench.")
    if folder and ours and hasattr(dispatcher, "enable_caching"):
        config: Any = numba.config
        previous = config.CACHE_DIR
        config.CACHE_DIR = str(folder / "numba" / source_digest(function.__module__, __name__))
        try:
            # numba raises RuntimeError if it finds no folder to write to.
            with suppress(AttributeError, RuntimeError):
                dispatcher.enable_caching()
                dispatcher._cache = _ForgivingCache(dispatcher._cache)
        finally:
            config.CACHE_DIR = previous
    return dispatcher


def jit(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL."""
    return _compile(function, **_reference_counting(True))


def kernel(function: Function) -> Function:
    """Like `jit`, for an inner function that neither makes nor returns an array.

    It does no reference counting, which otherwise costs two atomic operations for every array
    in every named tuple of every call.
    """
    return _compile(function, **_reference_counting(False))


def inner(function: Function) -> Function:
    """Like `kernel`, for a function that only compiled code calls, which compiles much sooner.

    It is stored inside its callers, and is not compiled again for each constant that it is given.
    From Python it runs as plain Python.
    """
    return register_jitable(**_OPTIONS, **_PART, **_reference_counting(False))(function)


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    pointer = ir.IntType(8).as_pointer()
    integer = ir.IntType(32)
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
    # For reading, into every level of cache, as data.
    hints = [integer(hint) for hint in (0, 3, 1)]
    kind = ir.FunctionType(ir.VoidType(), [pointer, *[integer] * 3])
    fetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
    builder.call(fetch, [address, *hints])


def _type_prefetch(_: Any, array: Any, flat_index: Any) -> Any:
    return numba.void(array, numba.intp), _emit_prefetch


# In compiled code, prefetch(array, flat_index) starts a load from memory without waiting for it.
prefetch: Any = intrinsic(_type_prefetch)
