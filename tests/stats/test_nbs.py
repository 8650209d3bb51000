from itertools import combinations, product

import numpy as np
from scipy import stats

from eegfmri_app.stats.nbs import component_sizes, network_test, threshold_for_size

EDGES = list(combinations(range(8), 2))


def brute_sizes(passed):
    """Merge sets of edges for as long as any two share a region."""
    groups = [{edge} for edge, chosen in zip(EDGES, passed, strict=True) if chosen]
    while touching := [
        (a, b) for a, b in combinations(groups, 2) if set(sum(a, ())) & set(sum(b, ()))
    ]:
        first, second = touching[0]
        groups.remove(second)
        first |= second
    return [next((len(group) for group in groups if edge in group), 0) for edge in EDGES]


def test_the_network_based_statistic_agrees_with_brute_force_over_all_sign_flips():
    values = np.random.default_rng(0).standard_normal((7, len(EDGES)))
    planted = [EDGES.index(edge) for edge in [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 4)]]
    values[:, planted] += 2
    flips = np.array(list(product([1, -1], repeat=7)))
    t = stats.ttest_1samp(flips[:, :, None] * values, 0, axis=1).statistic
    sizes = np.array([brute_sizes(row > 2.0) for row in t])
    test = network_test(t, 2.0)
    assert np.array_equal(test.sizes, sizes[0])
    assert np.array_equal(test.null, sizes[1:].max(axis=1))
    assert np.allclose(test.p, (sizes.max(axis=1)[:, None] >= sizes[0]).mean(axis=0))
    assert test.p[planted].max() < 0.05


def test_with_no_edge_over_the_threshold_nothing_is_found():
    test = network_test(np.zeros((20, len(EDGES))), 1.0)
    assert (test.largest, test.p.min()) == (0, 1)


def test_the_tuned_threshold_is_the_highest_that_gives_the_size():
    statistic = np.random.default_rng(1).standard_normal(len(EDGES))
    threshold = threshold_for_size(statistic, 6)
    next_up = statistic[statistic > threshold].min()
    largest = component_sizes(statistic > np.array([[threshold], [next_up]])).max(axis=1)
    assert largest[0] >= 6 > largest[1]
