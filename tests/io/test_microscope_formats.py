"""ND2, CZI, LIF and OME-Zarr, each read by its real library."""

import struct
import sys
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pytest

from tests.io.test_formats import DATA
from tests.io.test_movies import assert_frames, noise
from trackbench.errors import InputError, InputWarning
from trackbench.io import read_movie
from trackbench.io.movies.reader import further_files

pytestmark = pytest.mark.filterwarnings("error::trackbench.errors.InputWarning")

ND2 = DATA / "movies/cluster.nd2"
STAMPS = np.array([3.0, 3.5, 4.0, 5.5])
# Series, frames, slices and channels.
PLANES = noise(2, 4, 3, 2)


def assert_second_series(path, uneven=True):
    with pytest.raises(InputError, match="2 series"):
        read_movie(path)
    movie = read_movie(path, series=1, z=2, channel=1)
    assert_frames(movie, PLANES[1, :, 2, 1])
    assert movie.spacing_um == pytest.approx([0.1, 0.2])
    assert (movie.slice_spacing_um, movie.frame_time_s) == pytest.approx((0.7, 0.5))
    assert movie.frame_times == (pytest.approx([0, 1, 2, 5]) if uneven else None)


def assert_refused_or_right_wherever_cut(path, scratch, **choice):
    whole, frames = path.read_bytes(), read_movie(path, **choice).to_array()
    cut, refusals = scratch / f"cut{path.suffix}", 0
    for size in np.linspace(1, len(whole) - 1, 12).astype(int):
        cut.write_bytes(whole[:size])
        try:
            assert_frames(read_movie(cut, **choice), frames)
        except InputError as refusal:
            refusals += "truncated" in str(refusal)
    assert refusals >= 10


@pytest.mark.skipif(not ND2.exists(), reason="the outside data are not beside the repository")
def test_a_real_nd2_file(tmp_path):
    nd2 = pytest.importorskip("nd2")
    movie = read_movie(ND2, z=3, channel=1)
    assert_frames(movie, nd2.imread(ND2)[:, 3, 1])
    assert movie.spacing_um == pytest.approx([0.1678] * 2, abs=1e-4)
    assert (movie.slice_spacing_um, movie.frame_time_s) == pytest.approx((0.5, 10.648), abs=1e-3)
    assert_refused_or_right_wherever_cut(ND2, tmp_path, z=3, channel=1)
    # Some of its slices are truly blank, which a lost one must not pass for.
    assert_frames(read_movie(ND2, z="max", channel=0), nd2.imread(ND2)[:, :, 0].max(axis=1))
    lost = tmp_path / "lost.nd2"
    lost.write_bytes(ND2.read_bytes().replace(b"ImageDataSeq|13!", b"ImageDataSeq|99!"))
    with pytest.raises(InputError, match="frames missing"):
        read_movie(lost, z=3, channel=1).to_array()


def test_nd2_colours_count_from_red(tmp_path, monkeypatch):
    """No library writes ND2, so a stand-in hands over the records as they are stored."""
    nd2 = pytest.importorskip("nd2")
    blue_first = np.moveaxis(noise(4, 3), 1, -1)
    volume = SimpleNamespace(axesCalibration=[1] * 3, axesCalibrated=[False] * 3)
    channel = SimpleNamespace(volume=volume, time=SimpleNamespace(relativeTimeMs=0))
    metadata = SimpleNamespace(channels=[channel])
    file = SimpleNamespace(
        sizes=dict(zip("TYXS", blue_first.shape, strict=True)),
        attributes=SimpleNamespace(sequenceCount=4),
        is_legacy=False,
        experiment=[],
        metadata=metadata,
        frame_metadata=lambda _: metadata,
        read_frame=blue_first.__getitem__,
        close=lambda: None,
    )
    monkeypatch.setattr(nd2, "ND2File", lambda _: file)
    (tmp_path / "a.nd2").write_bytes(b"?")
    assert_frames(read_movie(tmp_path / "a.nd2", channel=0), blue_first[..., 2])


def write_legacy_nd2(path, frames):
    """Boxes of JPEG 2000 and of XML, and at the end a map of them."""

    def xml(**fields):
        def element(name, value):
            if isinstance(value, dict):
                return f"<{name}>{''.join(element(*item) for item in value.items())}</{name}>"
            kind = "double" if isinstance(value, float) else "lx_int32"
            return f'<{name} runtype="{kind}" value="{value}"/>'

        return element("variant", fields).encode()

    period = {"Count": len(frames), "Start": 0.0, "Period": 20.0, "Duration": 0.0}
    header = struct.pack(">I4siihBB", 22, b"ihdr", *frames.shape[1:], 1, 15, 7)
    boxes = [(b"jP  ", b"\r\n\x87\n"), (b"jp2h", header)]
    boxes.append((b"AIM1", xml(Type=8, LoopPars={"Period": {"P0": period}})))
    for stamp, frame in zip(STAMPS, frames, strict=True):
        boxes.append((b"LUNK", imagecodecs.jpeg2k_encode(frame, reversible=True)))
        boxes.append((b"VCAL", xml(Calibration=0.16)))
        boxes.append((b"VIMD", xml(TimeMSec=1000 * float(stamp))))
    whole = b""
    box_map = struct.pack(">I", len(boxes))
    for kind, content in boxes:
        box_map += struct.pack("<4s4sQ", kind, kind, len(whole))
        whole += struct.pack(">I4s", len(content) + 8, kind) + content
    end = struct.pack("<32sQ", b"LABORATORY IMAGING ND BOX MAP 00", len(box_map) + 40)
    path.write_bytes(whole + box_map + end)
    return path


def test_a_legacy_nd2_file_keeps_its_scale_and_its_blank_frames(tmp_path):
    pytest.importorskip("nd2")
    frames = noise(4)
    frames[2] = 0
    movie = read_movie(write_legacy_nd2(tmp_path / "a.nd2", frames))
    assert_frames(movie, frames)
    assert (movie.pixel_size_um, movie.frame_time_s) == pytest.approx((0.16, 0.5))
    assert movie.frame_times == pytest.approx([0, 1, 2, 5])


def attach_time_stamps(path):
    """As ZEN does, and the library cannot: an attachment, and a directory that lists it."""

    def segment(name, body):
        body = body.ljust(-(-len(body) // 32) * 32, b"\0")
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    whole = bytearray(path.read_bytes())
    stamps = struct.pack("<ii", 8 + STAMPS.nbytes, len(STAMPS)) + STAMPS.tobytes()
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(whole), b"CZTIMS", b"TimeStamps")
    whole += segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(stamps), entry) + stamps)
    whole[104:112] = struct.pack("<q", len(whole))
    path.write_bytes(whole + segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry))


def write_czi(path, planes=PLANES, compression=None, without=None):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path), compression_options=compression) as file:
        for s, t, z, c in set(np.ndindex(planes.shape[:4])) - {without}:
            file.write(planes[s, t, z, c], (40 * s, -7), {"T": t, "Z": z, "C": c}, scene=s)
        file.write_metadata(scale_x=0.1e-6, scale_y=0.2e-6, scale_z=0.7e-6)
    attach_time_stamps(path)
    return path


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
def test_czi(tmp_path, compression):
    path = write_czi(tmp_path / "é a.czi", compression=compression)
    assert_second_series(path)
    assert_refused_or_right_wherever_cut(path, tmp_path, series=1, z=2, channel=1)


def test_a_czi_that_was_cut_from_a_recording_keeps_its_frames_and_times(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    planes = noise(2, 2)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t, z in np.ndindex(2, 2):
            file.write(planes[t, z], plane={"T": t + 2, "Z": z + 5, "C": 1})
    attach_time_stamps(tmp_path / "a.czi")
    movie = read_movie(tmp_path / "a.czi")
    assert_frames(movie, planes)
    assert movie.frame_time_s == STAMPS[3] - STAMPS[2]


def test_czi_times_may_be_a_list_in_its_metadata(tmp_path, monkeypatch):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t, frame in enumerate(noise(3)):
            file.write(frame, plane={"T": t})
    # The library cannot write this element.
    xml = "0 90.5 181"
    place = "Document/Metadata/Information/Image/Dimensions/T/Positions/List/Offsets"
    for tag in reversed(place.split("/")):
        xml = f"<{tag}>{xml}</{tag}>"
    monkeypatch.setattr(czi.CziReader, "raw_metadata", xml)
    assert read_movie(tmp_path / "a.czi").frame_time_s == 90.5


def test_a_czi_block_of_an_absurd_length_is_refused(tmp_path):
    path = write_czi(tmp_path / "a.czi")
    whole = bytearray(path.read_bytes())
    whole[whole.find(b"ZISRAWSUBBLOCK") + 47] = 0x7F
    path.write_bytes(whole)
    with pytest.raises(InputError, match="damaged"):
        read_movie(path)


def test_czi_colours_count_from_red(tmp_path):
    blue_first = np.moveaxis(noise(1, 4, 1, 1, 3), 4, -1).copy()
    path = write_czi(tmp_path / "a.czi", blue_first)
    assert_frames(read_movie(path, channel=0), blue_first[0, :, 0, 0, ..., 2])


def test_a_plane_that_a_czi_lacks_is_not_black_but_refused(tmp_path):
    path = write_czi(tmp_path / "a.czi", PLANES * np.uint16(0), without=(0, 2, 0, 0))
    movie = read_movie(path, series=0, z=0, channel=0)
    assert not movie[1].any()
    with pytest.raises(InputError, match="frames missing"):
        movie[2]


def write_lif(path):
    """No library writes LIF: a header of XML, then a block of memory for each image."""
    pytest.importorskip("liffile")
    t, z, c, y, x = PLANES[0].strides
    steps = [(1, 16, 0.1e-6, x), (2, 12, 0.2e-6, y), (3, 3, -0.7e-6, z), (4, 4, 2.5 / 3, t)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{n}" Origin="0" BitInc="0" '
        f'Length="{step * (n - 1)}" Unit="{"s" if axis == 4 else "m"}" BytesInc="{stride}"/>'
        for axis, n, step, stride in steps
    )
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" '
        'NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{channel * c}"/>'
        for channel in range(2)
    )
    ticks = " ".join(f"{133 * 10**15 + int(stamp * 1e7):x}" for stamp in STAMPS.repeat(6))
    images = "".join(
        f'<Element Name="Series{s}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
        f"<TimeStampList>{ticks}</TimeStampList></Image></Data>"
        f'<Memory Size="{PLANES[s].nbytes}" MemoryBlockID="MemBlock_{s}"/><Children/></Element>'
        for s in range(2)
    )
    project = f'<Element Name="a"><Data><Experiment/></Data><Children>{images}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
    whole = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for s, planes in enumerate(PLANES):
        whole += struct.pack("<IIBQBI", 0x70, 34, 0x2A, planes.nbytes, 0x2A, 10)
        whole += f"MemBlock_{s}".encode("utf-16-le") + planes.tobytes()
    path.write_bytes(whole)
    return path


def test_lif(tmp_path):
    path = write_lif(tmp_path / "a.lif")
    assert_second_series(path)
    assert_refused_or_right_wherever_cut(path, tmp_path, series=1, z=2, channel=1)


def write_zarr(path, zarr_format, length="nanometer", time="millisecond"):
    root = pytest.importorskip("zarr").open_group(path, mode="w", zarr_format=zarr_format)
    axes = [{"name": "t", "type": "time", "unit": time}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": length} for name in "zyx"]
    finest = [{"type": "scale", "scale": [1, 1, 700, 200, 100]}]
    pyramid = {
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": finest}],
        "coordinateTransformations": [{"type": "scale", "scale": [500, 1, 1, 1, 1]}],
    }
    for s, planes in enumerate(PLANES.swapaxes(2, 3)):
        about = {"multiscales": [pyramid]}
        image = root.create_group(str(s), attributes={"ome": about} if zarr_format == 3 else about)
        image.create_array("0", data=planes, chunks=(1, *planes.shape[1:]))
    return path


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(tmp_path, zarr_format):
    path = write_zarr(tmp_path / "a", zarr_format)
    assert_second_series(path, uneven=False)
    movie = read_movie(path / "1", z=0, channel=0)
    chunk = path / "1/0" / ("3.0.0.0.0" if zarr_format == 2 else "c/3/0/0/0/0")
    assert chunk in further_files(path)
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        read_movie(path / "1", z=0, channel=0).to_array()
    chunk.unlink()
    with pytest.warns(InputWarning, match="blank planes"):
        movie[3]


def test_ome_zarr_in_rarer_units(tmp_path):
    movie = read_movie(write_zarr(tmp_path / "a", 3, "angstrom", "day") / "0", channel=0)
    assert movie.spacing_um == pytest.approx([0.01, 0.02, 0.07])
    assert movie.frame_time_s == 500 * 86_400


@pytest.mark.parametrize(
    ("suffix", "module"),
    [("nd2", "nd2"), ("czi", "pylibCZIrw.czi"), ("lif", "liffile"), ("zarr", "zarr")],
)
def test_a_missing_library_names_the_install_command(tmp_path, monkeypatch, suffix, module):
    monkeypatch.setitem(sys.modules, module, None)
    path = tmp_path / f"a.{suffix}"
    path.mkdir() if suffix == "zarr" else path.write_bytes(b"?")
    with pytest.raises(InputError, match=r"pip install '\.\[microscopes\]'"):
        read_movie(path)
