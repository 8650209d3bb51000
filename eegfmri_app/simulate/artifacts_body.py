"""Heartbeats, the pulse artifact and ECG that they cause in a magnet, and blinks."""

import numpy as np

from eegfmri_app.arrays import Floats

# (delay from the R peak in s, width in s, volts) of the P, Q, R, S and T waves
_ECG_WAVES = (
    (-0.17, 0.022, 1e-4),
    (-0.028, 0.008, -1e-4),
    (0.0, 0.01, 1e-3),
    (0.026, 0.01, -2.5e-4),
    (0.27, 0.045, 2.5e-4),
)
# The same for blood that flows across the field in the aorta
_FLOW_WAVES = ((0.14, 0.03, -3e-4), (0.23, 0.04, 8e-4), (0.4, 0.06, -3e-4))


def draw_beats(duration_s: float, rng: np.random.Generator, premature_share: float) -> Floats:
    """R-peak times of a heart whose rate follows breathing and wanders."""
    resting_s = rng.uniform(0.75, 1.05)
    count = int(2 * duration_s / resting_s) + 2
    about_s = resting_s * np.arange(count)
    change = 0.04 * np.sin(2 * np.pi * 0.27 * about_s) + 0.02 * rng.standard_normal(count)
    change += 0.05 * np.sin(2 * np.pi * about_s / rng.uniform(40, 90))
    beats_s = np.cumsum(resting_s * (1 + change)) - resting_s / 2
    beats_s -= 0.3 * resting_s * (rng.random(count) < premature_share)
    return np.asarray(beats_s[beats_s < duration_s])


def magnet_ecg(times_s: Floats, beats_s: Floats, flow: float) -> Floats:
    """An ECG (samples,) in volts; `flow` scales the waves that the magnet adds."""
    waves = [*_ECG_WAVES, *((delay, width, flow * size) for delay, width, size in _FLOW_WAVES)]
    delays_s, widths_s, sizes = np.array(waves).T[:, :, None]
    ecg = np.zeros(len(times_s))
    for beat_s in beats_s:
        span = _span(times_s, beat_s - 0.3, beat_s + 0.7)
        ecg[span] += (sizes * _bell(times_s[span] - beat_s - delays_s, widths_s)).sum(axis=0)
    return ecg


def pulse_series(
    times_s: Floats, beats_s: Floats, rng: np.random.Generator, *, hard: bool
) -> Floats:
    """Ringing after each beat, (parts, samples) in volts.

    When `hard`, each part has its own delay and pitch in each beat, swells and fades over
    minutes, and may ring on into the next beat.
    """
    n_parts = 10 if hard else 3
    sizes = 70e-6 * (0.75 if hard else 0.6) ** np.arange(n_parts)[:, None]
    starts_s = rng.uniform(0.05, 0.35, (n_parts, 1))
    decays_s = rng.uniform(0.04, 0.13 if hard else 0.08, (n_parts, 1))
    pitches_hz = rng.uniform(2.5, 16 if hard else 10, (n_parts, 1))
    angles, swells = rng.uniform(0, 2 * np.pi, (2, n_parts, 1))
    series = np.zeros((n_parts, len(times_s)))
    for beat_s in beats_s:
        span = _span(times_s, beat_s, beat_s + 1.6)
        gain, delay, pitch = rng.standard_normal((3, n_parts, 1))
        after_s = times_s[span] - beat_s - starts_s - rng.normal(0, 0.006) - hard * 0.005 * delay
        rise = np.maximum(after_s, 0) / decays_s
        ringing = np.sin(2 * np.pi * pitches_hz * (1 + hard * 0.03 * pitch) * after_s + angles)
        strength = 1 + 0.12 * gain + hard * 0.3 * np.sin(beat_s / 25 + swells)
        series[:, span] += sizes * strength * (rise / 2) ** 2 * np.exp(2 - rise) * ringing
    return series


def blink_series(times_s: Floats, blinks_s: Floats, rng: np.random.Generator) -> Floats:
    """The voltage (samples,) just above the eyes; the lids close faster than they open."""
    series = np.zeros(len(times_s), np.float32)
    for blink_s in blinks_s:
        span = _span(times_s, blink_s - 0.3, blink_s + 0.5)
        after_s = times_s[span] - blink_s
        series[span] += rng.uniform(100e-6, 200e-6) * _bell(after_s, 0.05 + 0.04 * (after_s > 0))
    return series


def _span(times_s: Floats, start_s: float, stop_s: float) -> slice:
    return slice(*np.searchsorted(times_s, [start_s, stop_s]))


def _bell(offsets_s: Floats, widths_s: Floats) -> Floats:
    return np.asarray(np.exp(-((offsets_s / widths_s) ** 2) / 2))
