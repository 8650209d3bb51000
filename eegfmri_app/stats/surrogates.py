"""Surrogate data, which keep some properties of the real data and lose the rest."""

import numpy as np
from scipy import fft, special

from eegfmri_app.arrays import Bools, Complexes, Floats
from eegfmri_app.stats.edges import to_edges, to_matrices

_SHAPED_COMPONENTS = 10


def _turns(length: int, shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """(frequencies, *shape) random phase factors that keep a series real, and keep its mean."""
    angles = rng.random((length // 2 + 1, *shape), np.float32) * np.float32(2 * np.pi)
    turns = np.empty(angles.shape, np.complex64)
    turns.real, turns.imag = np.cos(angles), np.sin(angles)
    turns[0] = 1
    if length % 2 == 0:
        turns[-1] = np.where(turns[-1].real < 0, -1, 1)
    return turns


def shared_phases(series: Floats, usable: Bools, rng: np.random.Generator) -> Floats:
    """A stationary copy of (samples, ...) series, with the same spectra and cross-spectra.

    The same random phases are added to every region (Prichard and Theiler). Censored samples take
    no part, and are zero in the result.
    """
    kept = series[usable]
    spectra = fft.rfft(kept, axis=0) * _turns(len(kept), (1,) * (kept.ndim - 1), rng)
    surrogate = np.zeros_like(series)
    surrogate[usable] = fft.irfft(spectra, len(kept), axis=0)
    return surrogate


class ShapedPhases:
    """Draws `shared_phases` copies that also keep the values of the leading principal components.

    Random phases make a series Gaussian. A skewed source then no longer moves all its edges with
    each of its peaks, and so the real series would seem to have states though it is stationary.
    Each component is made Gaussian by rank before, and gets its own values back by rank after.
    """

    def __init__(self, series: Floats, usable: Bools) -> None:
        self._series, self._usable = series, usable
        kept = series[usable].reshape(int(usable.sum()), -1).astype(float)
        self._means = kept.mean(axis=0)
        kept -= self._means
        spreads = kept.std(axis=0)
        standard = kept / np.where(spreads > 0, spreads, 1)
        scores = np.linalg.svd(standard, full_matrices=False)[0][:, :_SHAPED_COMPONENTS]
        self._patterns, self._sorted = scores.T @ kept, np.sort(scores, axis=0)
        gaussian = special.ndtri((scores.argsort(axis=0).argsort(axis=0) + 0.5) / len(kept))
        self._parts = np.hstack([gaussian, kept - scores @ self._patterns], dtype=np.float32)

    def draw(self, rng: np.random.Generator) -> Floats:
        turned = shared_phases(self._parts, np.ones(len(self._parts), bool), rng)
        count, scores = len(self._patterns), np.empty_like(self._sorted)
        np.put_along_axis(scores, turned[:, :count].argsort(axis=0), self._sorted, axis=0)
        kept = scores @ self._patterns + turned[:, count:] + self._means
        surrogate = np.zeros_like(self._series)
        surrogate[self._usable] = kept.reshape(-1, *surrogate.shape[1:])
        return surrogate


def separate_phases(series: Floats, rng: np.random.Generator) -> Floats:
    """(samples, features) with each feature's own spectrum, and no relation between features."""
    spectra = fft.rfft(series, axis=0)
    spectra *= _turns(len(series), series.shape[1:], rng)
    return fft.irfft(spectra, len(series), axis=0)


def scrambled_eigenvectors(connectomes: Floats, rng: np.random.Generator) -> Floats:
    """(windows, edges) with the phases of each window's eigenvectors scrambled over regions.

    Adding the same phases to all eigenvectors multiplies them by one orthogonal circulant matrix
    Q, so the result is Q C Q' and no eigendecomposition is needed. A window keeps its eigenvalues
    and its mean, but loses its likeness to the next window.
    """
    matrices = to_matrices(connectomes)
    regions = matrices.shape[-1]
    columns = fft.irfft(_turns(regions, (len(matrices),), rng), regions, axis=0).T
    circulant = np.take(columns, np.subtract.outer(*[np.arange(regions)] * 2) % regions, axis=1)
    return to_edges(circulant @ matrices @ circulant.transpose(0, 2, 1))
