import numpy as np

from eegfmri_app.stats.halves import by_reproducibility, counterparts, split


def test_each_component_gets_the_pair_that_it_resembles_and_the_odd_one_comes_last():
    between = np.array([[0.1, 0.9], [0.5, 0.2]])
    to_first = np.array([[0.1, 0.1], [0.1, 0.8], [0.95, 0.1]])
    found = counterparts(between, to_first, to_first[:, ::-1])
    assert found.pairs.tolist() == [[-1, -1], [1, 0], [0, 1]]
    np.testing.assert_allclose(found.reproducibility, [np.nan, 0.5, 0.9])
    assert by_reproducibility(found.reproducibility, np.array([1, 0, 0])).tolist() == [2, 1, 0]


def test_a_component_cannot_borrow_a_pair_that_it_does_not_resemble():
    found = counterparts(np.array([[0.9]]), np.array([[0.2]]), np.array([[0.3]]))
    assert found.reproducibility.tolist() == [0.2]


def test_halves_share_no_subject_and_leave_none_out():
    first, second = split(7, np.random.default_rng(0))
    assert (len(first), sorted(first + second)) == (3, list(range(7)))
