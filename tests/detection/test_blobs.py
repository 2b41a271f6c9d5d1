import numpy as np
import pytest

from trackbench.data import Movie, Observations
from trackbench.detection import Detector
from trackbench.detection.blobs import find_blobs
from trackbench.models.bodies import Backdrop, BodyImaging, BodyMotion
from trackbench.models.model import Model, Region
from trackbench.models.population import Population


def test_touching_bodies_are_split_and_specks_ignored():
    backdrop = Backdrop(2, np.full((30, 40), 100, np.float32), np.ones((30, 40), np.float32))
    imaging = BodyImaging(backdrop, np.full((3, 8), -50.0), np.ones((3, 8)), (3.5, 1), 1.0, 80.0)
    model = Model(Region.of_image((60, 80)), BodyMotion(1, 1, 0.1), Population(1.0), imaging)
    frames = np.full((2, 60, 80), 100.0)
    frames[1, 10:16, 10:26] = frames[1, 40:46, 20:52] = frames[1, 2:4, 70:72] = 50
    found = Detector().detect(Observations(2, model, movie=Movie.from_array(frames)))
    assert found.detections.frame.tolist() == [1, 1, 1]
    assert sorted(found.detections.position.tolist()) == [[17.5, 12.5], [27.5, 42.5], [43.5, 42.5]]
    assert 0.8 < found.model.sensor.p_detect < 0.99


def test_a_blob_points_to_its_blunt_end():
    mask = np.zeros((20, 9), bool)
    mask[2:18, 4] = mask[12:18, 3:6] = True
    heading, length, width = find_blobs(mask).axes()
    assert np.sin(heading) == pytest.approx([1])
    assert length > 4 * width
