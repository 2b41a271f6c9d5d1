"""The second Anomalous Diffusion challenge, AnDi 2 (Muñoz-Gil et al.).

A field of view is track_1/exp_E/videos_fov_F.tiff, with its truth in trajs_fov_F.csv. The second
track has the same trajectories without movies; their points are linked here as detections.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Self

import numpy as np

from trackbench.data import Scene, Tracks
from trackbench.errors import InputError
from trackbench.io import Columns, read_tracks
from trackbench.io.files import existing, reading
from trackbench.io.limits import check_limit
from trackbench.scenarios.dataset.sequence import Folder, LabelledSequence
from trackbench.scenarios.file import File
from trackbench.support.arrays import Array

# Before the generator sorts its files into folders, their names hold the experiment too.
_FILE = re.compile(r"(?:videos|trajs)_((?:exp_\d+_)?fov_\d+)\.(?:tiff|csv)")
# The generator's x runs down the rows.
_COLUMNS = Columns(frame="frame", id="traj_idx", x="y", y="x")

# A movie starts with a mask of a few particles, in which all other pixels have this value.
_UNMARKED = 255
# A movie is held in memory. The challenge's have 3 million pixels.
_MOST_PIXELS = 10**9
# Noise of 0.12 px can put a true point this far outside its field of view.
_MARGIN_PX = 1
# The corner is sought with this many true points, which must then lie on pixels that are brighter
# than the movie's mean by this many of its standard deviations. Its defaults give twelve.
_SAMPLE_POINTS, _LEAST_CONTRAST = 500, 2.0


class AndiSequence(LabelledSequence):
    @classmethod
    def find(cls, folder: Folder) -> Iterator[Self]:
        present, movies, tables = set(folder.paths), {}, {}
        for path in folder.paths:
            if not (match := _FILE.fullmatch(path.name)):
                continue
            name = folder.name_of(path.with_name(match[1]))
            movie = path.with_name(f"videos_{match[1]}.tiff")
            if movie in present:
                truth = folder.truth(path.with_name(f"trajs_{match[1]}.csv"))
                movies[name] = cls(name, movie, truth)
            else:
                tables[name] = cls(name, path, path)
        yield from movies.values()
        # The same trajectories would count twice.
        if not any(movie.truth for movie in movies.values()):
            yield from tables.values()

    def scene(self, reader: File) -> Scene:
        truth = replace(read_tracks(str(self.truth), _COLUMNS), columns={})
        if not self.has_frames:
            return self._scene_of_points(reader, truth)
        frames = self._frames()
        if not len(truth) or truth.frame.min() < 0 or truth.frame.max() >= len(frames):
            raise InputError(f"{self.truth} does not fit the {len(frames)} frames of its movie")
        truth = replace(truth, position=truth.position - self._corner(frames, truth))
        scene = reader.scene_of(frames)
        return replace(scene, truth=truth.take(truth.frame < scene.observations.n_frames))

    def _frames(self) -> Array:
        """The movie without its mask, which is stored as a page of another shape."""
        import tifffile

        with reading(self.data, "TIFF"), tifffile.TiffFile(existing(self.data)) as tiff:
            n_pixels = sum(page.size for page in tiff.pages)
            check_limit(self.data, n_pixels, _MOST_PIXELS, "pixels", "use the plain layout")
            frames = np.stack([page.asarray().reshape(page.shape[:2]) for page in tiff.pages])
        return frames[1:] if np.median(frames[0]) == _UNMARKED else frames

    def _scene_of_points(self, reader: File, truth: Tracks) -> Scene:
        # Rows are sorted by place, as the file's order would give away the identities.
        truth = truth.take(np.lexsort((*truth.position.T, truth.frame)))
        scene = reader.scene_of(truth.to_dataframe().rename(columns={"track_id": "origin"}))
        return replace(scene, truth=truth.take(np.isin(truth.frame, scene.frame_numbers)))

    def _corner(self, frames: Array, truth: Tracks) -> Array:
        """Where the first pixel lies in the truth's coordinates, of shape (2,).

        The generator cuts the field of view from a larger space, at whole pixels that it does not
        record. Of the corners that keep the truth in view, this puts it on the brightest pixels.
        """
        size, pixels = np.array(frames.shape[:0:-1]), np.rint(truth.position).astype(int)
        lowest, highest = pixels.max(axis=0) - size - _MARGIN_PX, pixels.min(axis=0) + _MARGIN_PX
        rows = np.linspace(0, len(truth) - 1, _SAMPLE_POINTS).astype(int)

        def brightness(corner: tuple[int, ...]) -> float:
            inside = (pixels[rows] - corner).clip(0, size - 1)
            return float(frames[truth.frame[rows], *inside.T[::-1]].mean())

        corner = max(product(*map(range, lowest, highest + 1)), key=brightness, default=None)
        if corner is None or brightness(corner) < frames.mean() + _LEAST_CONTRAST * frames.std():
            raise InputError(
                f"{self.truth} does not lie on the spots of {self.data.name}: "
                "pair each movie with its own trajectories"
            )
        return np.array(corner)


def without_copies(sequences: list[LabelledSequence]) -> list[LabelledSequence]:
    """The `sequences` with each field of view once.

    The generator sorts its files by copying them, so one field can lie in several folders under
    several names. The copy in the challenge's layout is kept.
    """
    fields = [sequence for sequence in sequences if isinstance(sequence, AndiSequence)]
    homes: dict[tuple[bool, bytes], Path] = {}
    copies = set()
    for field in sorted(fields, key=lambda field: "_exp_" in field.data.name):
        assert field.truth is not None
        # A file that cannot be read is reported by the run that needs it.
        with suppress(OSError):
            content = (field.has_frames, hashlib.sha256(field.truth.read_bytes()).digest())
            if homes.setdefault(content, field.data.parent) != field.data.parent:
                copies.add(field)
    return [sequence for sequence in sequences if sequence not in copies]
