"""How closely one run's windowed EEG connectivity follows its windowed BOLD connectivity.

The null shifts the EEG in a circle before it is windowed, and among the volumes that survive
scrubbing. Every shift then has the same windows, of the same volumes, and as smooth as the real
ones. Mutual information rises with smoothness and falls with the number of windows, so a null
that changed either would be biased at every edge alike.
"""

import numpy as np

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.stats.information import Histograms
from eegfmri_app.stats.surrogates import scrambled_eigenvectors
from eegfmri_app.stats.windows import Windows, window_means

MEASURES = ("information", "correlation")
# Few enough values at a time to stay in the processor's cache.
_BLOCK_VALUES = 60_000


def even_shifts(length: int, most: int) -> Ints:
    """Shifts spread round the circle, from 0. Small ones stay in: without them p is too low."""
    count = min(length, most)
    return np.rint(np.arange(count) * length / count).astype(int)


def _without(basis: Floats, values: Floats) -> Floats:
    return values - basis @ (basis.T @ values)


def _lengths(values: Floats) -> Floats:
    return np.sqrt(np.einsum("we,we->e", values, values)) + np.float32(1e-20)


def shifted_coupling(
    coherence: Floats,
    correlations: Floats,
    windows: Windows,
    usable: Bools,
    shifts: Ints,
    bins: int,
    basis: Floats | None = None,
) -> Floats:
    """(measures, bands, shifts, edges) for each of `MEASURES`.

    `coherence` is (bands, volumes, edges), and `correlations` the BOLD's (windows, edges).
    What the orthonormal (windows, terms) `basis` explains is removed from both; it must hold a
    constant.
    """
    if basis is None:
        basis = np.full((len(windows), 1), len(windows) ** -0.5, np.float32)
    counts = windows.usable.sum(axis=1)
    first = (np.cumsum(usable) - usable)[windows.samples[:, 0]]
    scale = (1 / counts).astype(np.float32)[:, None]
    bands, _, edges = coherence.shape
    result = np.empty((len(MEASURES), bands, len(shifts), edges), np.float32)
    width = max(_BLOCK_VALUES // len(windows), 16)
    for block in (np.s_[start : start + width] for start in range(0, edges, width)):
        bold = _without(basis, correlations[:, block])
        histograms, unit_bold = Histograms(bold, bins), bold / _lengths(bold)
        for band in range(bands):
            kept = coherence[band, usable, block].astype(np.float32)
            kept -= kept.mean(axis=0)
            sums = np.cumsum(np.vstack([np.zeros_like(kept[:1]), kept, kept]), axis=0)
            for place, shift in enumerate(shifts):
                eeg = sums[first + counts + shift]
                eeg -= sums[first + shift]
                eeg *= scale
                eeg -= np.dot(basis, basis.T @ eeg)
                result[0, band, place, block] = histograms.normalised_information(eeg)
                result[1, band, place, block] = np.einsum("we,we->e", eeg, unit_bold) / _lengths(
                    eeg
                )
    return result


def without_stimulus(coherence: Floats, stimulus: Floats, usable: Bools) -> Floats:
    """(bands, volumes, edges) less its fit to a (volumes, terms) model; zero where not usable."""
    design = np.column_stack([np.ones(len(usable)), stimulus])[usable]
    vectors, sizes, _ = np.linalg.svd(design, full_matrices=False)
    left = np.zeros(coherence.shape, np.float32)
    basis = vectors[:, sizes > 1e-6 * sizes[0]].astype(np.float32)
    left[:, usable] = _without(basis, coherence[:, usable])
    return left


def scrambled_information(
    coherence: Floats,
    correlations: Floats,
    windows: Windows,
    bins: int,
    repeats: int,
    rng: np.random.Generator,
) -> Floats:
    """(bands, edges) mean information under the paper's null, which scrambles each window apart."""
    histograms = Histograms(correlations, bins)
    total = np.zeros((len(coherence), coherence.shape[2]))
    for band, by_volume in enumerate(coherence):
        means = window_means(by_volume, windows)
        for _ in range(repeats):
            parts = np.array_split(means, -(-len(means) // 32))
            scrambled = np.vstack([scrambled_eigenvectors(part, rng) for part in parts])
            total[band] += histograms.normalised_information(scrambled)
    return total / repeats
