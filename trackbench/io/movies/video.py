"""Video files, through PyAV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trackbench.errors import InputError, warn
from trackbench.io.limits import check_frame_size
from trackbench.io.movies.scale import Index, Scale
from trackbench.io.movies.stack import Stack, optional_library, truncated
from trackbench.support.arrays import Array
from trackbench.support.progress import progress

# Playlists and the like could make FFmpeg open other files or addresses.
_CONTAINERS = {"format_whitelist": "avi,mov,matroska,gif,mpeg,asf", "protocol_whitelist": "file"}

# Decoding this many frames in passing is no slower than a seek.
_SHORT_SKIP = 30
_MICROSECONDS = 1e6

# By how many frames a whole video can fall short of a duration that is exact, or estimated.
_ROUNDING_FRAMES, _ESTIMATE_FRAMES = 0.5, 2


def open_video(path: Path) -> Stack:
    """The first video stream of a file, turned as a player shows it, with each frame's time."""
    video = _FrameDecoder(path)
    stream = video.stream

    def stamp(at: Index) -> float:
        return float(video.times[at["T"]] * stream.time_base)

    interval = float(1 / stream.average_rate) if stream.average_rate else None
    shape = (stream.height, stream.width)
    # FFmpeg's ratio is a pixel's width over its height.
    aspect = 1 / float(stream.sample_aspect_ratio or 1)
    turn = _turn_of(path, video.picture_at(0))
    if turn.transposed:
        shape = shape[::-1]
        aspect = 1 / aspect

    def read(at: Index) -> Array:
        picture = video.picture_at(at["T"])
        image = picture.to_ndarray(format=_lossless_format(picture.format))
        image = image.swapaxes(0, 1) if turn.transposed else image
        return image[:: turn.row_step, :: turn.column_step]

    scale = Scale("the video", {}, interval, stamp if video.seekable else None, aspect)
    return Stack({"T": len(video.times)}, shape, read, scale)


class _Turn(NamedTuple):
    """Quarter turns and mirrors: whether rows and columns swap, and then which run backwards."""

    transposed: bool = False
    row_step: int = 1
    column_step: int = 1


def _turn_of(path: Path, picture: Any) -> _Turn:
    """A phone stores its frames as the sensor lies, with a matrix that puts them upright."""
    stored = picture.side_data.get("DISPLAYMATRIX")
    if stored is None:
        return _Turn()
    # The matrix multiplies the row vector (x, y, 1).
    matrix = np.frombuffer(bytes(stored), np.int32).reshape(3, 3)[:2, :2]
    if np.count_nonzero(matrix, axis=0).tolist() != [1, 1]:
        warn(f"{path} is to be shown at a slant: positions are those of its frames as stored")
        return _Turn()
    column_step, row_step = np.sign(matrix.sum(axis=0)).tolist()
    return _Turn(bool(matrix[0, 1]), row_step, column_step)


def _open_container(path: Path) -> Any:
    av = optional_library(path, "av", "video")
    return av.open(str(path.resolve()), container_options=_CONTAINERS)


class _FrameDecoder:
    """Decodes onwards from the last frame read, and seeks only to go back or far ahead."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rewind()
        check_frame_size(path, self.stream.width * self.stream.height)
        self.times = self._list_times()
        # Only rising time stamps can tell which frame a seek has landed on.
        pairs = zip(self.times, self.times[1:], strict=False)
        self.seekable = None not in self.times and all(a < b for a, b in pairs)
        self.frame_at = {time: frame for frame, time in enumerate(self.times)}
        self._rewind()

    def _rewind(self) -> None:
        self.container = _open_container(self.path)
        if not self.container.streams.video:
            raise InputError(f"{self.path} holds no video: check that it is the right file")
        self.stream = self.container.streams.video[0]
        self.decoded: Iterator[Any] = self.container.decode(self.stream)
        self.current = -1
        self.picture: Any = None

    def _list_times(self) -> list[Any]:
        """Each frame's time stamp. Headers count frames loosely, so every one is decoded."""
        times, ends, has_durations = [], [], True
        packets = self.container.demux(self.stream)
        for packet in progress(packets, "Indexing", self.stream.frames or None):
            times += [picture.pts for picture in packet.decode()]
            if packet.size and not packet.is_corrupt:
                ends.append((packet.pts or packet.dts or 0) + (packet.duration or 1))
                has_durations &= bool(packet.duration)
        if self._is_cut_short(len(ends), max(ends, default=0), has_durations):
            raise truncated(self.path)
        return times

    def _is_cut_short(self, n_packets: int, end: int, has_durations: bool) -> bool:
        if declared := self.stream.frames:
            # AVI also declares the frames that the camera dropped, but its last one is in place.
            return bool(
                n_packets < declared and (self.container.format.name != "avi" or end < declared)
            )
        # Matroska declares a duration instead, which may be that of the sound.
        if len(self.container.streams) > 1 or not self.container.duration:
            return False
        is_exact = "matroska" in self.container.format.name and has_durations
        slack = _ROUNDING_FRAMES if is_exact else _ESTIMATE_FRAMES
        length_s = end * self.stream.time_base * (1 + slack / n_packets)
        return bool(length_s < self.container.duration / _MICROSECONDS)

    def _seek(self, frame: int) -> None:
        """Move to `frame` or to somewhere before it."""
        if self.seekable:
            self.container.seek(self.times[frame], stream=self.stream)
            self.decoded = self.container.decode(self.stream)
            self.picture = next(self.decoded, None)
            landed = self.picture is not None and self.picture.key_frame
            self.current = self.frame_at.get(self.picture.pts, frame + 1) if landed else frame + 1
        if self.current > frame:
            self._rewind()

    def picture_at(self, frame: int) -> Any:
        if not 0 <= frame - self.current <= _SHORT_SKIP:
            self._seek(frame)
        while self.current < frame:
            self.picture = next(self.decoded)
            self.current += 1
        return self.picture


def _lossless_format(stored: Any) -> str:
    deep = stored.components[0].bits > 8
    if stored.name.startswith("gray"):
        return "gray16le" if deep else "gray"
    return "rgb48le" if deep else "rgb24"
