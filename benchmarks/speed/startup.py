"""How long a user waits for whole commands."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.rows import Row, main


def seconds(*words: str, folder: str, cache: str | None = None) -> float:
    environment = os.environ | ({"TRACKBENCH_CACHE": cache} if cache else {})
    start = time.perf_counter()
    command = [sys.executable, "-m", "trackbench", *words]
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)
    return time.perf_counter() - start


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            Row(f"{word}: seconds", min(seconds(word, folder=folder) for _ in range(3)), at_most=1)
            for word in ("--help", "list")
        ]
        demo, cache = ("scenario=crossing", "algo=rjmcmc"), f"{folder}/cache"
        first = seconds(*demo, "out=first", folder=folder, cache=cache)
        later = seconds(*demo, "out=later", folder=folder, cache=cache)
    return [
        *rows,
        Row("rjmcmc on crossing, the first time: seconds", first, at_most=90),
        Row("rjmcmc on crossing, once compiled: seconds", later, at_most=10),
    ]


if __name__ == "__main__":
    main(measure)
