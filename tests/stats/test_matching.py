import numpy as np
from scipy import stats

from eegfmri_app.stats.matching import match, pearson, spearman


def test_correlations_are_those_of_scipy_and_zero_for_a_constant():
    first, second = np.random.default_rng(0).integers(9, size=(2, 3, 40)).astype(float)
    np.testing.assert_allclose(pearson(first, second), np.corrcoef(first, second)[:3, 3:])
    expected = stats.spearmanr(first, second, axis=1).statistic[:3, 3:]
    np.testing.assert_allclose(spearman(first, second), expected)
    assert not pearson(np.full((1, 40), 0.1), second).any()


def test_the_best_total_wins_over_the_best_single_pair():
    assert match(np.array([[0.9, 0.8, 0.0], [0.7, 0.1, 0.0]])).columns.tolist() == [1, 0]


def test_an_absolute_match_pairs_opposites_and_keeps_their_sign():
    similarity = np.array([[0.2, -0.9], [0.3, 0.1]])
    assert match(similarity).columns.tolist() == [0, 1]
    assert match(similarity, absolute=True).similarity.tolist() == [-0.9, 0.3]
