import json
from types import SimpleNamespace
from unittest.mock import Mock

import pandas as pd
import pytest

from trackbench.report.style import assign_looks
from trackbench.report.trust import assessed_runs, trust_picture, trust_table


def test_the_table_counts_near_estimates_and_warnings():
    bins = {"links": [40, 60], "stated": [20, 57], "right": [10, 60]}
    runs = pd.DataFrame(
        [
            ("a", 0.95, 0.99, False, bins),
            ("a", 0.90, 0.98, True, bins),
            ("b", 0.55, 0.50, True, None),
            ("b", 0.85, 0.60, False, bins),
        ],
        columns=["tracker", "expected_link_f1", "link_f1", "warned", "bins"],
    )
    table = trust_table(runs)
    assert table.shown.iloc[-1].tolist() == [
        *("all", "50% (2 of 4)", "+0.045", "50% (1 of 2)", "50% (1 of 2)", "0.130")
    ]
    assert table.shown.iloc[0, 4] == "no runs"
    links = trust_picture(runs, assign_looks({"a": "a", "b": "b"})).draw().axes[1]
    assert links.lines[1].get_xydata().tolist() == [[0.5, 0.25], [0.95, 1.0]]


def test_two_trackers_under_one_name_are_not_pooled():
    def study(**algos):
        scores = {"expected_link_f1": 0.9, "link_f1": 0.8}
        rows = [{"tracker": k, "algo": v, "run": Mock(about={})} | scores for k, v in algos.items()]
        return SimpleNamespace(everything=pd.DataFrame(rows))

    runs = assessed_runs([study(quick="a", slow="a"), study(quick="b", slow="a")])
    counts = trust_table(runs).data.set_index("tracker")["runs"].to_dict()
    assert counts == {"a, quick": 1, "slow": 2, "b, quick": 1, "all": 4}


@pytest.mark.slow
def test_a_sweep_of_a_sampler_reports_its_calibration(command, users_folder):
    command("-m scenario=isbi_vesicles scenario.points=true algo=rbmcda,nearest seed=0,1 out=out")
    out = users_folder / "out"
    assert pd.read_csv(out / "tables" / "trust.csv").iloc[0, :3].tolist() == ["rbmcda", 2, 2]
    assert "Can a run judge itself?" in (out / "report.html").read_text("utf-8")
    run = min(out.glob("runs/*rbmcda*"))
    bins = json.loads((run / "run.json").read_bytes())["link_calibration"]
    precision = json.loads((run / "metrics.json").read_bytes())["link_precision"]
    assert sum(bins["right"]) / sum(bins["links"]) == pytest.approx(precision)
