import numpy as np
import pytest

from eegfmri_app.stats import pca
from eegfmri_app.stats.pca import streaming_pca


@pytest.fixture(params=["rows", "features", "lanczos"])
def shape(request, monkeypatch):
    """A matrix size for each of the three routes."""
    monkeypatch.setattr(pca, "_EXACT_SIDE", 250)
    return {"rows": (200, 900), "features": (900, 200), "lanczos": (600, 900)}[request.param]


def low_rank(shape, rank, noise):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return (signal + noise * rng.standard_normal(shape)).astype(np.float32)


def test_streaming_matches_the_exact_decomposition_down_into_the_noise(shape):
    matrix = low_rank(shape, rank=5, noise=1.0)
    found = streaming_pca(lambda: np.split(matrix, [7, 90, 150]), 12, seed=0)
    _, values, vectors = np.linalg.svd(matrix.astype(float), full_matrices=False)
    assert found.converged
    np.testing.assert_allclose(found.singular_values, values[:12], rtol=1e-4)
    np.testing.assert_allclose(found.explained, (values**2 / (values**2).sum())[:12], rtol=1e-4)
    assert np.abs((found.components * vectors[:12]).sum(axis=1)).min() > 0.999


def test_the_count_shrinks_to_the_rank(shape):
    matrix = low_rank(shape, rank=4, noise=0.0)
    found = streaming_pca(lambda: np.array_split(matrix, 3), 10, seed=0)
    assert len(found.components) == 4
    np.testing.assert_allclose(found.project(matrix) @ found.components, matrix, atol=1e-3)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_empty_or_undefined_data_are_refused(value):
    with pytest.raises(ValueError, match="finite data that vary"):
        streaming_pca(lambda: [np.full((5, 5), value)], 2, seed=0)
