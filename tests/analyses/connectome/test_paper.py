"""The paper's own tests, against the permutations that it describes."""

import numpy as np
import pytest

from eegfmri_app.analyses.connectome import paper


def test_the_difference_of_two_studies_counts_has_the_p_of_permuted_edges():
    rng, pair_of = np.random.default_rng(0), np.repeat([0, 1, 2], [10, 20, 30])
    ours, theirs = np.zeros((2, 60), bool)
    ours[[0, 1, 2, 3, 4, 12, 13, 40]] = theirs[[5, 14, 15, 16, 41, 42, 43, 44, 45, 46]] = True
    member = np.eye(3)[pair_of]
    drawn = [rng.permuted(np.tile(top, (20_000, 1)), axis=1) @ member for top in (ours, theirs)]
    null, found = drawn[0] - drawn[1], ours @ member - theirs @ member
    expected = 2 * np.minimum((null >= found).mean(axis=0), (null <= found).mean(axis=0))
    p = paper.different_counts_p(ours, theirs, pair_of)
    assert p == pytest.approx(np.minimum(expected, 1), abs=0.01) and p[0] < 0.05
