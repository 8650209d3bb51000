"""Choosing a dictionary's size and penalty by BIC in nested cross-validation (Abreu).

All folds and sizes are fitted at once, and each penalty starts from the fit at the one before.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.stats import dictionary
from eegfmri_app.stats.windows import overlap_free

FOLDS = 5
_POWER_STEPS = 3
_STEPS_FOR_EACH_PENALTY = 2
_SCORING_SWEEPS = 2


@dataclass(frozen=True)
class Folds:
    """Both arrays are (outer folds x inner folds, windows)."""

    training: Bools
    validation: Bools


@dataclass(frozen=True)
class Search:
    counts: tuple[int, ...]
    penalties: tuple[float, ...]
    """From the largest down."""
    bic: Floats
    """(outer, inner, counts, penalties) on the validation windows, less that of no dictionary."""
    objective: Floats
    """The same axes: the minimum that each fit reached on its training windows."""

    @property
    def votes(self) -> Floats:
        """(counts, penalties) how many outer folds chose each."""
        by_outer = self.bic.sum(axis=1).reshape(len(self.bic), -1)
        votes = np.bincount(by_outer.argmin(axis=1), minlength=by_outer.shape[1])
        return votes.reshape(self.bic.shape[2:])

    @property
    def best(self) -> tuple[int, float]:
        """The count and penalty chosen most often; of several, the one with the lowest BIC."""
        totals = np.where(self.votes == self.votes.max(), self.bic.sum(axis=(0, 1)), np.inf)
        count, penalty = np.unravel_index(totals.argmin(), totals.shape)
        return self.counts[count], self.penalties[penalty]


def nested_folds(starts: Floats, stops: Floats) -> Folds:
    """Consecutive blocks of windows, with no sample shared between a block and its training set.

    `starts` and `stops` place the windows on one ascending axis, with runs one after another.
    """

    def split(among: Bools) -> list[tuple[Bools, Bools]]:
        blocks = np.array_split(np.flatnonzero(among), FOLDS)
        held_out = [np.isin(np.arange(len(starts)), block) for block in blocks]
        return [(among & overlap_free(starts, stops, held), held) for held in held_out]

    pairs = [pair for outer, _ in split(np.ones(len(starts), bool)) for pair in split(outer)]
    return Folds(*np.array(pairs).swapaxes(0, 1))


def _fold_scores(windows: Floats, training: Bools, dims: int, rng: np.random.Generator) -> Floats:
    """(folds, dims, windows) scores of all windows on each training set's own leading axes.

    An axis is held as a mixture of training windows, so one product serves all folds.
    """
    gram = windows @ windows.T if len(windows) <= 2 * windows.shape[1] else None
    shape = (len(training), dims, len(windows))
    scores = np.broadcast_to(rng.standard_normal(shape[1:], np.float32), shape)
    for _ in range(_POWER_STEPS):
        mixtures = scores * training[:, None, :]
        mixtures = dictionary.whitener(mixtures @ mixtures.swapaxes(1, 2)).swapaxes(1, 2) @ mixtures
        flat = mixtures.reshape(-1, len(windows))
        scores = (flat @ windows @ windows.T if gram is None else flat @ gram).reshape(shape)
        scores = dictionary.whitener(mixtures @ scores.swapaxes(1, 2)).swapaxes(1, 2) @ scores
    trained = scores * training[:, None, :]
    turn = np.linalg.eigh(trained @ trained.swapaxes(1, 2))[1][..., ::-1]
    return turn.swapaxes(1, 2) @ scores


def _packed(scores: Floats, chosen: Bools) -> Floats:
    """(folds, 1, dims, windows) each fold's chosen windows, padded with zeros that do nothing."""
    packed = np.zeros((len(scores), 1, scores.shape[1], chosen.sum(axis=1).max()), np.float32)
    for fold, mine in enumerate(chosen):
        packed[fold, 0, :, : mine.sum()] = scores[fold][:, mine]
    return packed


def nested_search(
    windows: Floats,
    folds: Folds,
    counts: Sequence[int],
    penalties: Sequence[float],
    rng: np.random.Generator,
) -> Search:
    """Try every count and penalty on (windows, edges) in every fold.

    BIC is n log(RSS / n) + df log(n) on the validation windows, with n values, and as the lasso's
    degrees of freedom the number of weights that are not zero.
    """
    windows = np.asarray(windows, np.float32)
    counts, penalties = tuple(counts), tuple(sorted(penalties, reverse=True))
    dims = max(counts) + dictionary.SPARE_DIRECTIONS
    scores = _fold_scores(windows, folds.training, dims, rng)
    training, validation = _packed(scores, folds.training), _packed(scores, folds.validation)
    squares = np.einsum("we,we->w", windows, windows).astype(float)
    trained, held = (folds.training @ squares)[:, None], (folds.validation @ squares)[:, None]
    values = folds.validation.sum(axis=1, keepdims=True) * windows.shape[1]

    # A smaller dictionary is padded with atoms of zeros, which stay so.
    in_use = np.arange(max(counts))[:, None] < np.array(counts)[:, None, None]
    atoms = np.tile(np.eye(max(counts), dims, dtype=np.float32) * in_use, (len(scores), 1, 1, 1))
    weights = dictionary.unmix(atoms, training, penalties[0])
    held_weights = atoms @ validation
    bic, objective = [], []
    for penalty in penalties:
        for _ in range(_STEPS_FOR_EACH_PENALTY):
            dictionary.improve(atoms, weights, training, penalty)
        removed = dictionary.removed_squares(weights, atoms, atoms @ training)
        objective.append((trained - removed) / 2 + penalty * np.abs(weights).sum(axis=(2, 3)))
        held_scores = atoms @ validation
        for _ in range(_SCORING_SWEEPS):
            dictionary.sweep_weights(held_weights, atoms, held_scores, penalty)
        removed = dictionary.removed_squares(held_weights, atoms, held_scores)
        left = np.maximum(1 - removed / np.maximum(held, 1e-30), 1e-6)
        used = np.count_nonzero(held_weights, axis=(2, 3))
        bic.append(values * np.log(left) + used * np.log(values))
    shape = (FOLDS, FOLDS, len(counts), len(penalties))
    by_fold = (np.stack(each, axis=-1).reshape(shape) for each in (bic, objective))
    return Search(counts, penalties, *by_fold)
