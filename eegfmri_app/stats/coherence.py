"""Imaginary coherence between regions in short epochs (Nolte), many epochs at a time."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from eegfmri_app.arrays import Bools, Floats, Ints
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


def _transform(segment: int, bins: Bools) -> Floats:
    """(frequencies x real and imaginary, samples): remove the mean, Hann taper, Fourier transform.

    For segments this short, one matrix product is quicker than those steps with an FFT.
    """
    waves = fft.rfft((np.eye(segment) - 1 / segment) * np.hanning(segment)).T[bins]
    return np.stack([waves.real, waves.imag], axis=1).reshape(-1, segment).astype(np.float32)


def imaginary_coherence(
    series: Floats, starts: Ints, length: int, segment: int, bins: Bools
) -> Floats:
    """(bands, epochs, edges) for (regions, samples) series, in epochs of `length` samples.

    It is |Im Sxy| / sqrt(Sxx Syy) at each frequency, with spectra pooled over an epoch's segments,
    then averaged over the (bands, frequencies) `bins`. A silent region gives 0.
    """
    regions, used = len(series), bins.any(axis=0)
    # Source currents are so small that their squares would underflow in single precision.
    peaks = np.maximum(series.max(axis=1), -series.min(axis=1))[:, None]
    series = np.divide(series, np.where(peaks > 0, peaks, 1), dtype=np.float32)
    averaging = (bins[:, used] / bins.sum(axis=1, keepdims=True)).astype(np.float32)
    offsets = segment_offsets(length, segment)
    result = np.empty((len(bins), len(starts), regions * (regions - 1) // 2), np.float32)
    block = max(1, _BLOCK_VALUES // (regions**2 * int(used.sum())))
    transform = _transform(segment, np.asarray(used))
    pieces = np.lib.stride_tricks.sliding_window_view(series, segment, axis=1).swapaxes(0, 1)
    for first in range(0, len(starts), block):
        taken = pieces[starts[first : first + block, None] + offsets]
        # (epochs, frequencies, real parts of all segments and then imaginary ones, regions)
        parts = transform @ taken.reshape(len(taken), -1, segment).swapaxes(1, 2)
        parts = parts.reshape(len(taken), -1, 2 * len(offsets), regions)
        parts /= np.sqrt(np.einsum("efsr,efsr->efr", parts, parts))[:, :, None] + np.float32(1e-30)
        # Im(x y*) = x . (i y), so one real product gives it.
        turned = np.concatenate([-parts[:, :, len(offsets) :], parts[:, :, : len(offsets)]], axis=2)
        cross = parts.swapaxes(2, 3) @ turned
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
