"""Sums of products of regressors and BOLD. Every fit works from these, and not from series.

A place is a source or a region. Columns go by basis function first and by input second, so a
smaller basis is the leading columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.hrf.folds import training_pieces
from eegfmri_app.arrays import Floats, Ints

PLACES_AT_ONCE = 280
"""Enough to hide Python's overhead, and few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Sums:
    """Over one set of volumes."""

    gram: Floats
    """(columns, columns, alphas, places)"""
    cross: Floats
    """(columns, alphas, places)"""

    def at_alpha(self, alpha: Ints) -> "Sums":
        """Without the axis of alphas: each place keeps the one that `alpha` (places,) names."""
        index = alpha * len(alpha) + np.arange(len(alpha))
        gram, cross = (
            sums.reshape(*sums.shape[:-2], -1).take(index, axis=-1)
            for sums in (self.gram, self.cross)
        )
        return Sums(gram, cross)


@dataclass(frozen=True)
class Moments:
    """As `Sums`, for each piece of time along a first axis: usually fold, gap, fold, ..."""

    gram: Floats
    cross: Floats
    squares: Floats
    """(pieces, places): the BOLD's sum of squares."""
    leaked_gram: Floats
    leaked_cross: Floats
    """For each fold, the part of its training sums that lies along the nuisance terms."""

    @property
    def n_folds(self) -> int:
        return (len(self.gram) + 1) // 2

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(**{name: sums + getattr(other, name) for name, sums in vars(self).items()})

    def fold(self, fold: int) -> Sums:
        return Sums(self.gram[2 * fold], self.cross[2 * fold])

    def training(self, fold: int) -> Sums:
        """As if the volumes that train for this fold had been denoised on their own.

        Denoising a whole run subtracts from them a fit that has seen the held-out BOLD. What it
        subtracts lies along the nuisance terms, so taking those out again undoes it exactly.
        """
        sums = self.pooled(training_pieces(self.n_folds, [fold]))
        return Sums(sums.gram - self.leaked_gram[fold], sums.cross - self.leaked_cross[fold])

    def pooled(self, counts: Floats) -> Sums:
        """With each piece counted as often as `counts` (pieces,) says."""
        if np.count_nonzero(counts) == counts.sum() == 1:  # as in all inner fits of three folds
            return Sums(self.gram[counts.argmax()], self.cross[counts.argmax()])
        counts = counts.astype(self.gram.dtype)
        return Sums(np.tensordot(counts, self.gram, 1), np.tensordot(counts, self.cross, 1))


def joined(parts: Sequence[Moments], axis: int) -> Moments:
    """One after another, as pieces (axis 0) or as places (axis -1)."""
    by_field = zip(*(vars(part).values() for part in parts), strict=True)
    return Moments(*(np.concatenate(sums, axis) for sums in by_field))
