import json
import shutil
from pathlib import Path

import pytest
import yaml

import trackbench
from trackbench.calibration import calibrate_movie, read_calibration
from trackbench.data import Movie, Observations, Scene
from trackbench.runs.config.overrides import flatten
from trackbench.simulation.assorted import draw_movie

# Written by version 0.1.0: a run, and the calibration of its movie. Never regenerate them.
RELEASED = Path(__file__).with_name("released")


def read(path):
    return yaml.safe_load(Path(path).read_text())


def test_a_released_config_is_run_again(command):
    shutil.copytree(RELEASED, "old")
    assert command("--config-path old pictures=false out=new").status == 0
    old, new = (
        flatten(read(f"{name}/config.yaml") | {"versions": None}) for name in ("old", "new")
    )
    assert old.items() <= new.items()
    assert new["names.detector"] == "matched_filter"
    then, now = (json.loads(Path(name, "metrics.json").read_text()) for name in ("old", "new"))
    assert now["ospa"] < then["ospa"] + 0.1
    changed = command("--config-path old detector=brightest algo.max_gap=3 --dry-run").out
    assert yaml.safe_load(changed)["detector"] == {"_target_": "toys.Brightest", "shift": 0}


def test_a_released_calibration_is_reused(tmp_path):
    from trackbench.io import write_movie

    # Dimmer than the movie that was calibrated, so that measuring again would show.
    movie = trackbench.simulate("crossing", n_frames=8, snr_db=13).observations.movie
    write_movie(movie, tmp_path / "movie.tif")
    file = RELEASED / "calibration.yaml"
    scene = trackbench.simulate("file", path=tmp_path / "movie.tif", calibration_file=file)
    saved = {key: value for key, value in read(file).items() if value is not None}
    used = yaml.safe_load(scene.observations.model.calibration.to_yaml())
    assert {key: used[key] for key in saved} == pytest.approx(saved)


# Each file is what 88b2abf saved for that seed of scenario=assorted.
@pytest.mark.parametrize("name, seed", [("wings", 101), ("blur", 102), ("rings", 106)])
def test_a_calibration_of_the_second_release_fixes_every_value_and_finds_the_spots(name, seed):
    file = RELEASED / f"calibration_88b2abf_{name}.yaml"
    frames, truth, _ = draw_movie(seed)
    model = calibrate_movie(Movie.from_array(frames[:8]), read_calibration(file))
    saved = {key: value for key, value in read(file).items() if value is not None}
    assert {key: model.calibration.known()[key] for key in saved} == saved
    assert model.imaging.psf.halo_share == saved["halo_share"]
    # Rings were never saved, and are still measured in each movie.
    assert (min(model.calibration.profile, default=0) < 0) == saved["rings"]
    seen = Observations(8, model, movie=Movie.from_array(frames[:8]))
    scores = trackbench.score(truth.take(truth.frame < 8), trackbench.track(Scene(seen), "nearest"))
    assert min(scores.precision, scores.recall) > 0.8
