"""The search without a model, against fits that are wrong on purpose."""

from dataclasses import replace

import numpy as np
import pytest

from trackbench.analysis.fit_check import check_fit
from trackbench.assessment.assess import assess
from trackbench.assessment.doubts import doubts
from trackbench.data import Movie, Tracks
from trackbench.scenarios.vesicles import Vesicles

SCENE = Vesicles(size=96, n_frames=10, density=15, snr_db=20).build(0)
SEEN = SCENE.observations
IMAGING = SEEN.model.imaging
FRAMES = np.array([SEEN.movie[frame] for frame in range(10)])


def test_right_tracks_raise_no_objection():
    census = check_fit(SEEN.movie, IMAGING, SCENE.truth, 1.0).census
    assert census.objection() is None
    assert census.missed == 0


def test_inflated_noise_hides_no_spots_and_the_run_gives_no_figure():
    kept = SCENE.truth.track_id % 3 == 0
    tracks = SCENE.truth.take(kept)
    fit = check_fit(SEEN.movie, IMAGING.with_noise_scaled(100), tracks, 100.0)
    assert len(fit.peaks) == 0
    assert fit.missed == pytest.approx(1 - kept.mean(), abs=0.1)
    found = assess(tracks, SEEN, 2.0, fit)
    assert "expected_link_f1" in found.metrics
    assert set(found.metrics.values()) == {None}
    (said,) = doubts(found, SEEN, {}, 2.0)
    assert "not to be believed" in said


def test_spots_of_the_other_polarity_are_found():
    fit = check_fit(SEEN.movie, replace(IMAGING, dark=True), Tracks.empty(), 1.0)
    assert fit.census.is_inverted


def test_tracks_that_patch_the_wings_of_spots_are_found():
    truth = SCENE.truth
    offsets = np.array([[0.0, 0.0], [4.0, 0.0], [-2.0, 3.5], [-2.0, -3.5]])
    patched = Tracks(
        frame=np.tile(truth.frame, 4),
        track_id=np.concatenate([truth.track_id + 1000 * copy for copy in range(4)]),
        position=np.vstack([truth.position + offset for offset in offsets]),
    )
    assert "beside a blob" in check_fit(SEEN.movie, IMAGING, patched, 1.0).census.objection()


def test_the_edge_of_a_cell_is_no_row_of_spots():
    rows, columns = np.indices(FRAMES.shape[1:])
    cell = 25.0 * (columns > 48 + 8 * np.sin(rows / 5))
    census = check_fit(Movie.from_array(FRAMES + cell), IMAGING, SCENE.truth, 1.0).census
    assert census.objection() is None
    assert census.missed < 0.1
