"""Folders of sequences, each written here as its benchmark distributes it."""

import pickle
import sys
import types
import zipfile
from collections import OrderedDict
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
import tifffile

import trackbench
from trackbench.cli import main
from trackbench.data import Tracks
from trackbench.errors import InputError, InputWarning
from trackbench.io import write_isbi
from trackbench.io.torch_file import read_tensor
from trackbench.report.gather import gather
from trackbench.runs.config.catalog import Catalog
from trackbench.runs.config.composer import Composer
from trackbench.runs.storage.keys import run_key
from trackbench.runs.storage.record import StoredRun
from trackbench.scenarios.dataset import Dataset

N_FRAMES, SHAPE = 8, (40, 48)
ISBI = "VESICLE snr 7 density low"


@pytest.fixture(autouse=True)
def uncalibrated_movies(monkeypatch):
    """Calibration has tests of its own, and is most of the time of a run."""
    model = trackbench.simulate("crossing", n_frames=4).observations.model
    monkeypatch.setattr("trackbench.calibration.calibrate_movie", lambda *_, **__: model)


def walks(seed=0):
    """Positions of shape (frames, particles, 2), as x and y."""
    steps = np.random.default_rng(seed).normal(0, 0.4, (N_FRAMES, 3, 2))
    return np.array([[10, 12], [35, 9], [22, 30]]) + steps.cumsum(axis=0)


def as_tracks(position):
    frame, track_id = np.indices(position.shape[:2]).reshape(2, -1)
    return Tracks(frame=frame, track_id=track_id, position=position.reshape(-1, 2))


def film(position):
    pixel = np.stack(np.indices(SHAPE)[::-1], axis=-1)
    distance = np.linalg.norm(pixel - position[:, :, None, None], axis=-1)
    return (20 + 200 * np.exp(-(distance**2) / 3).sum(axis=1)).astype(np.uint8)


def made(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_table(folder, name, seed=0):
    truth = as_tracks(walks(seed)).to_dataframe()
    truth.to_csv(made(folder / f"{name}_truth.csv"), index=False)
    truth.drop(columns="track_id").to_csv(folder / f"{name}.csv", index=False)


def write_isbi_movie(folder, truths, seed=0):
    for t, image in enumerate(film(walks(seed))):
        tifffile.imwrite(made(folder / ISBI / f"{ISBI} t{t:03} z0.tif"), image)
    write_isbi(as_tracks(walks(seed)), made(truths / f"{ISBI}.xml"))


def write_andi(folder, mask=True, seed=0):
    with tifffile.TiffWriter(made(folder / "videos_fov_3.tiff")) as tiff:
        for image in [np.full((*SHAPE, 1), 255, np.uint8)] * mask + list(film(walks())):
            tiff.write(image)
    truth = as_tracks(walks(seed) + np.array([31, 57]))
    columns = [truth.track_id, truth.frame, *truth.position.T[::-1]]
    table = pd.DataFrame(np.column_stack(columns), columns=["traj_idx", "frame", "x", "y"])
    table.to_csv(folder / "trajs_fov_3.csv", index=False)


def torch_save(path, monkeypatch, numbers, *view):
    """What `torch.save` writes for {"mu": tensor}. `view` is its offset, shape and strides."""
    torch, utils = types.ModuleType("torch"), types.ModuleType("torch._utils")
    torch.FloatStorage = type("FloatStorage", (), {"__module__": "torch"})
    utils._rebuild_tensor_v2 = type("_rebuild_tensor_v2", (), {"__module__": "torch._utils"})

    class Tensor:
        def __reduce__(self):
            return utils._rebuild_tensor_v2, (numbers, *view, False, OrderedDict())

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            storage = ("storage", torch.FloatStorage, "0", "cpu", numbers.size)
            return storage if value is numbers else None

    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "torch", torch)
        patch.setitem(sys.modules, "torch._utils", utils)
        Pickler(pickled := BytesIO(), protocol=2).dump({"mu": Tensor()})
    with zipfile.ZipFile(made(path), "w") as archive:
        archive.writestr("video_data/data.pkl", pickled.getvalue())
        archive.writestr("video_data/data/0", numbers.astype("<f4").tobytes())


def scene_of(folder, **settings):
    return Dataset(path=str(folder), **settings).build(0)


def assert_holds_the_walks(scene, n_frames=N_FRAMES):
    truth, expected = scene.truth, walks()[:n_frames]
    position = truth.position[np.lexsort((truth.track_id, truth.frame))]
    assert position == pytest.approx(expected.reshape(-1, 2), abs=1e-3)
    assert np.array_equal(scene.observations.movie.to_array(), film(expected))


def test_sequences_are_found_in_natural_order_and_chosen_by_name(tmp_path):
    for name in ("run10", "run2", "more/[odd] name", "more/run3"):
        write_table(tmp_path, name)
    (tmp_path / "notes.csv").write_text("a,b")
    (tmp_path / "more/loop").symlink_to(tmp_path)

    def chosen(sequence):
        return Dataset(path=str(tmp_path), sequence=sequence).sequences()

    assert chosen(None) == ["more/[odd] name", "more/run3", "run2", "run10"]
    assert chosen("run*") == chosen(["run10", "run2"]) == ["run2", "run10"]
    assert chosen("more") == chosen(None)[:2]
    assert chosen("more/[odd] name") == chosen(None)[:1]
    with pytest.raises(InputError, match="did you mean run2"):
        chosen("rum2")
    with pytest.raises(InputError, match="holds 4 sequences"):
        scene_of(tmp_path)


def test_a_movie_without_a_truth_is_left_out_with_a_warning(tmp_path):
    for name in ("a", "b"):
        tifffile.imwrite(tmp_path / f"{name}.tif", film(walks()))
    with pytest.raises(InputError, match="holds no sequences"):
        scene_of(tmp_path)
    write_table(tmp_path, "a")
    with pytest.warns(InputWarning, match="left out 1 .* 'b'"):
        assert_holds_the_walks(scene_of(tmp_path, n_frames=5), 5)


def test_isbi_movies_find_their_truths_and_score_at_a_gate_of_five(tmp_path):
    write_isbi_movie(tmp_path / "VESICLE", tmp_path / "ground_truth")
    assert Dataset(path=str(tmp_path)).sequences() == [ISBI]
    scene = scene_of(tmp_path, sequence=ISBI)
    assert_holds_the_walks(scene)
    assert (scene.scoring.gate, scene.scoring.headline[:2]) == (5, ("alpha", "beta"))
    with pytest.raises(InputError, match="no truth for"):
        scene_of(tmp_path / "VESICLE")
    apart = scene_of(tmp_path / "VESICLE" / ISBI, truth=str(tmp_path / "ground_truth"), gate=3)
    assert_holds_the_walks(apart)
    assert apart.scoring.gate == 3


def test_isbi_movies_of_one_name_each_take_the_nearest_truth(tmp_path):
    for seed, part in enumerate(["training", "challenge"]):
        write_isbi_movie(tmp_path / part / "VESICLE", tmp_path / part / "ground_truth", seed)
    assert_holds_the_walks(scene_of(tmp_path, sequence=f"training/VESICLE/{ISBI}"))


@pytest.mark.parametrize("mask", [True, False])
def test_andi_truth_is_transposed_and_moved_onto_its_movie(tmp_path, mask):
    for track in ("track_1", "track_2"):
        write_andi(tmp_path / track / "exp_0", mask)
    (tmp_path / "track_2/exp_0/videos_fov_3.tiff").unlink()
    assert Dataset(path=str(tmp_path)).sequences() == ["track_1/exp_0/fov_3"]
    assert_holds_the_walks(scene_of(tmp_path, n_frames=6), 6)

    points = scene_of(tmp_path / "track_2", n_frames=6)
    assert len(points.truth) == len(points.origin) == 18
    assert not points.observations.detections.columns


def test_andi_fields_that_the_generator_has_copied_count_once(tmp_path):
    for field in range(2):
        write_andi(tmp_path, seed=field)
        (tmp_path / "videos_fov_3.tiff").unlink()
        raw = (tmp_path / "trajs_fov_3.csv").rename(tmp_path / f"trajs_exp_{field}_fov_0.csv")
        made(tmp_path / f"ref/track_2/exp_0/trajs_fov_{field}.csv").write_bytes(raw.read_bytes())
    names = ["ref/track_2/exp_0/fov_0", "ref/track_2/exp_0/fov_1"]
    assert Dataset(path=str(tmp_path)).sequences() == names
    assert Dataset(path=str(tmp_path), sequence="exp_1_fov_0").sequences() == ["exp_1_fov_0"]


def test_an_isbi_truth_may_lie_among_its_frames(tmp_path):
    write_isbi_movie(tmp_path, tmp_path / ISBI)
    assert_holds_the_walks(scene_of(tmp_path))


def test_andi_truth_of_another_movie_is_refused(tmp_path):
    write_andi(tmp_path)
    table = pd.read_csv(tmp_path / "trajs_fov_3.csv")
    table.assign(x=table["x"] / 2 + 2 * table["frame"]).to_csv(tmp_path / "trajs_fov_3.csv")
    with pytest.raises(InputError, match="does not lie on the spots"):
        scene_of(tmp_path)


def test_sinetra_truth_is_read_without_torch(tmp_path, monkeypatch):
    home = tmp_path / "springs_2d" / "111"
    # The generator saves the first frames of a longer buffer, in rows and columns.
    buffer = np.concatenate([walks()[..., ::-1], np.zeros((5, 3, 2))])
    torch_save(home / "video_data.pt", monkeypatch, buffer, 0, (N_FRAMES, 3, 2), (6, 2, 1))
    tifffile.imwrite(home / "video.tiff", film(walks())[:, None, None, ..., None], imagej=True)
    assert Dataset(path=str(tmp_path)).sequences() == ["springs_2d/111"]
    scene = scene_of(home, n_frames=5)
    assert_holds_the_walks(scene, 5)
    assert (scene.scoring.gate, scene.scoring.headline[0]) == (2, "hota_at_gate")


@pytest.mark.parametrize("view", [(1, (4,), (1,)), (0, (4,), (-1,)), (0, (10**9,), (0,))])
def test_a_tensor_larger_than_its_numbers_is_refused(tmp_path, monkeypatch, view):
    torch_save(tmp_path / "data.pt", monkeypatch, np.zeros(4), *view)
    with pytest.raises(InputError):
        read_tensor(tmp_path / "data.pt", "mu")


def test_a_torch_file_cannot_run_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    with zipfile.ZipFile(tmp_path / "data.pt", "w") as archive:
        archive.writestr("data/data.pkl", pickle.dumps({"mu": Trap()}))
    with pytest.raises(InputError, match="only tensors are read"):
        read_tensor(tmp_path / "data.pt", "mu")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("name", "false_positives"), [("MOT17-02-SDP", 6), ("MOT20-01", 0)])
def test_motchallenge_scores_every_frame_and_forgives_distractors(tmp_path, name, false_positives):
    """A pedestrian, a static person and a cart, all missed in the first and the last frame."""
    classes = {1: 1, 2: 7, 3: 6}
    boxes = [(t, i, 100 * i + t + (t * i) % 3, 50, 20, 60) for t in range(1, 9) for i in classes]
    truth = [(*box, box[1] == 1, classes[box[1]], 1) for box in boxes]
    detected = [(t, -1, *box, 0.9) for t, _, *box in boxes if 1 < t < 8]
    for path, rows in (("gt/gt.txt", truth), ("det/det.txt", detected)):
        np.savetxt(made(tmp_path / "train" / name / path), rows, fmt="%g", delimiter=",")
    scene = scene_of(tmp_path, sequence=f"train/{name}")
    seen = scene.observations.detections
    assert list(scene.frame_numbers[seen.frame]) == [row[0] for row in detected]
    tracks = scene.annotations.take((scene.annotations.frame > 1) & (scene.annotations.frame < 8))
    scores = trackbench.score(scene, tracks)
    assert (scores["misses"], scores["false_positives"]) == (2, false_positives)
    assert scene_of(tmp_path, n_frames=4).truth.frame.max() == 4


def test_a_stored_run_is_stale_only_when_its_own_files_change(tmp_path):
    write_table(tmp_path, "a")
    write_isbi_movie(tmp_path, tmp_path)

    def keys():
        values = {"scenario": "dataset", "scenario.path": str(tmp_path), "algo": "nearest"}
        return {job.sequence: run_key(job) for job in Composer(Catalog()).jobs(values)}

    first = keys()
    write_table(tmp_path, "0")
    assert first.items() < keys().items()
    tifffile.imwrite(tmp_path / ISBI / f"{ISBI} t003 z0.tif", np.zeros(SHAPE, np.uint8))
    assert [name for name in first if keys()[name] != first[name]] == [ISBI]
    (tmp_path / "a_truth.csv").write_text("frame,track_id,x,y\n0,0,1,1\n")
    assert keys()["a"] != first["a"]


def test_sequences_are_averaged_only_with_their_like(tmp_path):
    def run(sequence, algo, status="ok", content="spots", headline=()):
        scenario = {"scenario": {"sequence": sequence}, "algo": {}, "seed": 0}
        config = {"names": {"scenario": "dataset", "algo": algo}, **scenario}
        about = {"config": config, "content": content, "scoring": {"headline": headline}}
        about |= {"inputs": "", "code": "", "command": "", "finished": ""}
        return StoredRun(tmp_path / f"{sequence}{algo}", {"status": status}, about)

    def sections(*runs):
        return {
            section.title.partition(": ")[2]: [
                r.config["scenario"]["sequence"] for r in section.runs
            ]
            for section in gather(runs, []).sections
        }

    mixed = run("movie", "a"), run("table", "a", content="points"), run("broken", "a", "failed")
    assert sections(*mixed) == {"": ["movie", "table", "broken"]}
    assert sections(*mixed, run("table", "b", "skipped"), run("isbi", "a", headline=["alpha"])) == {
        "movies": ["movie", "broken"],
        "tables": ["table", "table"],
        "movies scored by Alpha": ["isbi"],
    }


@pytest.mark.slow
def test_a_data_set_is_a_sweep_in_which_an_unreadable_sequence_is_a_failed_row(tmp_path):
    for seed, name in enumerate(["good one", "broken", "lost"]):
        write_table(tmp_path / "data", name, seed)
    (tmp_path / "data/broken.csv").write_text("")
    (tmp_path / "data/lost.csv").unlink()
    command = ["scenario=dataset", f"scenario.path={tmp_path / 'data'}", "algo=nearest"]
    options = ["pictures=false", "hydra.launcher.n_jobs=1", f"out={tmp_path / 'out'}"]
    assert main([*command, *options]) == 1
    results = pd.read_csv(tmp_path / "out/results.csv").set_index("sequence")
    assert results["status"].to_dict() == {"broken": "failed", "good one": "ok", "lost": "failed"}
    assert results.loc["good one", "link_f1"] == 1
    assert "nothing to track" in results.loc["lost", "reason"]
    assert "good one" in (tmp_path / "out/report.html").read_text("utf-8")
