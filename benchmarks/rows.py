"""The table that every benchmark returns."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Row(NamedTuple):
    """One measured figure, with the bounds that it is meant to keep, if any."""

    figure: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_least is None and self.at_most is None:
            return None
        high_enough = self.at_least is None or self.measured >= self.at_least
        return bool(high_enough and (self.at_most is None or self.measured <= self.at_most))


def main(measure: Callable[[], list[Row]]) -> None:
    """Print a benchmark's rows, and store them if asked."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    target = parser.parse_args().csv
    table = pd.DataFrame([{**row._asdict(), "met": row.met} for row in measure()])
    print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
    if target:
        target.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(target, index=False, float_format="%.4g")
