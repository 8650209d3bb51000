"""How closely one run's windowed EEG connectivity follows its windowed BOLD connectivity.

Mutual information rises with smoothness and falls with the number of windows, so a null that
changed either would be biased at every edge alike. The volumes that survive scrubbing are therefore
joined in a ring, the windows of both modalities go right round it, and the null turns the EEG's
ring. Were the real windows to stop at the ends of the run, only shifted ones would cross its seam,
and EEG that merely drifts would pass for coupled.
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


def ring(windows: Windows, volumes: int) -> tuple[Bools, Windows]:
    """(volumes,) those that are usable in some window, and windows all round a ring of them."""
    kept = np.unique(windows.samples[windows.usable])
    step = np.diff(windows.samples[:, 0]).min()
    length, count = round(windows.usable.sum(axis=1).mean()), round(len(kept) / step)
    starts = np.arange(count) * len(kept) // count
    samples = kept[(starts[:, None] + np.arange(length)) % len(kept)]
    return np.isin(np.arange(volumes), kept), Windows(samples, np.ones(samples.shape, bool))


def _without(basis: Floats, values: Floats) -> Floats:
    return values - basis @ (basis.T @ values)


def _lengths(values: Floats) -> Floats:
    return np.sqrt(np.einsum("we,we->e", values, values)) + np.float32(1e-20)


def _refilled(basis: Floats, left: Floats, noise: Floats) -> Floats:
    """(windows, edges) that are without `basis`, with as much put there as chance would.

    The gap would be shared with the real EEG and with no shifted one, which raises information.
    `noise` is white noise averaged in the same windows.
    """
    outside = _without(basis, noise)
    return left + (noise - outside) * (_lengths(left) / _lengths(outside).mean())


def shifted_coupling(
    coherence: Floats,
    correlations: Floats,
    windows: Windows,
    usable: Bools,
    shifts: Ints,
    bins: int,
    rng: np.random.Generator,
    basis: Floats | None = None,
) -> Floats:
    """(measures, bands, shifts, edges) for each of `MEASURES`.

    `coherence` is (bands, volumes, edges), and `correlations` the BOLD's (windows, edges), with
    `usable` and `windows` from `ring`. The orthonormal (windows, terms) `basis` holds a constant
    and any task, which `coherence` must already be without. The correlation is partial given it.
    For information it is not removed again after a shift, which would leave only that EEG rougher.
    """
    if basis is None:
        basis = np.full((len(windows), 1), len(windows) ** -0.5, np.float32)
    length, around = windows.samples.shape[1], int(usable.sum())
    first = (np.cumsum(usable) - 1)[windows.samples[:, 0]]
    bands, _, edges = coherence.shape
    result = np.empty((len(MEASURES), bands, len(shifts), edges), np.float32)
    width = max(_BLOCK_VALUES // len(windows), 16)
    for block in (np.s_[start : start + width] for start in range(0, edges, width)):
        bold = _without(basis, correlations[:, block])
        filled = bold
        if basis.shape[1] > 1:
            noise = window_means(rng.standard_normal((len(usable), bold.shape[1])), windows)
            filled = _refilled(basis, bold, noise)
        histograms = Histograms(filled, bins)
        bold /= _lengths(bold)
        for band in range(bands):
            kept = coherence[band, usable, block].astype(np.float32)
            kept -= kept.mean(axis=0)
            sums = np.cumsum(np.vstack([np.zeros_like(kept[:1]), kept, kept[:length]]), axis=0)
            by_start = sums[length:] - sums[:-length]
            for place, shift in enumerate(shifts):
                eeg = by_start[(first + shift) % around]
                result[0, band, place, block] = histograms.normalised_information(eeg)
                eeg -= np.dot(basis, basis.T @ eeg)
                result[1, band, place, block] = np.einsum("we,we->e", eeg, bold) / _lengths(eeg)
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
