"""Tables whose frames, clocks, axes or rows are not what they seem."""

import numpy as np
import pandas as pd
import pytest

import trackbench
from trackbench.errors import InputError, InputWarning
from trackbench.io import Columns, read_detections, read_table
from trackbench.io.tables.truth import for_scoring

N_FRAMES = 21
FRAME, TARGET = np.indices((N_FRAMES, 3)).reshape(2, -1)
POINTS = pd.DataFrame({"x": 10.5 + 30 * TARGET + FRAME, "y": 5.5 + 2 * FRAME})

pytestmark = pytest.mark.filterwarnings(
    "error::trackbench.errors.InputWarning", "ignore:.*(holds times|counts frames from 1)"
)


def saved(table, folder):
    table.to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


@pytest.mark.parametrize("interval", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("program", ["imaris", "unknown"])
def test_frames_that_are_called_time_are_not_matched_to_seconds(program, interval):
    timed = POINTS.assign(track_id=TARGET, frame=FRAME, position_t=interval * FRAME)
    counted = POINTS.assign(track_id=TARGET, Time=FRAME)
    if program == "imaris":
        counted = counted.rename(columns={"x": "Position X", "y": "Position Y"})
        counted = counted.assign(Time=FRAME + 1, Category="Spot", Unit="")
    for pair in ((counted, timed), (timed, counted)):
        truth, tracks = for_scoring(*map(read_table, pair))
        np.testing.assert_array_equal(truth.tracks.frame, tracks.tracks.frame)


def in_local_time(start, zone="Europe/Berlin"):
    times = pd.date_range(start, periods=N_FRAMES, freq="15min", tz=zone).tz_localize(None)
    return POINTS.assign(time=times[FRAME].astype(str))


@pytest.mark.parametrize(
    ("start", "zone", "said"),
    [
        ("2024-10-27", "Europe/Berlin", "runs backwards"),
        ("2023-11-05", "America/New_York", "runs backwards"),
        ("2024-03-31", "Europe/Berlin", "skips the hour from 2024-03-31 02:00"),
    ],
)
def test_a_change_of_the_clocks_is_allowed_for(tmp_path, start, zone, said):
    with pytest.warns(InputWarning, match=said):
        points = read_detections(saved(in_local_time(start, zone), tmp_path))
    np.testing.assert_array_equal(points.frame, FRAME)


def test_a_spreadsheets_day_numbers_are_local_times_too():
    table = in_local_time("2024-10-27")
    days = (pd.to_datetime(table["time"]) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    with pytest.warns(InputWarning, match="runs backwards"):
        points = read_detections(table.assign(time=days.round(5)))
    np.testing.assert_array_equal(points.frame, FRAME)


def test_a_repeated_hour_in_sorted_rows_gets_a_warning():
    with pytest.warns(InputWarning, match="2024-10-27 02:00 seems to come twice"):
        read_detections(in_local_time("2024-10-27").sort_values("time"))


def test_an_hour_that_is_missing_on_another_night_is_a_gap():
    kept = (FRAME < 8) | (FRAME >= 12)
    np.testing.assert_array_equal(
        read_detections(in_local_time("2024-06-12")[kept]).frame, FRAME[kept]
    )


@pytest.mark.parametrize("first", ["time", "frame"])
@pytest.mark.parametrize("row", ["Total,2646,1606", "Sum:,2646,1606"])
def test_a_total_under_the_first_column_is_left_out(tmp_path, first, row):
    path = saved(POINTS.assign(**{first: FRAME})[[first, "x", "y"]], tmp_path)
    path.write_text(path.read_text() + row)
    with pytest.warns(InputWarning, match="left out 1 row"):
        np.testing.assert_array_equal(read_detections(path).position, POINTS)


def test_a_table_with_only_x_lies_on_a_line(tmp_path):
    table = POINTS[["x"]].assign(frame=FRAME)
    on_line = POINTS.assign(y=0)
    np.testing.assert_array_equal(read_detections(saved(table, tmp_path)).position, on_line)
    untidy = tmp_path / "untidy.csv"
    untidy.write_text(table.to_csv(index=False).replace("\n", ",\n") + "\n,\n\n")
    np.testing.assert_array_equal(read_detections(untidy).position, on_line)
    unclear = saved(table.assign(across=POINTS["y"]), tmp_path)
    with pytest.raises(InputError, match="or none if the motion is along x alone"):
        read_detections(unclear)
    np.testing.assert_array_equal(read_detections(unclear, Columns(y="none")).position, on_line)


def test_only_pedestrians_count_in_motchallenges_truth(tmp_path):
    def write(name, classes, rest):
        rows = (
            f"{frame},{number},{100 * number},10,40,80,1,{kind},{rest}\n"
            for frame in range(1, 4)
            for number, kind in enumerate(classes, 1)
        )
        (tmp_path / name).write_text("".join(rows))
        return tmp_path / name

    # A pedestrian and a static person are tracked, and a car is not.
    tracks = write("tracks.txt", [-1, -1], "-1,-1")
    with pytest.warns(InputWarning, match="left out 6 boxes"):
        assert trackbench.score(write("gt.txt", [1, 7, 3], "1"), tracks)["mota"] == 1
    assert trackbench.score(write("cars.txt", [3, 3], "1"), tracks)["mota"] == 1
