"""How much memory there is, and giving it back to the system."""

import ctypes
import gc
from contextlib import suppress
from pathlib import Path

from trackbench.errors import InputError
from trackbench.support.interrupts import deferring_interrupts

MB = 2**20
# A container's limit, which holds "max" if there is none.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def machine_bytes() -> int:
    import psutil

    total = int(psutil.virtual_memory().total)
    with suppress(OSError, ValueError):
        return min(total, int(_CONTAINER_LIMIT.read_text("ascii")))
    return total


def refuse_beyond_memory(n_bytes: float, work: str, fix: str) -> None:
    """One clear line now, where the system would kill the process later."""
    if n_bytes > (total := machine_bytes()):
        raise InputError(
            f"{work} takes {n_bytes / MB:,.0f} MB, and this machine has {total / MB:,.0f} MB: {fix}"
        )


def release_memory() -> None:
    """So that the arrays of finished work do not count towards the next one's memory."""
    # The collector would drop a KeyboardInterrupt that is raised in one of its callbacks.
    with deferring_interrupts():
        gc.collect()
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
