"""Surrogate data, which keep some properties of the real data and lose the rest."""

import numpy as np
from scipy import fft

from eegfmri_app.arrays import Bools, Complexes, Floats
from eegfmri_app.stats.edges import to_edges, to_matrices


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
