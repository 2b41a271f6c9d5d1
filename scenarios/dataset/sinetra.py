"""SINETRA (Reme et al., 2025): NAME/SEED/video.tiff, with its truth in video_data.pt."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from trackbench.data import Scene, Tracks
from trackbench.errors import InputError
from trackbench.io.tables.columns import NO_COLUMN
from trackbench.io.torch_file import read_tensor
from trackbench.scenarios.dataset.sequence import Folder, LabelledSequence
from trackbench.scenarios.file import File


class SinetraSequence(LabelledSequence):
    gate = 2.0
    headline = ("hota_at_gate", "link_f1")

    @classmethod
    def find(cls, folder: Folder) -> Iterator[Self]:
        names = ("video.tiff", "video_data.pt")
        for home in dict.fromkeys(path.parent for path in folder.paths if path.name in names):
            yield cls(folder.name_of(home), home / names[0], folder.truth(home / names[1]))

    def scene(self, reader: File) -> Scene:
        """Every particle is in the truth in every frame, as in the benchmark's own scoring."""
        assert self.truth is not None
        centres = read_tensor(self.truth, "mu")
        if centres.ndim != 3 or centres.shape[2] not in (2, 3):
            raise InputError(f"{self.truth}: mu must have the shape (frames, particles, 2 or 3)")
        if centres.shape[2] == 3 and reader.z not in (None, "all") and reader.z_column != NO_COLUMN:
            raise InputError(
                f"{self.truth} has z but the movie is tracked in 2-D: "
                "ignore it with scenario.z_column=none"
            )
        scene = reader.scene_of(self.data)
        n_frames = scene.observations.n_frames
        if len(centres[: reader.n_frames]) != n_frames:
            raise InputError(f"{self.truth} has {len(centres)} frames but its movie {n_frames}")
        frame, particle = np.indices((n_frames, centres.shape[1])).reshape(2, -1)
        # The generator's axes are the array's: ([slice,] row, column).
        position = centres[frame, particle, ::-1][:, : scene.observations.n_axes]
        return replace(scene, truth=Tracks(frame=frame, track_id=particle, position=position))
