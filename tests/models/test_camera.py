from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackbench.models.camera import Background, Defects, lone_pixels
from trackbench.models.spots import IGNORED_VARIANCE, Brightness, Psf, SpotImaging

SHAPE = (60, 80)
PLAIN = SpotImaging(Psf(1.0, window=4), Brightness(100, 10, 1), 100.0, 200.0, gain=2.0)
# A ramp from left to right, which has turned over by frame 10.
RAMP = Background(
    knots=np.array([0, 10]),
    coefficients=np.array([[[1.0]], [[-1.0]]]),
    down=np.ones((60, 1), np.float32),
    across=np.linspace(-50, 50, 80, dtype=np.float32)[:, None],
    sampled=np.array([0, 10]),
    levels=np.array([0.0, 20.0]),
    gain=2.0,
)


@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("frame", [0, 3, 25])
def test_prepare_undoes_sample(dark, frame):
    imaging, light = replace(PLAIN, glow=RAMP, dark=dark), np.full(SHAPE, 30.0)
    image = imaging.sample(light, np.random.default_rng(0), frame)
    excess, variance = imaging.prepare(image, frame)
    assert excess.dtype == variance.dtype == np.float32
    z = (excess - light) / np.sqrt(variance + imaging.gain * light)
    for half in (z[:, :40], z[:, 40:]):
        assert (half.mean(), half.std()) == pytest.approx((0, 1), abs=0.07)


def test_background_is_linear_between_knots_and_constant_beyond():
    np.testing.assert_allclose(RAMP.at(5), 10, atol=1e-4)
    np.testing.assert_array_equal(RAMP.at(99), RAMP.at(10))


def test_flicker_is_read_from_the_frame():
    imaging = replace(PLAIN, glow=replace(RAMP, flickers=True))
    image = imaging.sample(np.zeros(SHAPE), np.random.default_rng(0)) + 40
    assert abs(imaging.prepare(image, 0)[0].mean()) < 1.5


def test_bad_pixels_do_not_count():
    stuck = np.zeros(SHAPE, bool)
    stuck[1, 1] = True
    image = np.full(SHAPE, 100.0)
    image[5, 5], image[9, 9], image[0, 20], image[30:32, 30:32] = np.nan, np.inf, 400, 4095
    excess, variance = replace(PLAIN, defects=Defects(stuck, 4095)).prepare(image, 0)
    assert not excess.any()
    np.testing.assert_array_equal(variance == np.float32(IGNORED_VARIANCE), stuck | (image != 100))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(-0.49, 11.49), st.floats(-0.49, 11.49), st.floats(0.5, 3))
def test_no_spot_is_taken_for_a_hot_pixel(x, y, sigma):
    spot = Psf(sigma, window=12).render(np.array([[x, y]]), np.array([1e5]), (12, 12))
    assert not lone_pixels(spot, np.ones((12, 12)), sigma).any()


def test_mismatch_adds_variance_around_bright_spots_only():
    light = PLAIN.psf.render(np.array([[20.0, 20.0], [60.0, 20.0]]), np.array([1e4, 100]), SHAPE)
    variance = replace(PLAIN, mismatch=0.1).prepare(100 + light, 0)[1]
    assert variance[20, 23] > 5 * 200
    assert variance[20, 60] == 200
