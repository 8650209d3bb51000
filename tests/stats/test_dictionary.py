import numpy as np
import pytest
from sklearn.decomposition import DictionaryLearning, sparse_encode

from eegfmri_app.stats.dictionary import encode, learn_dictionary
from eegfmri_app.stats.dictionary_search import nested_folds, nested_search
from eegfmri_app.stats.matching import match, pearson


@pytest.fixture(scope="module")
def planted():
    """Four atoms that are not orthogonal, one in each window, with noise."""
    rng = np.random.default_rng(0)
    atoms = rng.standard_normal((4, 120)) + 0.5 * rng.standard_normal(120)
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    weights = np.eye(4)[rng.integers(4, size=300)] * rng.uniform(3, 6, (300, 1))
    return atoms, weights @ atoms + 0.2 * rng.standard_normal((300, 120))


def objective(windows, atoms, penalty):
    weights = sparse_encode(windows, atoms.astype(float), algorithm="lasso_cd", alpha=penalty)
    return np.square(windows - weights @ atoms).sum() / 2 + penalty * np.abs(weights).sum()


@pytest.mark.parametrize("penalty", [1.0, 0.1259])
def test_planted_atoms_come_back_with_their_signs_at_scikit_learns_objective(planted, penalty):
    atoms, windows = planted
    found = learn_dictionary(windows, 4, penalty, np.random.default_rng(1))
    assert match(pearson(atoms, found.atoms)).similarity.min() > 0.97
    peer = DictionaryLearning(4, alpha=penalty, fit_algorithm="cd", tol=1e-4, random_state=0)
    theirs = objective(windows, peer.fit(windows).components_, penalty)
    assert objective(windows, found.atoms, penalty) < 1.01 * theirs
    left = windows - np.outer(found.weights[:, 0], found.atoms[0])
    assert found.shares[0] == pytest.approx(1 - np.sum(left**2) / np.sum(windows**2), rel=1e-3)


def test_weights_are_the_lassos(planted):
    atoms, windows = planted
    theirs = sparse_encode(windows, atoms, algorithm="lasso_cd", alpha=0.5)
    assert np.allclose(encode(windows, atoms, 0.5), theirs, atol=2e-3)


def test_more_atoms_than_the_rank_or_no_data_at_all_give_no_nan(planted):
    for windows in (planted[0][[0, 1, 0, 1]], np.zeros((9, 6))):
        found = learn_dictionary(windows, 5, 0.1, np.random.default_rng(0))
        assert np.isfinite(found.atoms).all() and np.isfinite(found.shares).all()
        assert not found.atoms[2:].any()


def test_no_fold_trains_on_a_sample_of_its_validation_or_of_its_outer_test_windows():
    starts = np.concatenate([np.arange(60) * 3, 300 + np.arange(45) * 3])
    folds, shares = nested_folds(starts, starts + 21), np.abs(starts[:, None] - starts) < 21
    outer_tests = np.array_split(np.arange(len(starts)), 5)
    assert len(folds.training) == 25
    for number, (training, held) in enumerate(zip(folds.training, folds.validation, strict=True)):
        assert training.sum() > 30 and held.sum() > 10
        assert not shares[training][:, held].any()
        assert not shares[training | held][:, outer_tests[number // 5]].any()


def test_the_search_finds_the_planted_count_and_reaches_each_folds_objective(planted):
    windows, rng = planted[1], np.random.default_rng(0)
    folds = nested_folds(np.arange(300), np.arange(300) + 1)
    search = nested_search(windows, folds, (2, 3, 4), (0.1, 0.5, 3.0), rng)
    assert search.best == (4, 0.5)
    training = windows[folds.training[7]]
    direct = objective(training, learn_dictionary(training, 4, 0.5, rng).atoms, 0.5)
    assert search.objective[1, 2, 2, 1] == pytest.approx(direct, rel=0.01)


def test_validation_windows_cannot_shape_the_atoms_that_they_judge():
    windows = np.random.default_rng(0).standard_normal((40, 3000))
    folds = nested_folds(np.arange(40), np.arange(40) + 1)
    search = nested_search(windows, folds, (5,), (0.1,), np.random.default_rng(1))
    # In so many dimensions an atom explains a window only if it was made from it.
    assert search.bic.min() > 0
