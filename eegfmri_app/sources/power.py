"""Band power and envelopes by epoch, without forming sources × samples at the full rate.

Filter and inverse are both linear, so the EEG is filtered first. A band's analytic signal varies
no faster than the band is wide, and its mean over an epoch needs only that many samples a second.
Only those samples go through the inverse, in float32 and in blocks that fit the cache.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import mne
import numpy as np
from scipy import fft, ndimage

from eegfmri_app.arrays import Bools, Complexes, Floats
from eegfmri_app.errors import UnsupportedError

Measure: TypeAlias = Literal["power", "envelope", "strength"]

TRANSITION_HZ = 1.0
"""Width of the filter's slope outside each edge of a band."""
_PADDING_S = 5.0
_TAPER_S = 0.1
_LEAST_POINTS = 16
# Points are moved to the nearest sample of a signal with this many times their rate.
_OVERSAMPLING = 3
_BLOCK_COLUMNS = 768
_BLOCK_SOURCES = 128


def band_power(
    data: Floats,
    sfreq_hz: float,
    bands_hz: Sequence[tuple[float, float]],
    onsets_s: Floats,
    duration_s: float,
    kernel: Floats | None = None,
    good_samples: Bools | None = None,
) -> Floats:
    """(bands, epochs, sources) mean squared envelope, summed over orientations.

    `data` is (channels, samples), and `onsets_s` count from its first sample. `kernel` is
    (sources, orientations, channels); without one, the sources are the channels. Samples that are
    not good are silenced before filtering, so that artifacts cannot spread. An epoch that is not
    inside the data is NaN.
    """
    return _by_epoch("power", data, sfreq_hz, bands_hz, onsets_s, duration_s, kernel, good_samples)


def band_envelope(
    data: Floats,
    sfreq_hz: float,
    bands_hz: Sequence[tuple[float, float]],
    onsets_s: Floats,
    duration_s: float,
    kernel: Floats | None = None,
    good_samples: Bools | None = None,
) -> Floats:
    """(bands, epochs, sources) mean Hilbert envelope. Arguments as for `band_power`."""
    return _by_epoch(
        "envelope", data, sfreq_hz, bands_hz, onsets_s, duration_s, kernel, good_samples
    )


def source_strength(
    data: Floats,
    sfreq_hz: float,
    band_hz: tuple[float, float],
    onsets_s: Floats,
    duration_s: float,
    kernel: Floats | None = None,
    good_samples: Bools | None = None,
) -> Floats:
    """(epochs, sources) mean length of the band-passed dipole (Abreu et al. 2020, eq. 1)."""
    return _by_epoch(
        "strength", data, sfreq_hz, [band_hz], onsets_s, duration_s, kernel, good_samples
    )[0]


def filter_arguments(band_hz: tuple[float, float], sfreq_hz: float) -> dict[str, float | None]:
    """The band's zero-phase FIR filter, as arguments of MNE's filter functions."""
    low, high = band_hz
    if high >= sfreq_hz / 2:
        raise UnsupportedError(
            f"The band {low:g}–{high:g} Hz needs EEG sampled at more than {2 * high:g} Hz, and "
            f"this has {sfreq_hz:g} Hz. Lower the band's upper edge in the settings."
        )
    return {
        "l_freq": low or None,
        "h_freq": high,
        "l_trans_bandwidth": min(TRANSITION_HZ, low) or TRANSITION_HZ,
        "h_trans_bandwidth": min(TRANSITION_HZ, sfreq_hz / 2 - high),
    }


def _by_epoch(
    measure: Measure,
    data: Floats,
    sfreq_hz: float,
    bands_hz: Sequence[tuple[float, float]],
    onsets_s: Floats,
    duration_s: float,
    kernel: Floats | None,
    good_samples: Bools | None,
) -> Floats:
    onsets_s = np.asarray(onsets_s, float)
    slack_s = 1 / sfreq_hz
    inside = (onsets_s >= -slack_s) & (onsets_s + duration_s <= data.shape[1] / sfreq_hz + slack_s)
    sources = len(data if kernel is None else kernel)
    result = np.full((len(bands_hz), len(onsets_s), sources), np.nan, np.float32)
    if not inside.any():
        return result
    # Scaled to about 1, squares stay inside the range of float32 whatever the units are.
    data_unit = float(max(data.max(), -data.min())) or 1.0
    kernel_unit = 1.0 if kernel is None else float(np.abs(kernel).max()) or 1.0
    weights = None if kernel is None else (kernel / kernel_unit).astype(np.float32)
    padding = round(_PADDING_S * sfreq_hz)
    length = fft.next_fast_len(data.shape[1] + 2 * padding, real=True)
    top_hz = max(high for _, high in bands_hz) + TRANSITION_HZ
    bins = min(int(top_hz * length / sfreq_hz) + 2, length // 2)
    gate = np.full(data.shape[1], 1 / data_unit, np.float32)
    if good_samples is not None:
        gate *= _taper(good_samples, round(_TAPER_S * sfreq_hz))
    spectra: dict[bool, Complexes] = {}

    for values, band_hz in zip(result, bands_hz, strict=True):
        # MNE's mirror about the last sample adds an offset, which only a high-pass edge removes.
        odd = band_hz[0] >= TRANSITION_HZ
        if odd not in spectra:
            spectra[odd] = _spectrum(data, gate, padding, length, bins, odd)
        points = _points(measure, band_hz, duration_s, 1 if kernel is None else kernel.shape[1])
        # A sample stands for the interval around it, so an epoch begins half a sample early.
        times_s = onsets_s[inside, None] + (np.arange(points) + 0.5) * duration_s / points
        times_s += (padding - 0.5) / sfreq_hz
        samples = _analytic(spectra[odd], length, sfreq_hz, band_hz, times_s, points / duration_s)
        parts = [samples.real] if measure == "strength" else [samples.real, samples.imag]
        values[inside] = _mean_magnitude(np.stack(parts, 1), weights, measure == "power")
    result *= np.float32((data_unit * kernel_unit) ** (2 if measure == "power" else 1))
    return result


def _points(
    measure: Measure, band_hz: tuple[float, float], duration_s: float, orientations: int
) -> int:
    """How many evenly spaced samples give an epoch's mean."""
    low, high = band_hz
    # A square has twice the highest frequency of a real signal, and the width of an analytic one.
    fastest_hz = 2 * (high + TRANSITION_HZ) if measure == "strength" else high - low + TRANSITION_HZ
    points = max(int(np.ceil(1.15 * fastest_hz * duration_s)), _LEAST_POINTS)
    # The magnitude of a single orientation dips sharply to zero, which makes it vary faster.
    return 2 * points if orientations == 1 and measure != "power" else points


def _taper(good: Bools, width: int) -> Floats:
    """1 far from bad samples and 0 on them, with ramps that lie in the good ones."""
    width += 1 - width % 2
    kept = ndimage.minimum_filter1d(good.astype(np.float32), width)
    return ndimage.uniform_filter1d(kept, width) * good


def _spectrum(
    data: Floats, gate: Floats, padding: int, length: int, bins: int, odd: bool
) -> Complexes:
    """(channels, bins) of the gated data, mirrored at both ends."""
    spectrum = np.empty((len(data), bins), np.complex64)
    widths = (padding, length - data.shape[1] - padding)
    for channel, series in enumerate(data):
        gated = (series * gate).astype(np.float32, copy=False)
        padded = np.pad(gated, widths, "reflect", reflect_type="odd" if odd else "even")
        spectrum[channel] = fft.rfft(padded)[:bins]
    return spectrum


def _analytic(
    spectrum: Complexes,
    length: int,
    sfreq_hz: float,
    band_hz: tuple[float, float],
    times_s: Floats,
    rate_hz: float,
) -> Complexes:
    """(channels, *times) the band's analytic signal, near `times_s` of the padded data."""
    taps = mne.filter.create_filter(
        None, sfreq_hz, **filter_arguments(band_hz, sfreq_hz), verbose="ERROR"
    )
    total_s = length / sfreq_hz
    first = max(int((band_hz[0] - TRANSITION_HZ) * total_s), 1)
    last = min(int((band_hz[1] + TRANSITION_HZ) * total_s) + 1, spectrum.shape[1])
    repeats = -(-len(taps) // length)  # a filter longer than the data needs a finer transform
    response = np.abs(fft.rfft(taps, repeats * length))[::repeats][first:last]
    count = fft.next_fast_len(max(int(_OVERSAMPLING * rate_hz * total_s), last - first))
    nearest = np.rint(times_s * count / total_s).astype(np.int64)
    carrier = np.exp(2j * np.pi * (first * nearest % count) / count).astype(np.complex64)
    gain = (2 * count / length * response).astype(np.float32)
    samples = np.empty((len(spectrum), *times_s.shape), np.complex64)
    for channel, bins in enumerate(spectrum):
        samples[channel] = fft.ifft(bins[first:last] * gain, count)[nearest] * carrier
    return samples


def _mean_magnitude(samples: Floats, kernel: Floats | None, squared: bool) -> Floats:
    """(epochs, sources) from (channels, real and imaginary part, epochs, points)."""
    channels, parts, epochs, points = samples.shape
    if kernel is None:
        squares = np.square(samples).sum(1)
        return (squares if squared else np.sqrt(squares)).mean(-1).T
    sources, orientations, _ = kernel.shape
    if squared and channels < 4 * orientations * parts * points:
        return _power_from_covariances(samples, kernel)
    result = np.empty((epochs, sources), np.float32)
    mean = np.full(points, 1 / points, np.float32)
    step = max(_BLOCK_COLUMNS // (parts * points), 1)
    for first in range(0, epochs, step):
        columns = samples[:, :, first : first + step].reshape(channels, -1)
        for start in range(0, sources, _BLOCK_SOURCES):
            block = kernel[start : start + _BLOCK_SOURCES]
            currents = block.reshape(-1, channels) @ columns
            currents = currents.reshape(len(block), orientations * parts, -1)
            squares = np.einsum("sct,sct->st", currents, currents)
            if not squared:
                np.sqrt(squares, out=squares)
            means = (squares.reshape(-1, points) @ mean).reshape(len(block), -1)
            result[first : first + step, start : start + len(block)] = means.T
    return result


def _power_from_covariances(samples: Floats, kernel: Floats) -> Floats:
    """The same mean power as trace(K C Kᵀ), whose cost does not grow with the points."""
    channels, parts, epochs, points = samples.shape
    rows, columns = np.triu_indices(channels)
    upper = rows * channels + columns
    twice = np.where(rows == columns, 1 / points, 2 / points).astype(np.float32)
    by_epoch = samples.transpose(2, 0, 1, 3).reshape(epochs, channels, parts * points)
    covariances = np.empty((epochs, len(upper)), np.float32)
    for covariance, epoch in zip(covariances, by_epoch, strict=True):
        np.multiply((epoch @ epoch.T).ravel()[upper], twice, out=covariance)
    result = np.empty((epochs, len(kernel)), np.float32)
    for start in range(0, len(kernel), _BLOCK_SOURCES):
        block = kernel[start : start + _BLOCK_SOURCES]
        products = (block.transpose(0, 2, 1).copy() @ block).reshape(len(block), -1)
        result[:, start : start + len(block)] = covariances @ products.take(upper, axis=1).T
    # Rounding can leave a silenced epoch just below zero.
    return np.maximum(result, 0, out=result)
