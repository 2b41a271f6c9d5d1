"""MOTChallenge: the public detections in NAME/det/det.txt, and the truth in NAME/gt/gt.txt."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from trackbench.data import Scene, Tracks
from trackbench.errors import InputError
from trackbench.io import read_table
from trackbench.io.limits import MAX_FRAMES, check_limit
from trackbench.io.tables.mot import is_mot, scored_boxes
from trackbench.scenarios.dataset.sequence import Folder, LabelledSequence
from trackbench.scenarios.file import File

# MOT20 also counts vehicles without a motor as distractors.
_NON_MOTORISED_VEHICLE, _DISTRACTOR = 6, 8


class MotSequence(LabelledSequence):
    headline = ("hota", "mota", "idf1")

    @classmethod
    def find(cls, folder: Folder) -> Iterator[Self]:
        for path in (path for path in folder.paths if path.name == "det.txt"):
            nested = path.parent.name == "det" and path.parent != folder.root
            home = path.parents[1] if nested else path.parent
            yield cls(folder.name_of(home), path, folder.truth(home / "gt/gt.txt", home / "gt.txt"))

    def scene(self, reader: File) -> Scene:
        """Frames run from 1 to the last of either file, so that no true box goes unscored."""
        boxes, scene = self._labelled_boxes(), reader.scene_of(self.data)
        seen, numbers = scene.observations, scene.frame_numbers
        assert seen.detections is not None and numbers is not None
        first, last = boxes.frame.min(initial=1), boxes.frame.max(initial=numbers[-1])
        first = min(first, numbers[0])
        check_limit(self.data, last - first, MAX_FRAMES, "frames", "check the truth's first column")
        frames = np.arange(first, last + 1)[: reader.n_frames]
        detections = replace(seen.detections, frame=numbers[seen.detections.frame] - first)
        detections = detections.take(detections.frame < len(frames))
        boxes = boxes.take(boxes.frame <= frames[-1])
        return replace(
            scene,
            observations=replace(seen, n_frames=len(frames), detections=detections),
            truth=scored_boxes(boxes),
            annotations=boxes,
            frame_numbers=frames,
        )

    def _labelled_boxes(self) -> Tracks:
        table = read_table(str(self.truth), extras=False)
        if not is_mot(table.header):
            raise InputError(f"{self.truth} is not MOTChallenge's text: it needs 9 or 10 columns")
        columns = dict(table.tracks.columns)
        if "class" in columns and any(part.startswith("MOT20-") for part in self.data.parts[-3:]):
            is_vehicle = columns["class"] == _NON_MOTORISED_VEHICLE
            columns["class"] = np.where(is_vehicle, _DISTRACTOR, columns["class"])
        return replace(table.tracks, columns=columns)
