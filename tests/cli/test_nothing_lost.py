"""No command costs the user an earlier result, a file of their own, or finished work."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from omegaconf import OmegaConf

import trackbench
from trackbench.errors import InputError
from trackbench.runs.config.escaping import escaped, unescaped
from trackbench.runs.storage.ownership import OwnFiles
from trackbench.runs.storage.store import Store, find_runs

TOY = "scenario=lanes algo=by_lane pictures=false"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def forbid(monkeypatch, target):
    monkeypatch.setattr(target, lambda *_: pytest.fail(f"{target} came before the refusal"))


def write_own(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("my only copy")


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_failed_run_keeps_the_earlier_result(command):
    command(f"{TOY} out=r")
    before = contents("r")
    result = command(f"{TOY} algo.trouble=raise seed=1 out=r")
    assert result.status == 1
    assert str(Path("r/.failed/error.txt")) in result.err
    assert "no luck" in Path("r/.failed/error.txt").read_text()
    assert contents("r") == before
    assert [run.status for run in find_runs(Path("r"))] == ["ok"]
    assert command(f"{TOY} seed=2 out=r").status == 0
    assert not Path("r/.failed").exists()


@pytest.mark.parametrize("step", ["files.write_numeric_csv", "record.write_json"])
def test_a_full_disk_keeps_the_earlier_result(command, monkeypatch, step):
    command(f"{TOY} out=r")
    before = contents("r")
    monkeypatch.setattr(f"trackbench.runs.storage.{step}", full_disk)
    result = command(f"{TOY} seed=2 out=r")
    assert result.status != 0
    assert "No space left" in result.err
    assert contents("r") == before


def test_a_picture_that_is_cut_short_is_removed_and_its_run_replaces_no_other(command, monkeypatch):
    def half(folder, *_):
        (folder / "viewer.html").write_text("<html")
        full_disk()

    monkeypatch.setattr("trackbench.runs.storage.viewer_page.write_run_viewer", half)
    monkeypatch.setattr("trackbench.runs.storage.files._write_pictures", lambda *_: None)
    assert command("scenario=lanes algo=by_lane out=r").status == 0
    assert not Path("r/viewer.html").exists()
    before = contents("r")
    assert "no room on the disk for a whole run" in command("scenario=lanes algo=by_lane out=r").err
    assert contents("r") == before
    assert Path("r/run-1/tracks.csv").exists()


@pytest.mark.parametrize(
    "name",
    ["figures/scores.png", "figures/2_ospa_vs_snr_db.pdf", "tables/means.csv", "results.csv"],
)
def test_a_sweep_refuses_at_once_to_replace_the_users_file(command, name):
    write_own(f"s/{name}")
    write_own("s/sweeps/notes.txt")
    result = command(f"-m {TOY} seed=0,1 out=s")
    assert result.status == 2
    assert f"{Path('s', name)} exists and is not from a report" in result.err
    assert not Path("s/runs").exists()


def test_only_listed_files_are_replaced_or_removed(users_folder):
    own = OwnFiles(Path("s"), ".index", "a test")
    write_own("s/figures/mine.png")
    Store(Path("s")).refuse_if_foreign()
    for names in (["a.csv", "figures/old.png"], ["a.csv", "figures/new.png"]):
        for name in names:
            write_own(f"staged/{name}")
        own.replace_with(Path("staged"), last="a.csv")
    assert sorted(path.name for path in Path("s/figures").iterdir()) == ["mine.png", "new.png"]
    write_own("staged/figures/mine.png")
    with pytest.raises(InputError, match=r"mine\.png exists"):
        own.replace_with(Path("staged"), last="a.csv")


def test_recommend_refuses_at_once_to_replace_the_users_file(command):
    write_own("r/calibration.yaml")
    assert "is not from recommend" in command("recommend toys.py algo=nearest out=r").err


@pytest.mark.parametrize("name", ["detections.csv", "calibration.yaml", "tracks_mot.txt"])
def test_a_clash_in_the_folder_is_refused_before_the_work(command, monkeypatch, name):
    write_own(f"u/{name}")
    Path("u/detections.csv" if name == "detections.csv" else "u/a.csv").write_text("frame,x,y\n")
    forbid(monkeypatch, "trackbench.runs.execution.execute.input_digest")
    (table,) = Path("u").glob("*.csv")
    result = command(f"track {table} algo=by_lane formats=[mot] out=u")
    assert result.status == 2
    assert name in result.err


def test_a_clash_that_shows_late_does_not_cost_the_run(command, monkeypatch):
    write_own("r/mine.txt")
    monkeypatch.setattr(
        "trackbench.cli.run._review",
        lambda _, folder, pictures: ({}, str((folder / "mine.txt").write_text("new"))),
    )
    assert f"are in {Path('r/run-1')}" in command(f"{TOY} out=r").err
    assert Path("r/mine.txt").read_text() == "my only copy"
    assert [run.status for run in find_runs(Path("r"))] == ["ok"]


@pytest.mark.parametrize(("algo", "work"), [("rjmcmc", "rjmcmc on"), ("nearest", "calibrating")])
def test_a_movie_that_cannot_fit_is_refused_before_it_is_hashed(command, monkeypatch, algo, work):
    np.save("large.npy", np.zeros((20, 100, 100), np.uint8))
    monkeypatch.setattr("trackbench.runs.execution.single.LARGE_INPUT_BYTES", 10**5)
    monkeypatch.setattr("trackbench.support.memory.machine_bytes", lambda: 10**6)
    forbid(monkeypatch, "trackbench.runs.storage.keys._content_digest")
    result = command(f"track large.npy algo={algo} out=r")
    assert result.status == 2
    assert result.err.startswith(f"error: {work}")


def test_a_folder_named_batch_does_not_stop_a_sweep(command, monkeypatch):
    monkeypatch.setattr("trackbench.cli.sweep.report_on", lambda *_: None)
    result = command(f"-m {TOY} hydra.launcher.n_jobs=1 out=batch")
    assert "1 computed" in result.out


@pytest.mark.parametrize("text", ["a${x}.csv", "a\\${x}", "\\\\${", "a\\b", "${${x}}"])
def test_escaped_text_resolves_to_itself(text):
    assert OmegaConf.to_container(OmegaConf.create(escaped([text])), resolve=True) == [text]
    assert unescaped(escaped(text)) == text


def test_a_run_on_a_file_named_like_an_interpolation_can_be_repeated(command, monkeypatch):
    command(f"{TOY} out=r")
    Path("r/detections.csv").rename("a${x}.csv")
    model = trackbench.simulate("lanes").observations.model
    monkeypatch.setattr("trackbench.runs.execution.calibrating._learn", lambda _: model)
    assert command("track a${x}.csv algo=by_lane pictures=false out=one").status == 0
    assert command("--config-path one pictures=false out=two").status == 0
    assert Path("two/tracks.csv").read_text() == Path("one/tracks.csv").read_text()


def test_without_pictures_a_movie_keeps_its_numbers(command, monkeypatch):
    scene = trackbench.simulate("crossing", n_frames=12)
    tifffile.imwrite("a.tif", scene.observations.movie.to_array().astype(float))
    model = scene.observations.model
    monkeypatch.setattr("trackbench.runs.execution.calibrating._learn", lambda _: model)
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr("toys.NeedsFrames.track", lambda *_: scene.truth)
    options = "pictures=false save_movie=true formats=[trackmate] scenario.pixel_size_um=0.1"
    result = command(f"track a.tif algo=needs_frames {options} out=r")
    metrics = json.loads(Path("r/metrics.json").read_text())
    assert metrics["diffusion_px2_per_frame"] > 0
    assert metrics["residual_sd"] == pytest.approx(1, abs=0.2)
    assert "Diffusion: D = " in result.out
    assert not [path for path in Path("r").iterdir() if path.suffix in (".png", ".gif", ".html")]
    # Doubles need an OME-TIFF, so TrackMate is given a copy that ImageJ opens with its scale.
    assert 'filename="movie_imagej.tif"' in Path("r/tracks_trackmate.xml").read_text()
    with tifffile.TiffFile("r/movie_imagej.tif") as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["frames"]) == ("um", 12)
        assert tiff.pages.first.resolution == pytest.approx((10, 10))
