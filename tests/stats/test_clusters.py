import mne
import numpy as np
import pytest
from scipy import ndimage, stats

from eegfmri_app.stats.clusters import cluster_test, family_p, family_significant, grid_adjacency

MASK = np.linalg.norm(np.indices((11, 11, 11)) - 5, axis=0) < 5.5
ADJACENCY = grid_adjacency(MASK)
SPOT = (np.linalg.norm(np.indices(MASK.shape) - 4, axis=0) < 2.5)[MASK]


def smooth_noise(rng, *shape):
    noise = rng.standard_normal((*shape, *MASK.shape))
    noise = ndimage.gaussian_filter(noise, 1.0, axes=(-3, -2, -1), mode="wrap")[..., MASK]
    return noise / noise.std()


def test_clusters_and_exact_p_values_are_those_of_mne():
    effects = smooth_noise(np.random.default_rng(0), 9) + 1.5 * SPOT
    ours = cluster_test(effects, ADJACENCY, n_permutations=1000, seed=0)
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        effects, stats.t.isf(0.025, 8), 1000, adjacency=ADJACENCY.tocoo(), verbose="error"
    )
    np.testing.assert_allclose(ours.statistic, t, atol=1e-9)
    assert len(clusters) == len(ours.p) > 3
    for (points,), p_mne in zip(clusters, p, strict=True):
        label = ours.labels[points[0]]
        assert set(np.flatnonzero(ours.labels == label)) == set(points)
        assert ours.p[label - 1] == pytest.approx(p_mne, abs=1.01 / 256)
    assert ours.significant()[SPOT].mean() > 0.8


def test_touching_clusters_of_opposite_sign_stay_apart():
    effects = np.random.default_rng(0).normal([5, 5, -5, -5, -5], 0.1, (8, 5))
    test = cluster_test(effects, grid_adjacency(np.ones(5, bool)), n_permutations=200, seed=0)
    assert test.labels.tolist() == [2, 2, 1, 1, 1]
    assert test.masses[0] < 0 < test.masses[1]


def test_a_point_is_tested_on_the_subjects_who_cover_it():
    effects = smooth_noise(np.random.default_rng(1), 10)
    effects[:4, :50] = np.nan
    effects[1:, 50] = np.nan
    test = cluster_test(effects, ADJACENCY, n_permutations=50, seed=0)
    expected = stats.ttest_1samp(effects[4:, :50], 0)
    np.testing.assert_allclose(test.statistic[:50], expected.statistic)
    np.testing.assert_array_equal(test.labels[:50] > 0, expected.pvalue < 0.05)
    assert test.statistic[50] == 0


def test_several_terms_give_the_f_of_a_one_way_anova_without_constant():
    effects = smooth_noise(np.random.default_rng(2), 8, 3)
    test = cluster_test(effects, ADJACENCY, n_permutations=50, seed=0)
    f = 8 * (effects.mean(axis=0) ** 2).mean(axis=0) / effects.var(axis=0, ddof=1).mean(axis=0)
    np.testing.assert_allclose(test.statistic, f)
    np.testing.assert_array_equal(test.labels > 0, f > stats.f.isf(0.05, 3, 21))


@pytest.mark.parametrize("terms", [(), (3,)])
def test_null_studies_pass_at_the_nominal_rate_alone_and_as_a_family(terms):
    rng = np.random.default_rng(3)
    tests = [
        cluster_test(smooth_noise(rng, 7, *terms), ADJACENCY, n_permutations=99, seed=0)
        for _ in range(300)
    ]
    assert 5 <= sum(test.smallest_p < 0.05 for test in tests) <= 26
    assert sum(family_p(tests[i : i + 5]).min() < 0.05 for i in range(0, 300, 5)) <= 8


def test_a_flat_map_has_no_cluster_and_p_of_one():
    test = cluster_test(np.zeros((6, MASK.sum())), ADJACENCY, n_permutations=50, seed=0)
    assert test.smallest_p == family_p([test])[0] == 1
    assert not test.significant().any()


def test_a_map_that_passes_alone_by_chance_does_not_pass_in_its_family():
    effects = np.random.default_rng(0).standard_normal((60, 12, 50))
    effects[0, :, 10:20] += 3
    adjacency = grid_adjacency(np.ones(50, bool))
    tests = [cluster_test(each, adjacency, n_permutations=199, seed=0) for each in effects]
    assert sum(test.significant().any() for test in tests) > 1
    passed = np.array([family_significant(tests, index) for index in range(len(tests))])
    assert passed[0, 10:20].all()
    assert not passed[1:].any()
