"""The Hammerstein model, BOLD = response * (weights . inputs), fitted at many places at once."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from eegfmri_app.analyses.hrf.basis import Basis, laguerre_basis
from eegfmri_app.analyses.hrf.folds import training_pieces
from eegfmri_app.analyses.hrf.moments import Moments, Sums
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.stats.pls import explained_squares, pls_path


@dataclass(frozen=True)
class Search:
    """The grid: each alpha and size of the basis, with each number of PLS components."""

    basis: Basis
    components: tuple[int, ...]

    @classmethod
    def of(cls, settings: Settings) -> "Search":
        basis = laguerre_basis(settings.alphas_s, settings.basis_sizes, settings.length_s)
        return cls(basis, tuple(sorted(set(settings.pls_components))))


@dataclass(frozen=True)
class Choice:
    """A point of the grid for each place."""

    alpha: Ints
    """Index into the basis."""
    size: Ints
    components: Ints


@dataclass(frozen=True)
class Fit:
    choice: Choice
    expansion: Floats
    """(functions, places): b of eq. 3, zero beyond the chosen size."""
    weights: Floats
    """(inputs, places): a of eq. 2, with unit norm."""

    @property
    def coefficients(self) -> Floats:
        """(columns, places)"""
        return (self.expansion[:, None] * self.weights).reshape(-1, self.weights.shape[1])


@dataclass(frozen=True)
class Validation:
    fits: tuple[Fit, ...]
    """For each fold, the fit that never saw it."""
    explained: Floats
    """(places,) share of the held-out BOLD's variance; negative where zero predicts better."""


def fit_model(moments: Moments, search: Search) -> Fit:
    """Fit all the data, at the point of the grid that cross-validates best."""
    folds = range(moments.n_folds)
    scores = sum(_score_folds(moments, search, (fold,))[0] for fold in folds)
    choice = _best(np.asarray(scores), search)
    everything = np.ones(len(moments.gram), moments.gram.dtype)
    return _fit_chosen(moments.pooled(everything), choice, search)


def cross_validate(moments: Moments, search: Search) -> Validation:
    """Nested cross-validation: a held-out fold has no part in choosing the point of the grid."""
    folds = range(moments.n_folds)
    # A fit without two folds is an inner fit for both: each is scored for the other's choice.
    inner: list[list[Floats]] = [[] for _ in folds]
    for first, second in combinations(folds, 2):
        on_first, on_second = _score_folds(moments, search, (first, second))
        inner[second].append(on_first)
        inner[first].append(on_second)
    fits, explained = [], np.zeros_like(moments.squares[0])
    for fold in folds:
        choice = _best(np.sum(inner[fold], axis=0), search)
        fit = _fit_chosen(moments.training(fold), choice, search)
        test = moments.fold(fold).at_alpha(choice.alpha)
        explained += explained_squares(test.gram, test.cross, fit.coefficients)
        fits.append(fit)
    total = moments.squares[::2].sum(axis=0)
    return Validation(tuple(fits), explained / np.where(total > 0, total, 1))


def fit_checked(training: Sums, check: Sums, search: Search) -> Fit:
    """Fit `training`, at the point of the grid that best predicts `check`."""
    choice = _best(_score_grid(training, [check], search)[0], search)
    return _fit_chosen(training, choice, search)


def _fit_chosen(training: Sums, choice: Choice, search: Search) -> Fit:
    """PLS, and then the split into one response and the weights."""
    chosen = training.at_alpha(choice.alpha)
    functions = max(search.basis.sizes)
    columns, places = chosen.cross.shape
    kept = np.arange(columns)[:, None] < choice.size * (columns // functions)
    gram, cross = chosen.gram * (kept[:, None] & kept), chosen.cross * kept
    path = pls_path(gram, cross, int(choice.components.max()))
    table = path[choice.components - 1, :, np.arange(places)].reshape(places, functions, -1)
    # Eqs. 10 to 12. The table is b a', so the response is on its left and the weights on its
    # right; the paper prints them the other way round.
    left, values, right = np.linalg.svd(table, full_matrices=False)
    return Fit(choice, (left[:, :, 0] * values[:, :1]).T, right[:, 0].T)


def _score_folds(moments: Moments, search: Search, held_out: tuple[int, ...]) -> Floats:
    training = moments.pooled(training_pieces(moments.n_folds, held_out))
    return _score_grid(training, [moments.fold(fold) for fold in held_out], search)


def _score_grid(training: Sums, tests: list[Sums], search: Search) -> Floats:
    """(tests, components, sizes, alphas, places): the sum of squares that is explained."""
    sizes = search.basis.sizes
    inputs = len(training.cross) // max(sizes)
    shape = (len(tests), len(search.components), len(sizes), *training.cross.shape[1:])
    scores = np.empty(shape, training.cross.dtype)
    for size_index, size in enumerate(sizes):
        used = slice(size * inputs)
        steps = np.minimum(search.components, size * inputs)
        path = pls_path(training.gram[used, used], training.cross[used], int(steps.max()))
        for score, test in zip(scores, tests, strict=True):
            gram, cross = test.gram[used, used], test.cross[used]
            score[:, size_index] = [explained_squares(gram, cross, path[k - 1]) for k in steps]
    return scores


def _best(scores: Floats, search: Search) -> Choice:
    """Ties go to the fewest components and then the fewest functions."""
    best = scores.reshape(-1, scores.shape[-1]).argmax(axis=0)
    components, size, alpha = np.unravel_index(best, scores.shape[:-1])
    return Choice(
        alpha, np.array(search.basis.sizes)[size], np.array(search.components)[components]
    )
