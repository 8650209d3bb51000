"""Imaginary coherence between regions in short epochs (Nolte), many epochs at a time."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from eegfmri_app.arrays import Bools, Complexes, Floats, Ints
from eegfmri_app.stats.edges import to_edges

# Few enough values at a time to stay in the processor's cache.
_BLOCK_VALUES = 300_000
_FLOOR_EPOCHS = 400


def band_bins(segment: int, sfreq_hz: float, bands_hz: Sequence[tuple[float, float]]) -> Bools:
    """(bands, frequencies): a bin counts from a band's lower edge up to, not at, its upper."""
    frequencies_hz = fft.rfftfreq(segment, 1 / sfreq_hz) + 1e-9
    lows, highs = np.array(bands_hz, float).T[..., None]
    bins = (frequencies_hz >= lows) & (frequencies_hz < highs)
    bins[:, 0] = False
    return bins


def segment_offsets(length: int, segment: int) -> Ints:
    """Where half-overlapping segments start, spread so that they fill an epoch."""
    return np.rint(np.linspace(0, length - segment, round(2 * length / segment) - 1)).astype(int)


def _spectra(series: Floats, starts: Ints, segment: int, bins: Bools) -> Complexes:
    """(epochs, frequencies, regions, segments) for (epochs, segments) starts; Hann taper."""
    pieces = np.lib.stride_tricks.sliding_window_view(series, segment, axis=1)[:, starts]
    pieces -= pieces.mean(axis=-1, keepdims=True)
    pieces *= np.hanning(segment).astype(pieces.dtype)
    return np.ascontiguousarray(fft.rfft(pieces)[..., bins].transpose(1, 3, 0, 2))


def imaginary_coherence(
    series: Floats, starts: Ints, length: int, segment: int, bins: Bools
) -> Floats:
    """(bands, epochs, edges) for (regions, samples) series, in epochs of `length` samples.

    It is |Im Sxy| / sqrt(Sxx Syy) at each frequency, with spectra pooled over an epoch's segments,
    then averaged over the (bands, frequencies) `bins`. A silent region gives 0.
    """
    regions, used = len(series), bins.any(axis=0)
    # Source currents are so small that their squares would underflow in single precision.
    peaks = np.abs(series).max(axis=1, keepdims=True)
    series = (series / np.where(peaks > 0, peaks, 1)).astype(np.float32)
    averaging = (bins[:, used] / bins.sum(axis=1, keepdims=True)).astype(np.float32)
    offsets = segment_offsets(length, segment)
    result = np.empty((len(bins), len(starts), regions * (regions - 1) // 2), np.float32)
    block = max(1, _BLOCK_VALUES // (regions**2 * int(used.sum())))
    for first in range(0, len(starts), block):
        spectra = _spectra(series, starts[first : first + block, None] + offsets, segment, used)
        # With real and imaginary parts side by side, Im(x y*) = x . (i y): one real product.
        parts = spectra.view(np.float32)
        parts /= np.sqrt(np.einsum("...s,...s->...", parts, parts))[..., None] + np.float32(1e-30)
        cross = parts @ (spectra * np.complex64(1j)).view(np.float32).swapaxes(-1, -2)
        by_band = averaging @ np.abs(cross, out=cross).reshape(*cross.shape[:2], -1)
        edges = to_edges(by_band.reshape(-1, len(bins), regions, regions))
        result[:, first : first + block] = edges.swapaxes(0, 1)
    return result


def leakage_floor(
    covariance: Floats, length: int, segment: int, bins: Bools, rng: np.random.Generator
) -> Floats:
    """(bands, edges) the mean imaginary coherence of white noise that is mixed without any lag.

    `covariance` is the noise's, between regions. Removing a segment's mean raises the floor in
    the first bin. All other bins share one floor, so a few stand for the rest.
    """
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    mixing = (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
    noise = mixing @ rng.standard_normal((len(mixing), _FLOOR_EPOCHS * length), np.float32)
    kinds = np.zeros((2, bins.shape[1]), bool)
    kinds[0, 1] = kinds[1, 3:10:2] = True
    starts = np.arange(_FLOOR_EPOCHS) * length
    first, others = imaginary_coherence(noise, starts, length, segment, kinds).mean(axis=1)
    return others + (bins[:, 1] / bins.sum(axis=1))[:, None] * (first - others)
