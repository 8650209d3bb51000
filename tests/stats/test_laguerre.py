from math import comb, factorial

import numpy as np
import pytest

from eegfmri_app.stats.laguerre import spherical_laguerre


@pytest.mark.parametrize("alpha_s", [0.5, 2.5])
def test_functions_are_orthonormal_and_start_at_zero(alpha_s):
    step_s = 0.005
    basis = spherical_laguerre(np.arange(0, 200, step_s), alpha_s, 5)
    np.testing.assert_allclose(basis @ basis.T * step_s, np.eye(5), atol=1e-6)
    assert not basis[:, 0].any()


def test_functions_follow_the_written_out_polynomials():
    times_s, alpha_s = np.linspace(0, 30, 61), 1.3
    for j, function in enumerate(spherical_laguerre(times_s, alpha_s, 4)):
        x = times_s / alpha_s
        polynomial = sum(comb(j + 2, j - r) * (-x) ** r / factorial(r) for r in range(j + 1))
        norm = np.sqrt(factorial(j) / factorial(j + 2) / alpha_s**3)
        expected = norm * times_s * np.exp(-x / 2) * polynomial
        np.testing.assert_allclose(function, expected, atol=1e-12)


def test_nothing_precedes_the_impulse():
    assert not spherical_laguerre(np.array([-3.0, -0.1]), 1.0, 3).any()
