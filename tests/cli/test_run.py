import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import tifffile

from trackbench.io import TRACK_FORMATS, read_tracks
from trackbench.runs.config.jobs import FORMATS
from trackbench.viewer.page import stored_scenery

TOY = "scenario=lanes algo=by_lane pictures=false"


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def test_a_run_on_frames_writes_the_files_of_the_contract(command):
    result = command("scenario=crossing scenario.n_frames=6 algo=nearest save_movie=true out=r")
    assert result.status == 0
    assert f"{metrics('r')['ospa']:.3f}" in result.out
    assert list(pd.read_csv("r/truth.csv")) == ["frame", "track_id", "x", "y"]
    assert tifffile.imread("r/movie.tif").shape == (6, 128, 128)
    assert Path("r/tracks.png").read_bytes().startswith(b"\x89PNG")
    assert len(stored_scenery(Path("r/viewer.html"))["movie"]["files"]) == 6
    tracks, detections = pd.read_csv("r/tracks.csv"), pd.read_csv("r/detections.csv")
    detected = tracks.dropna(subset="detection")
    assert len(detected) > 20
    assert list(detections["frame"][detected["detection"]]) == list(detected["frame"])
    assert metrics("r")["format_version"] == 1
    assert all(metrics("r")[key] > 0 for key in ("runtime_s", "cpu_s", "peak_memory_mb", "link_f1"))


def test_a_stored_config_repeats_the_run(command):
    command(f"{TOY} algo.bias=0.5 scenario.lanes=4 seed=7 out=first")
    assert command("--config-path first pictures=false out=again").status == 0
    assert Path("again/tracks.csv").read_text() == Path("first/tracks.csv").read_text()
    assert len(pd.read_csv("again/tracks.csv")) == 24


def test_tracks_are_written_in_other_formats(command):
    assert set(FORMATS) == set(TRACK_FORMATS)
    command(f"{TOY} formats=[{','.join(FORMATS)}] out=r")
    for file_name, _ in TRACK_FORMATS.values():
        assert read_tracks(f"r/{file_name}").n_tracks == 3


def test_a_table_keeps_its_frame_numbers(command):
    rows = [(100 + 10 * t, t + 0.1 * (t % 3), y) for t in range(8) for y in (0, 10)]
    pd.DataFrame(rows, columns=["frame", "x", "y"]).to_csv("a [1] ${é}.csv", index=False)
    assert command("track 'a [1] ${é}.csv' algo=by_lane out=r").status == 0
    assert sorted(set(pd.read_csv("r/tracks.csv")["frame"])) == list(range(100, 180, 10))
    assert metrics("r")["ospa"] is None


def test_the_default_tracker_suits_the_input(command):
    Path("points.csv").write_text("frame,x,y\n0,1,1\n")
    assert "algo: mcmcda" in command("track points.csv --dry-run").out
    assert "mcmcda" in command("-m scenario=oh2004 --dry-run").out
    assert "algo: rjmcmc" in command("seed=1 --dry-run").out


def test_a_z_column_is_refused_and_not_dropped(command):
    rows = [(t, t + 0.1 * (t % 3), y, t * y) for t in range(8) for y in (0, 10)]
    pd.DataFrame(rows, columns=["frame", "x", "y", "z"]).to_csv("deep.csv", index=False)
    result = command("track deep.csv algo=by_lane out=r")
    assert result.status == 2
    assert "by_lane cannot run on deep.csv: it cannot use the z column" in result.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("algo=rjmc", "did you mean rjmcmc?"),
        ("scenario=nowhere", "crossing"),
        ("algo=by_lane algo.bais=1", "algo.bais is not a setting of by_lane: did you mean bias?"),
        ("algo=by_lane algo.bias=-1", "algo.bias=-1.0 is not valid: use a number, at least 0"),
        ("algo=by_lane algo.trouble=some", "one of none, raise"),
        ("scenario=lanes scenario.lanes=2.5", "scenario.lanes=2.5 is not valid: use a whole"),
        ("algo=nearest detector.wrong=1", "detector.wrong is not a setting"),
        ("sede=1", "did you mean seed?"),
        ("seed=-1", "at least 0"),
        ("seed=1,2", "add -m"),
        ("seed=(", "cannot be read"),
        ("formats=[xls]", "isbi"),
        ("algo=by_lane algo.bias=${nothing}", "nothing"),
        ("scenario=lanes algo=needs_frames", "needs_frames cannot run on lanes: it reads frames"),
        (f"{TOY} out=toys.py/r", "cannot be made"),
        ("-m algo=by_lane,biased algo.speed=1", "not a setting of by_lane or biased"),
        ("-m seed=range(0,1000000000)", "more than 100,000 runs"),
        ("-m hydra.launcher.n_job=2", "n_job"),
        ("-m hydra/launcher=rocket", "rocket"),
        ("experiment=snrr", "did you mean snr?"),
        ("track absent.tif", "absent.tif does not exist"),
        ("-m scenario=file scenario.path=absent.tif", "absent.tif does not exist"),
        ("hydra.run.dir=there", "use out="),
        ("report algo", "holds no finished run"),
        ("enter toys.py", "not an exported scene"),
        ("list rjmc", "did you mean rjmcmc?"),
        ("--frobnicate", "--help"),
        ("trak", "not a command"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, line, words):
    result = command(line)
    assert result.status == 2
    assert result.err.count("\n") == 1
    assert words in result.err
    assert not Path("results").exists() or not any(Path("results").rglob("*.*"))


def test_a_failed_run_exits_1_and_leaves_its_record(command):
    result = command(f"{TOY} algo.trouble=raise seed=1 out=r")
    assert result.status == 1
    assert "Traceback" not in result.err
    assert "_make_trouble" in Path("r/error.txt").read_text()
    assert metrics("r")["status"] == "failed"
    assert not Path("r/tracks.csv").exists()


def test_a_picture_that_fails_does_not_cost_the_tracks(command, monkeypatch):
    monkeypatch.setattr("trackbench.runs.storage.picture.tracks_figure", lambda *_: 1 / 0)
    result = command("scenario=lanes algo=by_lane out=r")
    assert (result.status, metrics("r")["status"]) == (0, "ok")
    assert "warning: tracks.png was left out (ZeroDivisionError" in result.err


def test_a_run_replaces_neither_foreign_files_nor_its_input(command):
    Path("tracks.csv").write_text("my only copy")
    assert command(f"{TOY} out=.").status == 2
    assert Path("tracks.csv").read_text() == "my only copy"
    Path("results.csv").write_text("my only copy")
    assert "is not from a report" in command(f"-m {TOY} out=.").err
    command(f"{TOY} out=r")
    assert "is an input" in command("track r/detections.csv algo=by_lane out=r").err


def test_a_users_own_conf_folder_hides_no_built_in_name(command):
    Path("conf/algo").mkdir(parents=True)
    Path("conf/config.yaml").write_text("theirs: [")
    Path("conf/algo/nearest.yaml").write_text("learning_rate: 1")
    assert "baselines.nearest" in command("algo=nearest --dry-run").out
    assert command("-m algo=nearest --dry-run").status == 0


def test_a_package_offers_a_tracker_by_entry_point(command, monkeypatch):
    info = Path("site/theirs-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[trackbench.algo]\noffered = toys:ByLane\n")
    monkeypatch.syspath_prepend(info.parent)
    assert command("scenario=lanes algo=offered algo.bias=1 pictures=false out=r").status == 0
    assert metrics("r")["ospa"] == pytest.approx(1, abs=0.2)


def test_list_shows_names_pairs_and_settings(command):
    rows = [line.split() for line in command("list").out.splitlines()]
    assert ["needs_frames", "yes", "yes", "yes", "-", "-", "-"] in rows
    assert ["by_lane", "detector", "detector", "detector", "yes", "-", "-"] in rows
    assert {"lanes", "crossing", "snr", "rjmcmc"} <= {row[0] for row in rows if row}
    assert "algo.bias=1\n      Added to x (a number, at least 0)" in command("list biased").out


def test_help_and_list_load_no_heavy_library():
    heavy = {"jax", "numba", "pandas", "scipy", "matplotlib", "seaborn", "trackpy", "stonesoup"}
    script = (
        "import sys; from trackbench.cli import main; main(['--help']); main(['list']); "
        f"sys.exit(' '.join({heavy} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
