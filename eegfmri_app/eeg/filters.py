"""Zero-phase filters, spectra and line noise, for signals at the working rate."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

from eegfmri_app.arrays import Floats
from eegfmri_app.eeg.resampling import SFREQ

_ROWS_AT_ONCE = 8
_SPECTRUM_WINDOW_S = 4.0
_LINE_PROMINENCE = 2.0


def highpass(data: Floats, cutoff_hz: float) -> None:
    """Remove offsets and drift from `data` (channels, samples), in place."""
    sos = signal.butter(3, cutoff_hz, "highpass", fs=SFREQ, output="sos")
    padding = min(data.shape[1] - 1, round(3 * SFREQ / cutoff_hz))
    for rows in _row_groups(data):
        data[rows] = signal.sosfiltfilt(sos, data[rows], padtype="even", padlen=padding)


def band_passed(data: Floats, low_hz: float, high_hz: float, step: int = 1) -> Floats:
    """Every `step`-th sample of `data` (channels, samples) in a band with soft edges."""
    n_samples = data.shape[1]
    n_out = fft.next_fast_len(-(-(n_samples + round(SFREQ)) // step), real=True)
    hertz = fft.rfftfreq(n_out, step / SFREQ)
    rise, fall = (hertz / low_hz - 0.5) / 0.5, (1.2 - hertz / high_hz) / 0.2
    gain = (np.sin(np.clip(np.minimum(rise, fall), 0, 1) * np.pi / 2) ** 2 / step).astype("f4")
    passed = np.empty((len(data), -(-n_samples // step)), np.float32)
    for rows in _row_groups(data):
        spectrum = fft.rfft(data[rows], n_out * step)[:, : len(gain)]
        passed[rows] = fft.irfft(spectrum * gain, n_out)[:, : passed.shape[1]]
    return passed


def power_spectra(data: Floats) -> tuple[Floats, Floats]:
    """Frequencies, and the mean power density (channels, frequencies) of Hann windows in V²/Hz."""
    length = min(data.shape[1], round(_SPECTRUM_WINDOW_S * SFREQ))
    taper = signal.windows.hann(length, sym=False).astype(np.float32)
    count = data.shape[1] // length
    power = np.empty((len(data), length // 2 + 1))
    for rows in _row_groups(data):
        windows = data[rows, : count * length].reshape(-1, count, length)
        power[rows] = (np.abs(fft.rfft(windows * taper)) ** 2).mean(axis=1)
    return fft.rfftfreq(length, 1 / SFREQ), power * 2 / (SFREQ * (taper**2).sum())


def remove_line_noise(data: Floats, line_hz: float | None) -> float | None:
    """Notch the mains out of `data` (channels, samples), in place, if it stands out.

    Returns the frequency removed. Where `line_hz` is unknown, 50 and 60 Hz are both looked at.
    """
    hertz, power = power_spectra(data)
    tiny = np.finfo(float).tiny

    def prominence(at_hz: float) -> float:
        distance = np.abs(hertz - at_hz)
        beside = np.median(power[:, (distance > 1) & (distance < 4)], axis=1)
        return float(np.quantile(power[:, distance <= 0.3].mean(axis=1) / (beside + tiny), 0.75))

    known = line_hz is not None and line_hz < 100
    found_hz = line_hz if line_hz and known else max((50.0, 60.0), key=prominence)
    if prominence(found_hz) < _LINE_PROMINENCE:
        return None
    sos = signal.butter(2, [found_hz - 0.6, found_hz + 0.6], "bandstop", fs=SFREQ, output="sos")
    for rows in _row_groups(data):
        data[rows] = signal.sosfiltfilt(sos, data[rows])
    return found_hz


def _row_groups(data: Floats) -> Iterator[slice]:
    """A few channels at a time, so that no copy of the whole recording is made."""
    return (slice(row, row + _ROWS_AT_ONCE) for row in range(0, len(data), _ROWS_AT_ONCE))
