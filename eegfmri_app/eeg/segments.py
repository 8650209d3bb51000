"""Stretches of EEG that cannot be trusted."""

import numpy as np
from scipy import fft, ndimage, signal

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.eeg.channels import WIDESPREAD
from eegfmri_app.eeg.resampling import SFREQ

_HOP = 64  # samples; windows are two hops long
# Alpha is left out, since it may swell many times over when the eyes close.
_BANDS_HZ = ((1.0, 6.0), (25.0, 80.0))
_FLAT_RATIO = 0.02


def find_bad_samples(data: Floats, lost: Bools, threshold: float) -> Bools:
    """(samples,) True where many channels are `threshold` times their usual size, flat, or lost.

    `data` and `lost` are (channels, samples).
    """
    n_samples = data.shape[1]
    hertz = fft.rfftfreq(2 * _HOP, 1 / SFREQ)
    bands = np.array([(hertz >= low) & (hertz <= high) for low, high in _BANDS_HZ], np.float32).T
    taper = signal.windows.hann(2 * _HOP, sym=False).astype(np.float32)
    ratios = []
    for channel in data:
        padded = np.pad(channel, (_HOP // 2, 2 * _HOP), "reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _HOP)[::_HOP]
        power = np.abs(fft.rfft(windows * taper)) ** 2 @ bands
        # A few Fourier terms are too unsteady to judge by, so neighbouring windows are pooled.
        power = ndimage.convolve1d(power, [0.25, 0.5, 0.25], axis=0)
        ratios.append(power / (np.quantile(power, 0.6, axis=0) + 1e-30))
    large = (np.array(ratios) > threshold**2).any(axis=2).mean(axis=0) >= WIDESPREAD
    flat = (np.array(ratios) < _FLAT_RATIO**2).all(axis=2).mean(axis=0) >= WIDESPREAD
    bad = np.repeat(ndimage.binary_closing(np.pad(large | flat, 2), np.ones(3))[2:-2], _HOP)
    bad = bad[:n_samples]
    if lost.any():
        widely = lost.mean(axis=0, dtype=np.float32) >= WIDESPREAD
        bad |= ndimage.maximum_filter1d(widely, 9)
    return np.asarray(bad)


def as_segments(bad: Bools) -> Floats:
    """(segments, 2) start and end in seconds of each stretch of True."""
    return np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2) / SFREQ
