import numpy as np
import pytest

from eegfmri_app.settings.sources import InverseSettings
from eegfmri_app.sources.inverse import channel_covariance, make_inverse, signal_basis
from eegfmri_app.sources.regions import region_kernel


def test_opposite_walls_of_a_sulcus_do_not_cancel():
    rng = np.random.default_rng(0)
    weights, data = rng.standard_normal(8), rng.standard_normal((8, 500))
    kernel = np.array([1, -1, 1, -1, 100])[:, None, None] * weights
    series = region_kernel(kernel, np.array([0, 0, 0, 0, -1]), 2) @ data
    np.testing.assert_allclose(np.abs(series[0]), np.abs(weights @ data), atol=1e-5)
    assert not series[1].any()


def test_the_result_does_not_depend_on_the_sign_of_any_source():
    rng = np.random.default_rng(0)
    kernel, labels = rng.standard_normal((30, 3, 8)), rng.integers(0, 3, 30)
    flipped = kernel * rng.choice([-1, 1], (30, 3, 1))
    np.testing.assert_allclose(
        region_kernel(kernel, labels, 3), region_kernel(flipped, labels, 3), atol=1e-6
    )


@pytest.mark.parametrize("kind", ["grid", "surface"])
def test_each_region_follows_its_own_patch(coarse, kind):
    rng = np.random.default_rng(0)
    centres_mm = np.array([[-45, -20, 55], [20, -95, 10]])
    cortex, cortex_gain = coarse["surface"]
    patches = np.linalg.norm(cortex.positions_mni - centres_mm[:, None], axis=-1) < 15
    patterns = np.einsum("cso,so,ps->cp", cortex_gain, cortex.normals, patches)
    courses = rng.standard_normal((2, 2000))
    data = patterns / patterns.std(0) @ courses + 0.1 * rng.standard_normal((64, 2000))
    space, gain = coarse[kind]
    covariance = channel_covariance(data)
    basis = signal_basis(covariance, np.ones(64, bool))
    kernel = make_inverse(gain, space, covariance, basis, InverseSettings()).kernel
    distances_mm = np.linalg.norm(space.positions_mni - centres_mm[:, None], axis=-1)
    labels = np.where(distances_mm.min(0) < 20, distances_mm.argmin(0), -1)
    r = np.abs(np.corrcoef(region_kernel(kernel, labels, 2) @ data, courses)[:2, 2:])
    assert np.diag(r).min() > 0.9
