import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from eegfmri_app.stats.ica import icasso, stable_ica
from eegfmri_app.stats.matching import match, pearson


def mixed(sources):
    return np.random.default_rng(1).standard_normal((len(sources),) * 2) @ sources + 3.0


def test_skewed_sources_come_back_with_their_sign_and_high_quality():
    sources = np.random.default_rng(0).exponential(size=(5, 3000))
    signals = mixed(sources)
    found = stable_ica(signals, n_starts=5, seed=0)
    assert match(pearson(sources, found.sources)).similarity.min() > 0.98
    assert found.quality.min() > 0.9
    assert found.n_converged == 5
    centred = signals - signals.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found.mixing @ found.sources, centred, atol=1e-8)
    np.testing.assert_allclose(found.unmixing @ centred, found.sources, atol=1e-8)


def test_real_sources_are_more_stable_than_directions_of_gaussian_noise():
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(2, 1500)), rng.standard_normal((20, 1500))])
    found = stable_ica(sources, n_starts=5, seed=0)
    real = match(pearson(sources[:2], found.sources), absolute=True).columns
    assert np.median(np.delete(found.quality, real)) < 0.8 < 0.9 < found.quality[real].min()


@pytest.mark.parametrize(("density", "share_on"), [("extended", 0.5), ("skewed", 0.3)])
def test_the_other_densities_find_on_off_sources_that_plain_infomax_misses(density, share_on):
    rng = np.random.default_rng(0)
    sources = (rng.random((3, 2000)) < share_on) + 0.1 * rng.standard_normal((3, 2000))

    def worst(density):
        found = stable_ica(mixed(sources), n_starts=5, seed=0, density=density)
        return abs(match(pearson(sources, found.sources), absolute=True).similarity).min()

    assert worst("logistic") < 0.9 < 0.98 < worst(density)


def test_a_seed_gives_the_same_components_with_any_number_of_threads():
    signals = mixed(np.random.default_rng(0).laplace(size=(6, 4000)))
    with threadpool_limits(2):
        first = stable_ica(signals, n_starts=2, seed=4)
    np.testing.assert_array_equal(first.sources, stable_ica(signals, n_starts=2, seed=4).sources)


@pytest.mark.parametrize("rank", [1, 3])
def test_the_count_shrinks_to_the_rank(rank):
    sources = np.random.default_rng(0).laplace(size=(rank, 500))
    assert len(stable_ica(np.vstack([sources, sources]), n_starts=2, seed=0).sources) == rank


def test_quality_is_similarity_within_less_similarity_outside():
    similarity = np.array(
        [[1, 0.9, 0.7, 0.1], [0.9, 1, 0.8, 0.2], [0.7, 0.8, 1, 0.3], [0.1, 0.2, 0.3, 1]]
    )
    central, quality = icasso(similarity, 2)
    assert central.tolist() == [1, 3]
    np.testing.assert_allclose(quality, [0.8 - 0.2, -0.2])
