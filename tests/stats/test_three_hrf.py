import numpy as np
import pytest

from eegfmri_app.stats import hrf
from eegfmri_app.stats.three_hrf import (
    TIME_AND_DISPERSION,
    TWO_TIME_DERIVATIVES,
    amplitude,
    fit_run,
    response_shapes,
)

TIMES_S = np.arange(600.0)
DRIVE = np.random.default_rng(0).standard_normal(600)


def convolved(kernel):
    values = hrf.convolve_epochs(DRIVE, np.ones(600, bool), TIMES_S, TIMES_S, kernel).values
    return values - values.mean()


def regressors(basis):
    return np.stack([convolved(kernel) for kernel in basis], axis=-1)[:, None]


def test_h_is_the_signed_multiple_correlation_whatever_the_regressors_scale():
    x = regressors(TIME_AND_DISPERSION)
    noise = 0.3 * np.random.default_rng(1).standard_normal((600, 2))
    series = x[:, 0] @ [[1, -1], [2, 0], [0, 3]] + noise
    fitted = x[:, 0] @ np.linalg.lstsq(x[:, 0], series)[0]
    expected = [1, -1] * np.linalg.norm(fitted, axis=0) / np.linalg.norm(series, axis=0)
    for scale in ([1, 1, 1], [0.01, 50, 3]):
        h = amplitude(fit_run(series, x * scale).correlations())
        np.testing.assert_allclose(h[0], expected, rtol=1e-4)


@pytest.mark.parametrize("basis", [TIME_AND_DISPERSION, TWO_TIME_DERIVATIVES])
def test_a_late_response_keeps_its_sign_and_shows_in_the_fitted_shape(basis):
    late = convolved(lambda times_s: -hrf.canonical(times_s - 2))
    fit = fit_run(late[:, None], regressors(basis))
    assert amplitude(fit.correlations()).item() < -0.95 < fit.correlations()[0, 0, 0]
    lags_s = np.arange(0, 20, 0.1)
    shape = response_shapes(fit.to_kernel_weights()[0] @ fit.correlations()[0, :, 0], basis, lags_s)
    assert lags_s[shape.argmin()] == pytest.approx(7, abs=0.7)
    assert shape.min() == pytest.approx(-hrf.canonical(np.array(5.0)) / late.std(), rel=0.15)


def test_runs_count_alike_whatever_their_scale_and_a_silent_voxel_has_no_estimate():
    x = regressors(TIME_AND_DISPERSION)
    series = np.column_stack([x[:, 0, 0], np.zeros(600)])
    both = fit_run(series, x) + fit_run(-1000 * series, x)
    assert both.correlations()[0, :, 0] == pytest.approx(0, abs=1e-6)
    assert np.isnan(both.correlations()[0, :, 1]).all()
