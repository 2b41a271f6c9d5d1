import json
import subprocess
import sys

import pytest

from tests.io.test_formats import DATA
from trackbench.cli import main
from trackbench.metrics.names import METRICS

TRUTH = "frame,id,x,y\n0,a,10,50\n1,a,20,50\n2,a,30,50\n"
TRACKS = "frame,particle,x,y\n0,1,10,53\n1,1,20,53\n2,1,30,53\n"


@pytest.fixture
def score(tmp_path, capsys):
    def score(truth, tracks, *flags):
        paths = tmp_path / "truth [é].csv", tmp_path / "tracks.csv"
        for path, text in zip(paths, (truth, tracks), strict=True):
            path.write_text(text, encoding="utf-8")
        status = main(["score", *map(str, paths), *flags])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in flags and out else out, err

    return score


@pytest.mark.skipif(not DATA.exists(), reason="the outside data are not beside the repository")
def test_tud_campus_gives_the_published_scores(score):
    files = [(DATA / "mot15/TUD-Campus" / name).read_text() for name in ("gt.txt", "test.txt")]
    status, scores, warnings = score(*files, "--json")
    published = {"mota": 0.526462, "idf1": 0.557659, "hota": 0.391397}
    published |= {"false_positives": 13, "misses": 150, "id_switches": 7}
    assert {key: scores[key] for key in published} == pytest.approx(published, abs=1e-6)
    assert (status, warnings) == (0, "")


def test_flags_set_the_gate_and_the_cutoff_and_undefined_is_null(score):
    scores = score(TRUTH, TRACKS, "--json")[1]
    assert (scores["ospa"], scores["recall"], scores["motp"]) == (pytest.approx(3), 0, None)
    assert {"format_version", "status", "runtime_s", *METRICS} <= scores.keys()
    scores = score(TRUTH, TRACKS, "--json", "--gate", "4", "--cutoff", "1")[1]
    assert (scores["ospa"], scores["recall"], scores["motp"]) == (1, 1, 3)


def test_the_table_says_what_was_read_and_shows_every_score(score):
    _, table, _ = score(TRUTH, TRACKS)
    assert "1 track, 3 points in 2-D, frames 0 to 2" in table
    assert METRICS.keys() <= set(table.split())


def test_a_huge_frame_number_is_just_a_number(score):
    table = TRUTH.replace("\n2,", "\n1000000000,")
    assert score(table, table, "--json")[1]["link_f1"] == 1


def test_offset_frames_get_a_warning_and_a_score(score):
    status, _, warning = score(TRUTH, "frame,id,x,y\n1,a,10,50\n2,a,20,50\n3,a,30,50\n")
    assert status == 0
    assert warning.startswith("warning: frames seem offset by one")


def test_the_truth_is_converted_to_the_unit_of_the_tracks(score):
    truth, tracks = "frame,id,x [nm],y [nm]\n0,1,1500,0\n", "frame,id,x_um,y_um\n0,1,1,0\n"
    _, scores, warning = score(truth, tracks, "--json")
    assert scores["rmse"] == pytest.approx(0.5)
    assert "converted from nm" in warning


def test_a_flat_truth_is_compared_with_tracks_that_leave_its_plane(score):
    flat, raised = (f"frame,id,x,y,z\n0,1,1,1,{z}\n" for z in (0, 1.5))
    assert score(flat, raised, "--json")[1]["rmse"] == 1.5


def test_a_column_that_is_named_applies_to_the_file_that_has_it(score):
    assert (
        score(TRUTH.replace(",x,", ",nose,"), TRUTH, "--json", "--x-column", "nose")[1]["f1"] == 1
    )


def test_boxes_that_motchallenge_ignores_are_neither_missed_nor_false(score):
    pedestrian, reflection, car = (
        "1,1,0,0,9,9,1,1,1\n",
        "1,2,20,0,9,9,0,12,1\n",
        "1,3,40,0,9,9,0,3,1\n",
    )
    tracks = "".join(f"1,{i},{20 * i},0,9,9,1,-1,-1,-1\n" for i in range(3))
    scores = score(pedestrian + reflection + car, tracks, "--json")[1]
    assert (scores["misses"], scores["false_positives"]) == (0, 1)


@pytest.mark.parametrize(
    ("tracks", "flags", "message"),
    [
        (TRACKS + "2,1,0,0\n", [], "id 1 appears twice in frame 2"),
        ("frame,id,x,y,z\n0,1,1,1,1\n", [], "has no z"),
        (TRACKS, ["--gate", "0"], "--gate 0 is not valid"),
        (TRACKS, ["--cutoff", "nan"], "--cutoff nan is not valid"),
        (TRACKS, ["--iou", "50"], "--iou 50 is not valid"),
        (TRACKS, ["--x-column", "nose"], "no column 'nose'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(score, tracks, flags, message):
    status, out, error = score(TRUTH, tracks, *flags)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


def test_scoring_loads_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text(TRUTH)
    command = [sys.executable, "-X", "importtime", "-m", "trackbench", "score", "a.csv", "a.csv"]
    log = subprocess.run([*command, "--json"], cwd=tmp_path, capture_output=True, check=True).stderr
    loaded = {line.split()[-1] for line in log.decode().splitlines()}
    assert "scipy" in loaded
    assert not loaded & {"jax", "numba", "seaborn", "matplotlib", "pandas"}
