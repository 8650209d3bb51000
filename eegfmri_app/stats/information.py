"""Normalised mutual information between many pairs of series (Studholme)."""

import numpy as np
from scipy.special import xlogy

from eegfmri_app.arrays import Floats, Ints


def binned(values: Floats, bins: int) -> Ints:
    """Which of `bins` equal parts of its column's range each of (samples, features) lies in."""
    low = values.min(axis=0)
    width = values.max(axis=0) - low
    scale = np.divide(bins * (1 - 1e-6), width, out=np.zeros_like(width), where=width > 0)
    scaled = values - low
    scaled *= scale
    return scaled.astype(np.int32)


class Histograms:
    """One side of the pairs, binned once, so that many other sides can be tried against it."""

    def __init__(self, values: Floats, bins: int) -> None:
        samples, features = values.shape
        self._bins = bins
        self._cells = (binned(values, bins) + np.arange(features) * bins) * bins
        shares = np.arange(samples + 1) / samples
        self._entropy_of_count = -xlogy(shares, shares)

    def normalised_information(self, other: Floats) -> Floats:
        """(features,) (H(X) + H(Y)) / H(X, Y): 1 for unrelated series, 2 for identical ones."""
        cells = self._cells + binned(other, self._bins)
        counts = np.bincount(cells.ravel(), minlength=other.shape[1] * self._bins**2)
        # Features last, so that the sums below run over long rows.
        counts = np.ascontiguousarray(counts.reshape(-1, self._bins, self._bins).T)
        joint = self._entropy_of_count[counts].sum(axis=(0, 1))
        single = sum(self._entropy_of_count[counts.sum(axis=a)].sum(axis=0) for a in (0, 1))
        return np.divide(single, joint, out=np.ones_like(joint), where=joint > 0)
