"""The JAX likelihood, its numba twin and SciPy's densities agree."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from trackbench.models import spot_kernels, spot_likelihood
from trackbench.models.spots import Brightness, Psf, SpotImaging

SHAPE = (12, 15)
BRIGHTNESS = Brightness(mean=60.0, sd=5.0, step_sd=1.0)
GAUSSIAN = SpotImaging(Psf(1.0), BRIGHTNESS, background=3.0, noise_variance=2.0)
POISSON = SpotImaging(Psf(1.1, 0.2, 2.5), BRIGHTNESS, 20.0, noise_variance=16.0, gain=2.0)

spots = st.tuples(st.floats(-0.4, 14.4), st.floats(-0.4, 11.4), st.floats(1, 400)).map(
    lambda spot: tuple(float(np.float32(round(value, 2) + 0.003)) for value in spot)
)
both_noises = pytest.mark.parametrize("imaging", [GAUSSIAN, POISSON], ids=["gaussian", "poisson"])
quick = settings(deadline=None, derandomize=True, max_examples=25)


def light_of(imaging, *spots):
    rows = np.array(spots).reshape(-1, 3)
    return imaging.psf.render(rows[:, :2], rows[:, 2], SHAPE)


def canvas_showing(imaging, *spots):
    image = imaging.sample(light_of(imaging, *spots), np.random.default_rng(0))
    excess, variance = imaging.prepare(image, 0)
    return spot_kernels.blank_canvas(imaging, excess[None], variance[None])


def scipy_log_density(imaging, excess, light):
    if imaging.gain == 0:
        return stats.norm.logpdf(excess, light, np.sqrt(imaging.noise_variance)).sum()
    shift = imaging.noise_variance / imaging.gain
    counts = np.round((excess + shift) / imaging.gain)
    return stats.poisson.logpmf(counts, (light + shift) / imaging.gain).sum()


@both_noises
@quick
@given(first=spots, second=spots)
def test_a_spot_on_top_of_another_has_the_exact_ratio(imaging, first, second):
    canvas = canvas_showing(imaging, first, second)
    spot_kernels.paint(canvas, 0, *first)
    with_both, with_first = (
        scipy_log_density(imaging, canvas.excess[0].astype(float), light_of(imaging, *shown))
        for shown in ([first, second], [first])
    )
    ratio = spot_kernels.spot_log_ratio(canvas, 0, *second)
    assert ratio == pytest.approx(with_both - with_first, rel=1e-5, abs=1e-4)


@both_noises
@quick
@given(spot=spots)
def test_jax_and_numba_agree(imaging, spot):
    canvas = canvas_showing(imaging, (7.2, 5.6, 80.0))
    optics = spot_likelihood.Optics.of(imaging)
    data = (optics, canvas.excess, canvas.variance, np.zeros(1, int))
    rows = np.array([spot])
    ratio = spot_kernels.spot_log_ratio(canvas, 0, *spot)
    close = {"rel": 1e-3, "abs": 1e-2}
    assert spot_likelihood.spot_log_ratio(*data, rows[:, :2], rows[:, 2])[0] == pytest.approx(
        ratio, **close
    )
    score = np.array(spot_kernels.spot_score(canvas, 0, *spot))
    assert np.vstack(spot_likelihood.spot_score(*data, rows)) == pytest.approx(score, **close)
    spot_kernels.paint(canvas, 0, *spot)
    whole = spot_likelihood.pixel_log_ratio(optics, canvas.light, canvas.excess, canvas.variance)
    assert whole.sum() == pytest.approx(ratio, **close)


def test_the_matched_filter_reads_a_spots_brightness():
    light = light_of(GAUSSIAN, (6.0, 4.0, 50.0)).astype(np.float32)
    optics = spot_likelihood.Optics.of(GAUSSIAN)
    correlation, energy = spot_likelihood.matched_filter(optics, light, np.full_like(light, 2.0))
    assert np.unravel_index(np.argmax(correlation), SHAPE) == (4, 6)
    assert correlation[4, 6] / energy[4, 6] == pytest.approx(50.0, rel=1e-4)
