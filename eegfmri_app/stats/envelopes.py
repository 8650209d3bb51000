"""Envelope correlations that zero-lag leakage cannot give (Hipp's pairwise orthogonalisation).

Orthogonalising all regions at once would need as many independent channels as regions.
"""

import numpy as np

from eegfmri_app.arrays import Complexes, Floats
from eegfmri_app.stats.edges import to_edges
from eegfmri_app.stats.windows import Windows, window_means


def orthogonal_envelopes(analytic: Complexes) -> Floats:
    """(epochs, regions, regions) from analytic signals of shape (epochs, samples, regions).

    [e, i, j] is the mean size of the part of j that is at right angles to i, |Im(j i*)| / |i|.
    The diagonal holds each region's own envelope. Each region has a unit of its own.
    """
    epochs, _, regions = analytic.shape
    peaks = np.abs(analytic).max(axis=(0, 1))
    analytic = (analytic / np.where(peaks > 0, peaks, 1)).astype(np.complex64, order="C")
    result = np.empty((epochs, regions, regions), np.float32)
    for envelopes, signals in zip(result, analytic, strict=True):
        sizes = np.abs(signals)
        across = np.complex64(1j) * signals / np.maximum(sizes, np.float32(1e-30))
        left, right = (x.view(np.float32).reshape(len(x), regions, 2) for x in (across, signals))
        envelopes[:] = np.abs(left @ right.swapaxes(1, 2)).mean(axis=0)
        np.fill_diagonal(envelopes, sizes.mean(axis=0))
    return result


def orthogonal_correlations(envelopes: Floats, windows: Windows) -> Floats:
    """(windows, edges) r of one region's envelope with the other's orthogonal one, both ways."""
    samples, regions, _ = envelopes.shape
    used = np.unique(windows.samples[windows.usable])
    # Centred first, so that differences of the moments below keep their precision.
    centred = envelopes - envelopes[used].sum(axis=0) / max(len(used), 1)
    own = np.einsum("sii->si", centred)[:, :, None]
    means, squares, products = (
        window_means(values.reshape(samples, -1), windows).reshape(-1, regions, regions)
        for values in (centred, centred**2, centred * own)
    )
    spreads = np.sqrt(np.maximum(squares - means**2, 0))
    covariances = products - means * np.einsum("wii->wi", means)[:, :, None]
    scales = spreads * np.einsum("wii->wi", spreads)[:, :, None]
    r = np.divide(covariances, scales, out=np.zeros_like(scales), where=scales > 0).clip(-1, 1)
    return to_edges(r + r.swapaxes(1, 2)) / 2
