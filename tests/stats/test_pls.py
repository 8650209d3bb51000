import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression

from eegfmri_app.stats.pls import explained_squares, pls_path


def collinear_problems(count=6, rows=120, columns=16):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, rows, columns)) * np.geomspace(1, 0.2, columns)
    x += rng.normal(size=(count, rows, 1)) / 2
    y = (x @ rng.normal(size=(count, columns, 1)))[..., 0] + rng.normal(size=(count, rows))
    return x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)


def sums(x, y):
    return np.einsum("pri,prj->ijp", x, x), np.einsum("pri,pr->ip", x, y)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-3)])
@pytest.mark.parametrize("components", [1, 2, 3, 5, 8, 12, 16])
def test_coefficients_equal_scikit_learn(components, dtype, tolerance):
    x, y = collinear_problems()
    found = pls_path(*sums(x.astype(dtype), y.astype(dtype)), 16)[components - 1]
    for problem in range(len(x)):
        peer = PLSRegression(components, scale=False).fit(x[problem], y[problem])
        np.testing.assert_allclose(found[:, problem], peer.coef_[0], atol=tolerance)


def test_more_components_than_directions_give_the_least_squares_fit():
    x, y = collinear_problems(columns=3)
    x = np.concatenate([x, x[..., :1], np.zeros_like(x[..., :1])], axis=-1)
    found = pls_path(*sums(x, y), 10)[-1]
    np.testing.assert_allclose(found.T, (np.linalg.pinv(x) @ y[..., None])[..., 0], atol=1e-6)


def test_a_flat_response_gives_zeros():
    x, y = collinear_problems()
    assert not pls_path(*sums(x, 0 * y), 4).any()


def test_explained_squares_equal_those_of_the_residuals():
    x, y = collinear_problems()
    coefficients = np.random.default_rng(1).normal(size=(16, len(x)))
    residuals = y - np.einsum("pri,ip->pr", x, coefficients)
    expected = np.square(y).sum(axis=1) - np.square(residuals).sum(axis=1)
    np.testing.assert_allclose(explained_squares(*sums(x, y), coefficients), expected)
