"""What the benchmarks of assorted movies and tables both report."""

import pandas as pd

from benchmarks.rows import Row

SEEDS = range(100, 200)
# A draw fails under this link F1. A crash scores 0.
PASS_MARK = 0.9


def score_rows(link_f1: pd.Series) -> list[Row]:
    """The mean of `link_f1`, which is indexed by seed, and the worst ten draws."""
    worst = [Row(f"link F1 of seed {seed}", score) for seed, score in link_f1.nsmallest(10).items()]
    return [Row("mean link F1", link_f1.mean()), *worst]


def error_rows(errors: pd.DataFrame) -> list[Row]:
    """The bias and the standard deviation of each fitted value, from its column of `errors`."""
    rows = []
    for name, error in errors.items():
        rows += [Row(f"{name}: bias", error.mean()), Row(f"{name}: spread", error.std())]
    return rows
