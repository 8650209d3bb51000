"""How much scanner artifact EEG holds, measured without knowing the true EEG."""

import numpy as np
from scipy import fft, ndimage

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.eeg.pulse import BeatWindow, cut_beats, mean_beat
from eegfmri_app.eeg.resampling import PASSBAND_HZ, SFREQ

BEFORE_BEAT_S = 0.1
_HARMONIC_REACH_HZ = 0.5
_LOWEST_HARMONIC_HZ = 14.0  # below this the brain has narrow peaks of its own
_PROBES = 16  # channels; enough for a median


def slice_harmonics(slice_period: float, line_hz: float | None) -> Floats:
    """Multiples of the slice rate in the passband that the mains cannot be mistaken for."""
    rate_hz = SFREQ / slice_period
    harmonics = np.arange(rate_hz, PASSBAND_HZ - 3, rate_hz)
    mains = np.array([line_hz] if line_hz else [50.0, 60.0])
    clear = np.abs(harmonics[:, None] - mains).min(axis=1) > 1.5
    return np.asarray(harmonics[clear & (harmonics > _LOWEST_HARMONIC_HZ)])


def harmonic_excess_db(hertz: Floats, power: Floats, harmonics_hz: Floats) -> Floats:
    """(channels, harmonics) power at each harmonic over the power beside it; 0 dB is clean."""
    excess = []
    for harmonic_hz in harmonics_hz:
        distance = np.abs(hertz - harmonic_hz)
        beside = np.median(power[:, (distance > 1) & (distance < 3)], axis=1)
        at = power[:, distance <= _HARMONIC_REACH_HZ].mean(axis=1)
        excess.append(10 * np.log10((at + 1e-30) / (beside + 1e-30)))
    return np.array(excess).T


def harmonic_strength(data: Floats, harmonics_hz: Floats) -> Floats:
    """(samples,) the RMS over channels, in volts, of `data` at the slice harmonics."""
    length = fft.next_fast_len(data.shape[1], real=True)
    distance = np.abs(fft.rfftfreq(length, 1 / SFREQ)[:, None] - harmonics_hz).min(axis=1)
    near = (distance <= _HARMONIC_REACH_HZ).astype(np.float32)
    combed = fft.irfft(fft.rfft(probes(data), length) * near, length)[:, : data.shape[1]]
    return np.asarray(np.sqrt((combed**2).mean(axis=0)))


def probes(data: Floats) -> Floats:
    """A few of the channels, spread over the cap."""
    return data[:: max(1, len(data) // _PROBES)]


def beat_cycle(beats: Ints) -> BeatWindow:
    return BeatWindow(-round(BEFORE_BEAT_S * SFREQ), int(np.median(np.diff(beats))))


def locked_shares(data: Floats, beats: Ints) -> Floats:
    """(channels,) the share of power that is in the mean beat, less what chance puts there."""
    mean = mean_beat(data, beats, beat_cycle(beats))
    total = np.einsum("ct,ct->c", data, data) / data.shape[1]
    return np.asarray(np.maximum(mean.var(axis=1) / (total + 1e-30) - 1 / len(beats), 0))


def beat_locked_share(data: Floats, beats: Ints) -> float:
    """The share of the median channel's power that follows the heartbeat.

    Any method leaves a mean beat of nearly zero, so this adds the power that changes from beat to
    beat: how far the rest of the power rises, in the cycle, above that of its quietest part.
    """
    shares = []
    for channel in probes(data):
        epochs = cut_beats(channel[None], beats, beat_cycle(beats))[:, 0]
        epochs -= epochs.mean(axis=1, keepdims=True)
        mean = epochs.mean(axis=0)
        power = (epochs - mean) ** 2
        calm = _calm(power.mean(axis=1))
        by_phase = ndimage.uniform_filter1d(power[calm].mean(axis=0), len(mean) // 5, mode="wrap")
        locked = max(mean.var() - power.mean() / len(beats), 0) + by_phase.mean() - by_phase.min()
        shares.append(locked / (mean.var() + by_phase.mean() + 1e-30))
    return float(np.median(shares))


def _calm(power: Floats) -> Bools:
    """Beats without a blink or a movement, which would swamp the mean."""
    return np.asarray(power <= 3 * np.median(power))
