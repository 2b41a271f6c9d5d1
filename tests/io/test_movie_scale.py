"""Pixel sizes and frame times, from the file to the diffusion coefficient."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image

from tests.io.test_movies import assert_frames, noise
from trackbench import calibration
from trackbench.data import Movie, Tracks
from trackbench.errors import InputWarning
from trackbench.io import read_movie, write_movie
from trackbench.io.movies.scale import Scale, with_times
from trackbench.models.model import Model, Region
from trackbench.models.motion import Diffusion
from trackbench.models.population import Population
from trackbench.report import microscopy
from trackbench.runs.execution.calibrating import calibrated
from trackbench.scenarios.file import File

pytestmark = pytest.mark.filterwarnings("error::trackbench.errors.InputWarning")


def write_ome(path, stamps, unit="s", **metadata):
    planes = {"DeltaT": list(map(float, stamps)), "DeltaTUnit": [unit] * len(stamps)}
    metadata |= {"axes": "TYX", "Plane": planes}
    tifffile.imwrite(path, noise(len(stamps)), ome=True, metadata=metadata)
    return path


@pytest.mark.parametrize(("unit", "step"), [("s", 0.1), ("ms", 100), ("ns", 1e8), ("min", 1 / 600)])
def test_plane_times_overrule_the_stated_interval(tmp_path, unit, step):
    path = write_ome(tmp_path / "a.tif", step * np.arange(7, 12), unit, TimeIncrement=0.02)
    movie = read_movie(path)
    assert (movie.frame_time_s, movie.frame_times) == (pytest.approx(0.1), None)
    told = "Frame time: 0.1 s, from the time stamps in the OME metadata (not the 0.02 s"
    assert told in microscopy.describe_scale(movie)
    assert "3 s, from your settings" in microscopy.describe_scale(read_movie(path, frame_time_s=3))


def test_each_channel_has_its_own_times(tmp_path):
    metadata = {"axes": "TCYX", "Plane": {"DeltaT": [0, 0.5, 1, 1.5, 2, 4.5]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", noise(3, 2), metadata=metadata)
    assert read_movie(tmp_path / "a.ome.tif", channel=0).frame_times is None
    assert read_movie(tmp_path / "a.ome.tif", channel=1).frame_times == pytest.approx([0, 1, 4])


def timed(stamps, interval=None):
    movie = Movie.from_array(np.zeros((len(stamps), 1, 1)))
    return with_times(movie, "a", Scale("a", {}, interval, lambda at: stamps[at["T"]]), {}, None)


@pytest.mark.parametrize(
    ("stamps", "interval"),
    [
        ([0, 0, 0, 0], 7),
        ([0, None, 1, None], 0.5),
        ([0, 0, 1, 1, 2], 0.5),
        (np.round(np.arange(31) / 300, 3), 1 / 300),
    ],
    ids=["never set", "some missing", "whole seconds", "whole milliseconds"],
)
def test_poor_stamps_give_an_even_interval(stamps, interval):
    movie = timed(stamps, interval=7)
    assert (movie.frame_time_s, movie.frame_times) == (pytest.approx(interval), None)


def test_stamps_that_run_backwards_are_ignored():
    with pytest.warns(InputWarning, match="backwards at frame 2"):
        assert timed([0, 5, 1, 6], interval=7).frame_time_s == 7


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=9))
def test_the_time_from_first_to_last_frame_is_kept(intervals):
    movie = timed(np.cumsum(intervals))
    last = len(movie) - 1 if movie.frame_times is None else movie.frame_times[-1]
    assert last * movie.frame_time_s == pytest.approx(sum(intervals[1:]))


def test_a_video_with_dropped_frames_keeps_its_times(tmp_path):
    av, shown = pytest.importorskip("av"), [0, 1, 2, 5, 6]
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("ffv1", rate=25, width=16, height=12, pix_fmt="gray16le")
        for number, frame in zip(shown, noise(5), strict=True):
            picture = av.VideoFrame.from_ndarray(frame, "gray16le")
            picture.pts, picture.time_base = number, Fraction(1, 25)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    movie = read_movie(tmp_path / "a.mkv")
    assert movie.frame_times * movie.frame_time_s == pytest.approx(np.array(shown) / 25)


OBLONG = {
    "ome": {
        "ome": True,
        "metadata": {"PhysicalSizeX": 0.1, "PhysicalSizeY": 200, "PhysicalSizeYUnit": "nm"},
    },
    "imagej": {"imagej": True, "resolution": (10, 5), "metadata": {"unit": "micron"}},
    "imagej with two units": {
        "imagej": True,
        "resolution": (10, 1 / 200),
        "metadata": {"unit": "um", "yunit": "nm"},
    },
    "tags": {"resolution": (1e5, 5e4), "resolutionunit": "centimeter", "metadata": {}},
}


@pytest.mark.parametrize("kind", OBLONG)
def test_oblong_pixels_keep_both_sides(tmp_path, kind):
    path, metadata = tmp_path / "a.tif", OBLONG[kind]["metadata"] | {"axes": "TYX"}
    tifffile.imwrite(path, noise(5), **OBLONG[kind] | {"metadata": metadata})
    assert read_movie(path).spacing_um == pytest.approx([0.1, 0.2])
    assert "0.1 µm wide and 0.2 µm high, from the" in microscopy.describe_scale(read_movie(path))
    assert read_movie(path, pixel_size_um=1, pixel_height_um=3).spacing_um == pytest.approx([1, 3])
    with pytest.warns(InputWarning, match="makes them square"):
        assert read_movie(path, pixel_size_um=1).spacing_um == pytest.approx([1, 1])


@pytest.mark.parametrize("dots_per_inch", [1, 72, 300, 1200])
def test_a_printers_resolution_is_no_pixel_size(tmp_path, dots_per_inch):
    options = {"resolution": (dots_per_inch,) * 2, "resolutionunit": "inch"}
    tifffile.imwrite(tmp_path / "a.tif", noise(5), **options)
    assert "Pixel size: not known" in microscopy.describe_scale(read_movie(tmp_path / "a.tif"))


def test_slice_spacing_is_kept_only_where_there_are_slices(tmp_path):
    for axes, frames, spacing in [("TZYX", noise(5, 2), 0.4), ("ZYX", noise(5), None)]:
        metadata = {"axes": axes, "spacing": 0.4, "unit": "um"}
        tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, metadata=metadata)
        assert read_movie(tmp_path / "a.tif", z=0).slice_spacing_um == spacing


@pytest.mark.parametrize("times", [None, np.array([0, 1, 2, 5, 6.0])])
def test_a_written_movie_keeps_oblong_pixels_and_uneven_times(tmp_path, times):
    frames = noise(5, dtype="float32")
    scale = {"pixel_size_um": 0.1, "pixel_aspect": 2, "frame_time_s": 0.5, "frame_times": times}
    write_movie(replace(Movie.from_array(frames), **scale), tmp_path / "a.tif")
    movie = read_movie(tmp_path / "a.tif")
    assert_frames(movie, frames)
    assert {name: getattr(movie, name) for name in scale} == {
        name: pytest.approx(value) for name, value in scale.items()
    }


@pytest.mark.parametrize(
    ("stated", "pixel", "spacing_um"),
    [
        ({"unit": "micron"}, 0.1, 1.0),
        ({"unit": "nm"}, 100, None),
        ({"unit": "micron", "spacing": -0.4}, 0.1, 0.4),
        ({"unit": "\\u00C5", "spacing": 4000}, 1000, 0.4),
    ],
)
def test_imagej_omits_a_slice_spacing_of_one(tmp_path, stated, pixel, spacing_um):
    options = {"resolution": (1 / pixel,) * 2, "metadata": {"axes": "TZYX", **stated}}
    tifffile.imwrite(tmp_path / "a.tif", noise(3, 2), imagej=True, **options)
    movie = read_movie(tmp_path / "a.tif")
    assert (movie.pixel_size_um, movie.slice_spacing_um) == pytest.approx((0.1, spacing_um))
    assert ("states none" in microscopy.describe_scale(movie)) == (spacing_um == 1)


def test_what_is_unknown_of_a_written_movie_stays_unknown(tmp_path):
    write_movie(replace(Movie.from_array(noise(3, 2)), pixel_size_um=0.1), tmp_path / "a.tif")
    assert read_movie(tmp_path / "a.tif").slice_spacing_um is None
    write_movie(replace(Movie.from_array(noise(5)), pixel_aspect=0.75), tmp_path / "a.tif")
    movie = read_movie(tmp_path / "a.tif")
    assert (movie.pixel_size_um, movie.pixel_aspect) == (None, pytest.approx(0.75))


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (1, 1), "metadata": {"unit": "cm", "spacing": 1}},
        {"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}},
        {"ome": True, "metadata": {"PhysicalSizeX": 10_000, "PhysicalSizeZ": 10_000}},
        {"ome": True, "metadata": {"PhysicalSizeX": 264.583}},
    ],
)
def test_a_placeholder_is_no_pixel_size(tmp_path, options):
    metadata = options["metadata"] | {"axes": "TZYX"}
    tifffile.imwrite(tmp_path / "a.tif", noise(3, 2), **options | {"metadata": metadata})
    with pytest.warns(InputWarning, match="where they know no size"):
        movie = read_movie(tmp_path / "a.tif")
    assert (movie.pixel_size_um, movie.slice_spacing_um) == (None, None)
    assert read_movie(tmp_path / "a.tif", pixel_size_um=1e4).pixel_size_um == 1e4


def micro_manager_notes(frame, channel=0):
    summary = {"z-step_um": -0.5}
    notes = {"ElapsedTime-ms": str(100 * frame + 7), "ChannelIndex": channel, "Summary": summary}
    return json.dumps(notes | {"PixelSizeUm": 0.16})


@pytest.mark.parametrize(
    "name", ["img_{t:09}_{name}_{z:03}", "img_channel{c:03}_position000_time{t:09}_z{z:03}"]
)
def test_micro_managers_separate_images_keep_their_stamps_slices_and_channels(tmp_path, name):
    planes = noise(4, 2, 2)
    for t, z, c in np.ndindex(planes.shape[:3]):
        stem = name.format(t=t, z=z, c=c, name=["GFP", "Cy5"][c])
        metadata = {"finterval": 0.01, "Info": micro_manager_notes(t, c)}
        tifffile.imwrite(tmp_path / f"{stem}.tif", planes[t, z, c], imagej=True, metadata=metadata)
    movie = read_movie(tmp_path, channel=1)
    assert_frames(movie, planes[:, :, 1])
    assert movie.frame_time_s == pytest.approx(0.1)
    assert movie.spacing_um == pytest.approx([0.16, 0.16, 0.5])


def test_separate_images_that_imagej_has_joined_keep_their_stamps(tmp_path):
    labels = [f"img_{t}.tif\n{micro_manager_notes(t)}" for t in range(5)]
    metadata = {"axes": "TYX", "finterval": 0.01, "Labels": labels}
    tifffile.imwrite(tmp_path / "a.tif", noise(5), imagej=True, metadata=metadata)
    assert read_movie(tmp_path / "a.tif").frame_time_s == pytest.approx(0.1)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_a_video_is_turned_as_a_player_shows_it(tmp_path, quarters, mirrored):
    av = pytest.importorskip("av")
    frames = noise(3, dtype="uint8")
    with av.open(str(tmp_path / "a.mov"), "w") as container:
        stream = container.add_stream("png", rate=25, width=16, height=12, pix_fmt="gray")
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        stream.set_display_rotation(90 * quarters, hflip=mirrored)
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())
    movie = read_movie(tmp_path / "a.mov")
    assert_frames(movie, np.rot90(frames, quarters, (1, 2))[..., :: -1 if mirrored else 1])
    aspect = 4 / 3 if quarters % 2 else 3 / 4
    assert (movie.pixel_size_um, movie.pixel_aspect) == (None, pytest.approx(aspect))
    assert f"{aspect:.3g} times as high as wide" in microscopy.describe_scale(movie)
    sized = read_movie(tmp_path / "a.mov", pixel_size_um=2)
    assert sized.spacing_um == pytest.approx([2, 2 * aspect])


def test_photographs_are_turned_as_a_viewer_shows_them(tmp_path):
    frame = np.zeros((16, 32), np.uint8)
    frame[:8, :8] = 200
    clockwise = Image.Exif()
    clockwise[ExifTags.Base.Orientation] = 6
    for t in range(2):
        Image.fromarray(frame).save(tmp_path / f"{t}.jpg", exif=clockwise)
    np.testing.assert_allclose(read_movie(tmp_path)[1], np.rot90(frame, -1), atol=2)


def test_diffusion_is_right_with_oblong_pixels_and_uneven_times(tmp_path, monkeypatch):
    stamps = np.cumsum(np.resize([0.1, 0.1, 0.3], 30))
    path = write_ome(tmp_path / "a.tif", stamps, PhysicalSizeX=0.1, PhysicalSizeY=0.25)
    # The pixels are noise: the tracks are given, so no model is needed.
    blank = Model(Region.of_image((1, 1)), Diffusion(1.0), Population(1.0))
    monkeypatch.setattr(calibration, "calibrate_movie", lambda *_: blank)
    for drawing in ("overlay_frames", "save_gif"):
        monkeypatch.setattr(microscopy, drawing, lambda *_: None)
    observations = calibrated(File(path=str(path), n_frames=24).build(0)).observations
    assert observations.frame_times == pytest.approx((stamps[:24] - 0.1) / 0.1)

    step_sd = np.sqrt(2 * 0.05 * np.diff(stamps[:24], prepend=0))[:, None]
    paths_um = np.random.default_rng(0).normal(0, step_sd, (400, 24, 2)).cumsum(axis=1)
    track, frame = np.indices((400, 24)).reshape(2, -1)
    tracks = Tracks(frame=frame, track_id=track, position=paths_um.reshape(-1, 2) / [0.1, 0.25])
    review = microscopy.review_movie(observations, tracks, tmp_path)
    assert review.metrics["diffusion_um2_per_s"] == pytest.approx(0.05, rel=0.05)
    assert "0.1 s typically, but uneven (0.1 to 0.3 s)" in review.text
    msd = pd.read_csv(tmp_path / "msd.csv")
    assert msd["msd_um2"].to_numpy() == pytest.approx(4 * 0.05 * msd["lag_s"].to_numpy(), rel=0.07)
