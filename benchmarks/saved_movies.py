"""Scenes as a user would meet them: saved as a TIFF, read back and calibrated."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from trackbench.data import Scene
from trackbench.io import write_movie
from trackbench.runs.execution.calibrating import calibrated
from trackbench.scenarios.file import File
from trackbench.scenarios.vesicles import Vesicles, challenge_snr_db

# The challenge's SNR, and spots per 10,000 pixels.
SETTINGS = [(snr, density) for snr in (2, 4, 7) for density in (4, 20)]


def vesicles(snr: int, density: int) -> Vesicles:
    return Vesicles(snr_db=challenge_snr_db(snr), density=density)


@contextmanager
def from_file(scene: Scene) -> Iterator[Scene]:
    """`scene` with its truth, but told only what calibration finds in its saved movie."""
    assert scene.observations.movie is not None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "movie.tif")
        write_movie(scene.observations.movie, path)
        yield replace(scene, observations=calibrated(File(path=str(path)).build(0)).observations)
