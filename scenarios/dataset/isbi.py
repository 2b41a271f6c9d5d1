"""The ISBI 2012 particle tracking challenge (Chenouard et al., 2014).

A movie is a folder of frames, "VESICLE snr 7 density low/VESICLE snr 7 density low t000 z0.tif".
Its truth, "VESICLE snr 7 density low.xml", lies among the frames or in a folder of truths.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from trackbench.io.movies.stack import TIFF_SUFFIXES
from trackbench.scenarios.dataset.sequence import ISBI_NAME, Folder, LabelledSequence


class IsbiSequence(LabelledSequence):
    gate = 5.0
    headline = ("alpha", "beta", "jsc", "jsc_tracks", "rmse")

    @classmethod
    def find(cls, folder: Folder) -> Iterator[Self]:
        movies = {
            path.with_suffix(""): path
            for path in (folder.root, *folder.paths)
            if ISBI_NAME.fullmatch(path.stem) and path.suffix.lower() in ("", *TIFF_SUFFIXES)
        }
        names = [stem.name for stem in movies]
        for stem, movie in movies.items():
            file_name = f"{stem.name}.xml"
            # Folders of frames are not searched, so their truths are asked for by name.
            inside = (path / file_name for path in folder.true_paths if path.name == stem.name)
            truths = [path for path in folder.true_paths if path.name == file_name]
            truths += filter(os.path.lexists, inside)
            # The training and the test movies have the same names.
            truth = max(truths, key=lambda path: _shared_depth(path, stem), default=None)
            name = stem.name if len(set(names)) == len(names) else folder.name_of(stem)
            yield cls(name, movie, truth)


def _shared_depth(one: Path, other: Path) -> int:
    return len(set(one.parents) & set(other.parents))
