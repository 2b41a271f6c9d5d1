"""A windowed run that is interrupted, and started again."""

import hashlib
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import trackbench.calibration.tables.calibrate as tables
from trackbench.io import write_movie
from trackbench.runs.execution.meter import Meter, Watcher
from trackbench.runs.execution.resuming import StepLedger
from trackbench.runs.storage.checkpoints import Checkpoints
from trackbench.scenarios.vesicles import Vesicles

PLUG_IN = """
import os
import signal
from pathlib import Path

import numpy as np

import trackbench.calibration.tables.calibrate as tables
from trackbench.data import Detections, Observations, Scene, Tracks
from trackbench.inference.windows.run import track_in_windows
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population


def note(word):
    with open("work.txt", "a") as file:
        print(word, file=file)


def calibrate(*_):
    note("calibration")
    return Model(Region.of_image((9, 9)), Diffusion(1.0), Population(0.9), outside=np.eye(9) > 1)


tables.calibrate_points = calibrate


class Long:
    content = "points"

    def build(self, seed):
        points = Detections(frame=np.arange(36), position=np.ones((36, 2)))
        return Scene(Observations.to_calibrate(36, detections=points))


class Windowed:
    reads = "points"

    def track(self, observations, seed):
        return track_in_windows(self.whole, observations, seed, longest=12, gate=2.0)

    def whole(self, window, seed):
        stop = os.environ.get("STOP")
        if stop and Path("work.txt").read_text().count("window") == 2:
            if stop == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise MemoryError
        note("window")
        found = window.detections
        position = np.random.default_rng(seed).normal(found.position, 0.1)
        return Tracks(frame=found.frame, track_id=0 * found.frame, position=position)
"""
RUN = "--config-dir . scenario=long algo=windowed pictures=false"
EVERYTHING = ["calibration", *["window"] * 4]


@pytest.fixture
def work(users_folder, monkeypatch):
    """Gives the steps that were made since it was last asked."""
    # The plug-in replaces the calibration with one that leaves a note. This puts it back.
    monkeypatch.setattr(tables, "calibrate_points", tables.calibrate_points)
    Path("lengthy.py").write_text(PLUG_IN)
    Path("scenario/long.yaml").write_text("_target_: lengthy.Long")
    Path("algo/windowed.yaml").write_text("_target_: lengthy.Windowed")

    def done():
        words = Path("work.txt").read_text().split()
        Path("work.txt").unlink()
        return words

    yield done
    sys.modules.pop("lengthy", None)


def kept_in(folder):
    return sorted(path.name for path in Path(folder).glob(".unfinished-steps-*/*"))


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_tracks_of_an_unbroken_one(command, work):
    line = [sys.executable, "-m", "trackbench", *RUN.split(), "out=broken"]
    killed = subprocess.run(line, env=os.environ | {"STOP": "kill"}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert work() == EVERYTHING[:3]
    assert kept_in("broken") == ["calibration", "step-1", "step-2"]

    assert "Resuming" not in command(f"{RUN} out=whole").err
    assert work() == EVERYTHING
    assert "Resuming" in command(f"{RUN} out=broken").err
    assert work() == ["window"] * 2
    assert Path("broken/tracks.csv").read_bytes() == Path("whole/tracks.csv").read_bytes()
    assert json.loads(Path("broken/metrics.json").read_text())["calibration_s"] > 0
    assert not [*Path().glob("*/.unfinished-steps-*")]


@pytest.mark.slow
def test_rjmcmc_on_a_shaking_movie_resumes_after_a_kill_from_outside(command, users_folder):
    write_movie(Vesicles(size=96, n_frames=80, shake=2).build(0).observations.movie, "movie.tif")
    run = "track movie.tif algo=rjmcmc algo.memory_mb=8 algo.sweeps=1 algo.samples=10"
    with subprocess.Popen([sys.executable, "-m", "trackbench", *run.split(), "out=broken"]) as job:
        while job.poll() is None and "step-2" not in kept_in("broken"):
            time.sleep(0.02)
        job.kill()
    assert not Path("broken/tracks.csv").exists()
    (folder,) = Path("broken").glob(".unfinished-steps-*")
    assert Checkpoints(folder).load("calibration")[0].shared is not None

    assert "Resuming" in command(f"{run} out=broken").err
    assert command(f"{run} out=whole").status == 0
    for name in ("tracks.csv", "calibration.yaml", "shared_motion.csv", "diagnostics.png"):
        assert Path("broken", name).read_bytes() == Path("whole", name).read_bytes()


def test_stale_and_damaged_steps_are_made_again(command, work, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("STOP", "error")
        assert command(f"{RUN} out=o").status == 1
    assert work() == EVERYTHING[:3]
    command(f"{RUN} seed=1 out=o")
    assert work() == EVERYTHING

    (step,) = Path("o").glob(".unfinished-steps-*/step-1")
    content = bytearray(step.read_bytes())
    content[len(content) // 2] ^= 1
    step.write_bytes(content)
    assert command(f"{RUN} out=o").status == 0
    assert work() == ["window"] * 3


def test_a_step_that_is_reused_counts_with_its_own_time_and_memory(tmp_path):
    checkpoints, meter = Checkpoints(tmp_path), Meter(Watcher())
    checkpoints.hold("step-1", ("old", {"runtime_s": 500, "cpu_s": 900, "peak_memory_mb": 1e6}))
    with meter.running():
        ledger = StepLedger(checkpoints, meter)
        assert [ledger(lambda: "new"), ledger(lambda: "new")] == ["old", "new"]
    readings = meter.readings()
    assert 500 < readings["runtime_s"] < 900 <= readings["cpu_s"]
    assert readings["peak_memory_mb"] == 1e6
    assert checkpoints.load("step-2")[1]["runtime_s"] < 500


def test_a_checkpoint_runs_no_code_and_a_folder_that_cannot_be_made_costs_no_run(tmp_path):
    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    pickled = pickle.dumps(Call())
    (tmp_path / "step").write_bytes(hashlib.sha256(pickled).digest() + pickled)
    assert Checkpoints(tmp_path).load("step") is None
    assert not (tmp_path / "made").exists()

    blocked = StepLedger(Checkpoints(tmp_path / "step" / "below"), Meter(Watcher()))
    assert blocked(lambda: np.pi) == np.pi
