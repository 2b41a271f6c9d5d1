import gc
import signal
import time

import pytest

from trackbench.support.interrupts import repeating_dropped_interrupts
from trackbench.support.memory import release_memory


@pytest.fixture
def ctrl_c_in_the_collector():
    """Call it, and the user presses Ctrl-C as the next search for garbage begins."""

    def press(phase, _):
        gc.callbacks.remove(press)
        signal.raise_signal(signal.SIGINT)

    # A shell starts its background jobs with Ctrl-C ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.disable()
    yield lambda: gc.callbacks.append(press)
    gc.enable()
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_while_memory_is_released_stops_the_run(ctrl_c_in_the_collector):
    ctrl_c_in_the_collector()
    with pytest.raises(KeyboardInterrupt):
        release_memory()


def test_ctrl_c_in_any_other_collection_stops_the_program(ctrl_c_in_the_collector):
    ctrl_c_in_the_collector()
    with pytest.raises(KeyboardInterrupt), repeating_dropped_interrupts():
        gc.collect(0)
        for _ in range(500):
            time.sleep(0.01)
