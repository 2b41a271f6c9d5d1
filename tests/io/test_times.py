"""Time columns as people have them, and coordinates that trackers cannot take as they are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackbench
from tests.io.test_conventions import walks
from trackbench.data import Detections
from trackbench.errors import InputError, InputWarning
from trackbench.io import read_table
from trackbench.io.tables.projections import EARTH_RADIUS_M, LocalMetres, depth_in_other_unit
from trackbench.scenarios.file import File

pytestmark = pytest.mark.filterwarnings("ignore:.*holds times")

TRUTH = walks(n_targets=6, n_frames=12)
JITTER = np.random.default_rng(0).integers(0, 5, 12)
START = pd.Timestamp("2024-02-29 23:59:55")
SECONDS = START + pd.to_timedelta(np.arange(12), "s")
DAYS = START + pd.to_timedelta(np.arange(12) + 8, "D")
UNEVEN = np.cumsum([0, 1, 0.4, 2.3, 1, 0.7, 1.6, 1, 3.4, 0.5, 1, 1.3])

EVEN = {
    "whole milliseconds": 100 * np.arange(12) + JITTER,
    "milliseconds since 1970": 1_700_000_000_000 + 33 * np.arange(12) + JITTER // 2,
    "seconds": np.arange(12) / 10 + JITTER / 1000,
    "ISO": SECONDS.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "a change of zone": [f"2024-03-31 {h + (h > 1):02}:00+0{1 + (h > 1)}:00" for h in range(12)],
    "a clock past midnight": SECONDS.strftime("%H:%M:%S"),
    "AM and PM": SECONDS.strftime("%m/%d/%Y %I:%M:%S %p"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "dots": DAYS.strftime("%d.%m.%y %H:%M"),
    "names of months": DAYS.strftime("%b %d, %Y"),
    "a stopwatch": [f"{s // 60:02}:{s % 60:02}.5" for s in range(55, 67)],
    "timestamps": SECONDS,
    "durations": SECONDS - START,
}


def timed(times, table=TRUTH):
    return table.drop(columns="frame").assign(time=np.asarray(times)[table.frame])


@pytest.fixture
def scene_of():
    return File().scene_of


@pytest.mark.parametrize("form", EVEN)
def test_even_times_give_the_frames_with_the_empty_ones(scene_of, form):
    rows = TRUTH[TRUTH.frame != 4]
    seen = scene_of(timed(EVEN[form], rows)).observations
    assert seen.detections.frame.tolist() == rows.frame.tolist()
    assert seen.frame_times is None


def test_uneven_times_reach_the_tracker_with_or_without_frames(scene_of):
    for table in (timed(UNEVEN * 7), timed(UNEVEN * 7).assign(frame=TRUTH.frame)):
        seen = scene_of(table).observations
        assert seen.detections.frame.tolist() == TRUTH.frame.tolist()
        np.testing.assert_allclose(seen.frame_times, UNEVEN)


def test_rows_stamped_one_by_one_are_a_frame_but_a_burst_is_not():
    table = timed(100 * np.arange(12))
    table["time"] += TRUTH.track_id
    assert read_table(table).tracks.frame.tolist() == TRUTH.frame.tolist()
    bursts = [100 * (i // 3) + i % 3 for i in range(12)]
    assert np.unique(read_table(timed(bursts)).tracks.frame).tolist() == bursts


def test_targets_on_their_own_clocks_get_a_warning(scene_of):
    table = timed(np.arange(12))
    table["time"] += TRUTH.track_id / 6
    with pytest.warns(InputWarning, match="each at its own times"):
        scene_of(table)


def test_a_date_and_a_clock_in_two_columns_are_one_time():
    moments = START + pd.to_timedelta(np.arange(12) * 9, "h")
    table = timed(moments.strftime("%H:%M")).assign(Date=moments.strftime("%F")[TRUTH.frame])
    assert read_table(table).tracks.frame.tolist() == TRUTH.frame.tolist()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([f"{day:02}/02/2024" for day in range(1, 13)], "the day or the month"),
        ([*DAYS.strftime("%F")[:11], "2024-13-40"], "row 66: '2024-13-40' .* is not a time"),
        ([*DAYS.strftime("%F")[:11], ""], "is not a time"),
    ],
)
def test_dates_that_are_ambiguous_or_wrong_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        read_table(timed(times))


@pytest.mark.parametrize("times", [EVEN["ISO"], EVEN["milliseconds since 1970"], UNEVEN])
def test_tables_that_lack_some_times_are_scored_time_by_time(times):
    some = TRUTH[~TRUTH.frame.isin([0, 1, 5])]
    assert trackbench.score(timed(times), timed(times, some))["precision"] == 1
    assert trackbench.score(timed(times, some), timed(times))["recall"] == 1
    assert trackbench.score(timed(times, some), timed(times))["rmse"] == 0


def test_tracks_come_back_in_degrees_with_the_users_times():
    lon, lat = (179.999 + TRUTH.x / 1e5 + 180) % 360 - 180, 70 + TRUTH.y / 3e5
    table = timed(EVEN["whole milliseconds"]).drop(columns=["x", "y"]).assign(lon=lon, lat=lat)
    tracks = trackbench.track(table.drop(columns="track_id").assign(x_speed=1.5), "nearest")
    assert tracks.track_id.nunique() == 6
    assert tracks.time.unique().tolist() == EVEN["whole milliseconds"].tolist()
    assert tracks.x.equals(tracks.lon)
    np.testing.assert_allclose(np.sort(tracks.lat), np.sort(lat), rtol=0, atol=1e-5)
    scores = trackbench.score(table, tracks.assign(y=tracks.y + 9e-6, lat=tracks.y + 9e-6))
    assert scores["rmse"] == pytest.approx(1, abs=0.1)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-179, 179), st.floats(-89, 89), st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))
def test_metres_are_those_of_the_great_circle_and_go_back(lon, lat, east, north):
    degrees = np.array([[lon, lat], [lon + east, lat + north]])
    projection = LocalMetres.around(degrees)
    metres = projection.forward(degrees)
    (a, b), half = np.radians(degrees[:, 1]), np.sin(np.radians([north, east]) / 2) ** 2
    haversine = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(half[0] + np.cos(a) * np.cos(b) * half[1]))
    assert np.linalg.norm(metres[1] - metres[0]) == pytest.approx(haversine, abs=1e-6)
    np.testing.assert_allclose(projection.back(metres), degrees, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n_targets", [3, 300])
@pytest.mark.parametrize("factor", [0.001, 0.1, 1, 3, 10, 1000])
def test_z_in_another_unit_is_found_from_its_steps(n_targets, factor):
    table = walks(n_targets, 20, "xyz").drop(columns="track_id")
    scaled = depth_in_other_unit(Detections.from_dataframe(table.assign(z=table.z * factor)))
    assert (scaled.ratio if scaled else 1) == pytest.approx(1 if factor == 3 else factor, rel=0.3)


def test_a_thin_slab_is_not_another_unit():
    table = walks(100, 20, "xyz").drop(columns="track_id")
    table["z"] -= np.tile(table.z[:100], 20)
    assert depth_in_other_unit(Detections.from_dataframe(table)) is None


def test_z_is_tracked_to_scale_and_given_back_as_it_came(scene_of):
    table = walks(6, 12, "xyz")
    with pytest.warns(InputWarning, match="steps in z are about"):
        scene = scene_of(table.assign(z=table.z * 100))
    seen = scene.observations.detections
    np.testing.assert_allclose(seen.position[:, 2], table.z, rtol=0.3)
    np.testing.assert_allclose(scene.as_given(seen).position[:, 2], table.z * 100)
