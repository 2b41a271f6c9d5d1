"""What the file scene hands to the calibration and to the trackers."""

import numpy as np
import pytest

import trackbench
from trackbench.data import Movie
from trackbench.errors import InputError, InputWarning
from trackbench.io import write_movie
from trackbench.scenarios.file import File
from trackbench.scenarios.file_tables import LONGEST_GAP

HEADER = "frame,id,x,y\n"


@pytest.fixture
def build(tmp_path):
    def build(table=None, **settings):
        path = tmp_path / ("detections.csv" if table else "movie.tif")
        if table:
            path.write_text(table)
        else:
            write_movie(Movie.from_array(np.zeros((4, 16, 16), np.uint8)), path)
        for key in settings.keys() & {"truth", "calibration_file"}:
            (tmp_path / key).write_text(settings[key], encoding="utf-8")
            settings[key] = str(tmp_path / key)
        return File(path=str(path), **settings).build(0)

    return build


def rows(*frames):
    return HEADER + "".join(f"{frame},1,5,5\n" for frame in frames)


def test_trackers_see_frames_from_0_in_which_gaps_still_pass(build):
    scene = build(rows(145, 105, 115), truth=rows(105, 125))
    assert scene.observations.detections.frame.tolist() == [4, 0, 1]
    assert scene.frame_numbers.tolist() == [105, 115, 125, 135, 145]
    assert scene.truth.frame.tolist() == [105, 125]


def test_a_huge_frame_number_makes_a_short_scene(build):
    with pytest.warns(InputWarning, match="after frame 1"):
        scene = build(rows(0, 1, 10**9))
    assert scene.observations.n_frames == LONGEST_GAP + 3
    assert scene.frame_numbers[scene.observations.detections.frame].tolist() == [0, 1, 10**9]


def test_trackers_get_z_and_features_but_not_the_origin(build):
    scene = build("frame,x,y,z,Size,origin\n0,1,1,2,3.5,7\n1,1,1,2,3.5,-1\n")
    detections = scene.observations.detections
    assert (detections.position.shape, list(detections.columns)) == ((2, 3), ["size"])
    assert scene.origin.tolist() == [7, -1]


def test_an_origin_that_is_not_the_truths_ids_is_not_used(build):
    assert build("frame,x,y,origin\n0,1,1,7\n1,1,1,7\n", truth=rows(0, 1)).origin is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("table", [None, rows(0, 1, 2, 3)])
def test_n_frames_cuts_the_data_and_the_truth(build, table):
    scene = build(table, truth=rows(0, 1, 2, 3), n_frames=2)
    assert (scene.observations.n_frames, len(scene.truth)) == (2, 2)


def test_a_truth_that_runs_past_the_movie_gets_a_warning(build):
    with pytest.warns(InputWarning, match=r"1 rows lie outside .*\(0 to 3\)"):
        assert len(build(truth=rows(1, 2, 3, 4)).truth) == 3


def test_a_truth_in_micrometres_is_brought_to_pixels(build):
    truth = "frame,id,x (µm),y (µm)\n0,1,1,2\n"
    with pytest.raises(InputError, match="pixel_size_um"):
        build(truth=truth)
    with pytest.warns(InputWarning, match="converted"):
        assert build(truth=truth, pixel_size_um=0.25).truth.position.tolist() == [[4, 8]]


def test_values_on_the_command_line_replace_those_of_a_saved_calibration(build):
    scene = build(calibration_file="gain: 2\noffset: 100\n", calibration={"gain": 3})
    assert scene.observations.model.fixed == {"gain": 3, "offset": 100}


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (rows(1), {}, "a single frame"),
        (HEADER, {}, "no rows"),
        (rows(0, 1), {"channel": 0}, "is a table"),
        (rows(0, 1), {"truth": rows(7)}, "no rows in the frames"),
        (None, {"truth": "frame,id,x,y,z\n0,1,1,1,1"}, "z_column=none"),
        (None, {"calibration": "saved.yaml"}, "calibration_file"),
    ],
)
def test_what_cannot_be_tracked_is_refused(build, table, settings, message):
    with pytest.raises(InputError, match=message):
        build(table, **settings)


def test_a_truth_that_labels_the_detections_is_their_origin(tmp_path):
    scene = trackbench.simulate("oh2004", 0, n_targets=4, clutter_rate=2)
    points, real = scene.observations.detections.to_dataframe(), scene.origin >= 0
    points.to_csv(tmp_path / "points.csv", index=False)
    labelled = points.assign(track_id=scene.origin)[real]
    for shift, origin in ((0.0, scene.origin.tolist()), (0.5, None)):
        labelled.assign(x=labelled.x + shift).to_csv(tmp_path / "truth.csv", index=False)
        files = {"path": str(tmp_path / "points.csv"), "truth": str(tmp_path / "truth.csv")}
        found = trackbench.simulate("file", **files).origin
        assert (found if found is None else found.tolist()) == origin
