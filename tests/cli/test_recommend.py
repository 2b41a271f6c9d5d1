import shlex

import numpy as np
import pandas as pd
import pytest

from trackbench.cli import main
from trackbench.scenarios.vesicles import Vesicles

BLIND = """
from trackbench.data import Tracks

class Blind:
    reads = "frames"

    def track(self, observations, seed):
        return Tracks.empty()
"""


def test_the_better_tracker_wins_and_its_command_is_valid(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    movie = Vesicles(size=96, n_frames=12).build(0).observations.movie
    np.save("my movie [1].npy", movie.to_array())
    (tmp_path / "algo").mkdir()
    (tmp_path / "algo" / "blind.yaml").write_text("_target_: blind_tracker.Blind")
    (tmp_path / "blind_tracker.py").write_text(BLIND)
    options = ["algo=blind,nearest", "scenario.calibration.fwhm=2.4", "out=advice", "--movies=3"]
    assert main(["recommend", "my movie [1].npy", *options]) == 0
    printed = capsys.readouterr().out
    assert "holds for the fitted model" in printed
    ranking = pd.read_csv("advice/ranking.csv")
    assert list(ranking["tracker"]) == ["nearest", "blind"]
    assert ranking["low"][0] <= ranking["mean"][0] <= ranking["high"][0] < 5
    assert (tmp_path / "advice" / "recommendation.png").exists()
    command = shlex.split(next(line for line in printed.splitlines() if "python -m" in line))
    assert command[3:] == ["track", "my movie [1].npy", "algo=nearest", options[1]]
    assert main([*command[3:], "--dry-run"]) == 0


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["absent.tif"], "absent.tif"),
        (["noise.npy"], "no spots"),
        (["noise.npy", "algo=rjmcm"], "rjmcmc"),
        (["noise.npy", "--movies=1"], "--movies"),
        (["noise.npy", "--metric=opsa"], "ospa"),
        (["noise.npy", "algo.samples=3"], "algo.samples"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(
    tmp_path, monkeypatch, capsys, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    np.save("noise.npy", np.random.default_rng(0).normal(size=(5, 96, 96)))
    assert main(["recommend", *arguments]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["noise.npy"]
