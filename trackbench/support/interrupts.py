"""Ctrl-C always stops a run, and never halfway through a step that must be whole."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Seconds until a dropped Ctrl-C is raised again: long enough to leave the code that dropped it.
RETRY_AFTER_S = 0.05


@contextmanager
def deferring_interrupts() -> Iterator[None]:
    """A Ctrl-C that comes inside this block takes effect when the block ends."""
    usual = signal.getsignal(signal.SIGINT)
    # Only the main thread is ever interrupted.
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if received:
            usual(signal.SIGINT, None)


@contextmanager
def repeating_dropped_interrupts() -> Iterator[None]:
    """Raise a Ctrl-C again if it came where Python drops exceptions.

    Those places are finalisers and callbacks, such as the one that JAX gives the garbage collector.
    """
    usual = sys.unraisablehook

    def hook(dropped: Any) -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            usual(dropped)
            return
        timer = threading.Timer(RETRY_AFTER_S, _thread.interrupt_main)
        timer.daemon = True
        timer.start()

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual
