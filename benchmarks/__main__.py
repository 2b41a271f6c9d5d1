"""Run every benchmark of one kind, each in its own process, and store the tables.

python -m benchmarks speed [NAME...]
python -m benchmarks accuracy [NAME...]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("kind", choices=["speed", "accuracy"])
    parser.add_argument("names", nargs="*", help="only these")
    chosen = parser.parse_args()
    names = chosen.names or sorted(path.stem for path in (HERE / chosen.kind).glob("[!_]*.py"))
    failed = False
    for name in names:
        print(f"\n{chosen.kind}: {name}", flush=True)
        table = HERE.parent / "results" / chosen.kind / f"{name}.csv"
        command = [sys.executable, "-m", f"benchmarks.{chosen.kind}.{name}", "--csv", str(table)]
        failed |= subprocess.run(command, cwd=HERE.parent).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
