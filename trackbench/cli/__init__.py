"""The command line. Each command is a module with `main(argv) -> int`, imported when it is used."""

import gc
import importlib
import os
import sys

import trackbench
from trackbench.cli.console import spell_out_unprintable
from trackbench.errors import InputError, passing_warnings_to
from trackbench.runs.storage.atomic import is_disk_full
from trackbench.support.interrupts import repeating_dropped_interrupts

COMMANDS = ("track", "score", "recommend", "tune", "report", "export", "enter", "list")
BAD_INPUT, INTERRUPTED = 2, 130
# New objects between two searches for garbage. At Python's 700, the searches among the libraries'
# million lasting objects take a twentieth of a short run.
COLLECT_EVERY = 50_000


def say(line: str) -> None:
    """A line on standard error, clear of any progress bar."""
    if bars := sys.modules.get("tqdm"):
        bars.tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr, flush=True)


def _dispatch(argv: list[str]) -> int:
    if argv == ["--version"]:
        print(f"trackbench {trackbench.__version__}")
        return 0
    if argv and argv[0] in COMMANDS:
        command, argv = "listing" if argv[0] == "list" else argv[0], argv[1:]
    else:
        command = "usage" if not argv or {"-h", "--help", "help"} & set(argv) else "run"
    return int(importlib.import_module(f"{__name__}.{command}").main(argv))


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return 0 if it is done, 1 if a run failed, 2 for bad input or usage."""
    spell_out_unprintable()
    with passing_warnings_to(lambda message: say(f"warning: {message}"), shown=False):
        try:
            return _dispatch(sys.argv[1:] if argv is None else argv)
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except (InputError, OSError) as error:
            fix = (
                ": make room, or choose another out=. Earlier results are kept"
                if is_disk_full(error)
                else ""
            )
            say(f"error: {' '.join(str(error).splitlines())}{fix}")
            return BAD_INPUT
        except KeyboardInterrupt:
            say("Interrupted. Finished runs are kept, and the same command goes on from there.")
            return INTERRUPTED


def program() -> int:
    """`main`, in a process that does nothing else."""
    gc.set_threshold(COLLECT_EVERY)
    with repeating_dropped_interrupts():
        status = main()
    # Spares the searches that Python would make as it exits.
    gc.freeze()
    return status
