import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trackbench
from trackbench.errors import InputError


def test_the_api_gives_what_the_command_line_does(command):
    command("scenario=gress2012 scenario.n_frames=8 algo=nearest seed=3 pictures=false out=r")
    scene = trackbench.simulate("gress2012", seed=3, n_frames=8)
    tracks = trackbench.track(scene, "nearest", seed=3)
    assert tracks.to_csv(index=False) == Path("r/tracks.csv").read_text()
    stored = json.loads(Path("r/metrics.json").read_text())
    scores = trackbench.score(scene, tracks).dropna()
    assert scores.to_dict() == pytest.approx({key: stored[key] for key in scores.index})


def test_dataframes_go_in_with_their_own_column_names(users_folder):
    truth = trackbench.simulate("lanes").truth.to_dataframe()
    points = pd.DataFrame({"Frame": truth["frame"] + 1, "X": truth["x"], "Y": truth["y"]})
    tracks = trackbench.track(points, "by_lane", bias=0.25)
    theirs = truth.assign(frame=truth["frame"] + 1).rename(columns={"track_id": "particle"})
    scores = trackbench.score(theirs, tracks)
    assert [scores["ospa"], scores["link_f1"]] == pytest.approx([0.25, 1])
    assert trackbench.score(theirs, tracks, gate=0.1)["recall"] == 0


def test_compare_takes_a_class_from_a_notebook(users_folder):
    class Stays:
        reads = "points"

        def __init__(self, x):
            self.position = np.array([[x, 0.0]])

        def track(self, observations, seed):
            return pd.DataFrame({"frame": [0], "track_id": 0, "x": self.position[:, 0], "y": 0})

    algos = {"near": Stays(0.0), "far": Stays(50.0)}
    results = trackbench.compare(algos, "lanes", [0], n_jobs=1, lanes=[1, 2])
    recall = results.pivot(index="scenario.lanes", columns="tracker", values="recall")
    assert recall.to_dict("list") == {"near": [1 / 6, 1 / 12], "far": [0, 0]}


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="did you mean snr_db"):
        trackbench.simulate("crossing", snr=3)
    with pytest.raises(InputError, match="did you mean snr_db"):
        trackbench.compare(["nearest"], "crossing", snr=[3, 4])
