"""The JAX likelihood, its numba twin and SciPy's densities agree."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from trackbench.inference.spot_search import filter_residual
from trackbench.models import spot_kernels, spot_likelihood
from trackbench.models.appearance import ShapeSpread, shape_columns
from trackbench.models.spots import Brightness, Psf, SpotImaging

SHAPE = (12, 15)
BRIGHTNESS = Brightness(mean=60.0, sd=5.0, step_sd=1.0)
GAUSSIAN = SpotImaging(Psf(1.0), BRIGHTNESS, background=3.0, noise_variance=2.0)
POISSON = SpotImaging(Psf(1.1, 0.2, 2.5), BRIGHTNESS, 20.0, noise_variance=16.0, gain=2.0)

WIDE = replace(GAUSSIAN, shapes=ShapeSpread(width_sd=0.3))
OBLIQUE = replace(POISSON, shapes=ShapeSpread(width_sd=0.2, elongation_sd=0.4))
VOLUME = replace(OBLIQUE, psf=Psf(1.1, axial_sigma=0.8))
# A flat top and a dark ring.
RINGED = replace(
    GAUSSIAN,
    psf=Psf(1.1, departure=(-0.3, -0.27, -0.2, -0.05, 0.1, 0.15, 0.0, -0.2, -0.35, -0.3, -0.1)),
    shapes=OBLIQUE.shapes,
)
IMAGINGS = {"gaussian": GAUSSIAN, "poisson": POISSON, "wide": WIDE, "oblique": OBLIQUE}
IMAGINGS["ringed"] = RINGED

# x, y, z, brightness and three shape marks, of which `spot_of` picks those that an imaging has.
numbers = st.tuples(
    *(st.floats(-0.4, high) for high in (14.4, 11.4, 4.4)),
    st.floats(1, 400),
    *3 * [st.floats(-0.7, 0.7)],
).map(lambda spot: np.float32(np.round(spot, 2) + 0.003).astype(float))
each_imaging = pytest.mark.parametrize(
    "imaging", [*IMAGINGS.values(), VOLUME], ids=[*IMAGINGS, "volume"]
)
quick = settings(deadline=None, derandomize=True, max_examples=15)


def spot_of(imaging, row):
    return np.delete(row[: 3 + len(imaging.marks)], [] if imaging is VOLUME else 2)


def light_of(imaging, *spots):
    return imaging.render(np.array(spots), (5, *SHAPE) if imaging is VOLUME else SHAPE)


def residual_showing(imaging, *spots):
    image = imaging.sample(light_of(imaging, *spots), np.random.default_rng(0))
    excess, variance = imaging.prepare(image, 0)
    return spot_kernels.empty_residual(imaging, excess[None], variance[None])


def scipy_log_density(imaging, excess, light):
    if imaging.gain == 0:
        return stats.norm.logpdf(excess, light, np.sqrt(imaging.noise_variance)).sum()
    shift = imaging.noise_variance / imaging.gain
    counts = np.round((excess + shift) / imaging.gain)
    return stats.poisson.logpmf(counts, (light + shift) / imaging.gain).sum()


@each_imaging
@quick
@given(first=numbers, second=numbers)
def test_a_spot_on_top_of_another_has_the_exact_ratio(imaging, first, second):
    first, second = spot_of(imaging, first), spot_of(imaging, second)
    image = residual_showing(imaging, first, second)
    spot_kernels.render_spot(image, 0, first, 1.0)
    with_both, with_first = (
        scipy_log_density(imaging, image.excess[0].astype(float), light_of(imaging, *shown))
        for shown in ([first, second], [first])
    )
    ratio = spot_kernels.spot_log_ratio(image, 0, second)
    assert ratio == pytest.approx(with_both - with_first, rel=1e-5, abs=1e-4)


@each_imaging
@quick
@given(spot=numbers)
def test_jax_and_numba_agree(imaging, spot):
    spot = spot_of(imaging, spot)
    image = residual_showing(imaging, spot_of(imaging, np.array([7.2, 5.6, 2.0, 80.0, 0, 0, 0])))
    optics = spot_likelihood.Optics.of(imaging)
    data = (optics, image.excess, image.variance, np.zeros(1, int), spot[None])
    ratio = spot_kernels.spot_log_ratio(image, 0, spot)
    close = {"rel": 1e-3, "abs": 1e-2}
    assert spot_likelihood.spot_log_ratio(*data)[0] == pytest.approx(ratio, **close)
    spot_kernels.spot_score(image, 0, spot)
    score = image.score[:2, : len(spot)]
    assert np.vstack(spot_likelihood.spot_score(*data)) == pytest.approx(score, **close)
    spot_kernels.render_spot(image, 0, spot, 1.0)
    whole = spot_likelihood.pixel_log_ratio(optics, image.light, image.excess, image.variance)
    assert whole.sum() == pytest.approx(ratio, **close)


def test_a_step_smears_a_spot_along_it_and_the_columns_say_so():
    psf, step = Psf(1.5, window=9), np.array([[6.0, 8.0]])
    marks = ShapeSpread(blur=1 / 12).smear(step, psf.sigma)
    light = psf.render(np.array([[20.0, 20.0]]), np.ones(1), (41, 41), marks)
    pixels = np.indices(light.shape)[::-1].reshape(2, -1)
    covariance = np.cov(pixels, aweights=light.ravel(), bias=True)
    np.testing.assert_allclose(covariance, 1.5**2 * np.eye(2) + step.T @ step / 12, rtol=1e-3)
    narrow, long = np.sqrt(np.linalg.eigvalsh(covariance))
    expected = {"sigma": (narrow * long) ** 0.5, "elongation": long / narrow, "angle": 0.9273}
    assert {k: v[0] for k, v in shape_columns(psf, marks).items()} == pytest.approx(expected, 1e-3)


def test_the_matched_filter_reads_a_spots_brightness():
    light = light_of(GAUSSIAN, (6.0, 4.0, 50.0)).astype(np.float32)
    optics = spot_likelihood.Optics.of(GAUSSIAN)
    correlation, energy = spot_likelihood.matched_filter(optics, light, np.full_like(light, 2.0))
    assert np.unravel_index(np.argmax(correlation), SHAPE) == (4, 6)
    assert correlation[4, 6] / energy[4, 6] == pytest.approx(50.0, rel=1e-4)


@each_imaging
def test_the_compiled_filter_is_the_twin_of_the_matched_filter(imaging):
    image = residual_showing(imaging, spot_of(imaging, np.array([7.2, 5.6, 2.0, 80.0, 0, 0, 0])))
    optics = spot_likelihood.Optics.of(imaging)
    correlation, energy = spot_likelihood.matched_filter(optics, *image.residual(0))
    z, error = filter_residual(imaging, image, 0)
    np.testing.assert_allclose(error, energy**-0.5, rtol=1e-3)
    np.testing.assert_allclose(z, correlation * energy**-0.5, atol=1e-2)
