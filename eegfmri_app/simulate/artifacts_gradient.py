"""The voltages that an echo-planar sequence induces, and the head movement that modulates them."""

import numpy as np
from scipy import signal

from eegfmri_app.arrays import Floats

_TABLE_HZ = 100_000  # fine enough to read the waveform between the EEG's samples
_RINGING_S = 0.25
_PEAK_V = 1.2e-3


def gradient_series(
    times_s: Floats,
    onsets_s: Floats,
    n_slices: int,
    rng: np.random.Generator,
    *,
    vibration: bool,
) -> Floats:
    """The voltage of each gradient axis, and of each vibration mode: (waveforms, samples)."""
    tr_s = float(np.median(np.diff(onsets_s)))
    table_s = np.arange(round((tr_s + _RINGING_S) * _TABLE_HZ)) / _TABLE_HZ
    slice_s = tr_s * rng.uniform(0.85 if vibration else 0.97, 0.995) / n_slices
    into_slice = np.where(table_s < n_slices * slice_s, table_s / slice_s % 1, 0)
    induced = np.diff(_gradients(into_slice, slice_s, rng), prepend=0)

    sfreq = 1 / (times_s[1] - times_s[0])
    amplifier = signal.butter(5, min(250, sfreq / 4), fs=_TABLE_HZ, output="sos")
    table = signal.sosfilt(amplifier, induced)
    table *= _PEAK_V / np.abs(table).max(axis=1, keepdims=True)
    if vibration:
        modes = [signal.iirpeak(rng.uniform(15, 70), 4, _TABLE_HZ) for _ in table]
        shaken = [signal.lfilter(*mode, axis) for mode, axis in zip(modes, table, strict=True)]
        table = np.vstack([table, shaken])

    series = np.zeros((len(table), len(times_s)), np.float32)
    for onset_s in onsets_s:
        span = slice(*np.searchsorted(times_s, [onset_s, onset_s + table_s[-2]]))
        index, fraction = np.divmod((times_s[span] - onset_s) * _TABLE_HZ, 1)
        below = index.astype(int)
        series[:, span] += table[:, below] * (1 - fraction) + table[:, below + 1] * fraction
    return series


def head_pose(times_s: Floats, rng: np.random.Generator, *, restless: bool) -> Floats:
    """Weights of the artifact's maps over time, (terms, samples); the first term is constant."""
    duration_s = times_s[-1]

    def wander(step_s: float) -> Floats:
        knots_s = np.arange(0, duration_s + step_s, step_s)
        walk = np.cumsum(rng.standard_normal(len(knots_s))) / np.sqrt(len(knots_s))
        return np.asarray(np.interp(times_s, knots_s, walk))

    def jerks(count: int) -> Floats:
        moves = zip(rng.uniform(0, duration_s, count), rng.standard_normal(count), strict=True)
        return np.sum([size * np.tanh((times_s - at_s) / 0.3) for at_s, size in moves], axis=0)

    terms = [np.ones_like(times_s), 0.01 * wander(30), 0.01 * jerks(1)]
    if restless:
        breathing = np.sin(2 * np.pi * 0.27 * times_s + 6 * wander(5))
        terms += [0.015 * jerks(4), 0.015 * jerks(4), 0.03 * wander(2), 0.005 * breathing]
    return np.array(terms, np.float32)


def _gradients(into_slice: Floats, slice_s: float, rng: np.random.Generator) -> Floats:
    """Read, phase and slice gradients (3, samples) at fractions of the way through a slice."""

    def trapezoid(start: float, stop: float) -> Floats:
        ramp = min(2.5e-4 / slice_s, (stop - start) / 3)
        corners = [start, start + ramp, stop - ramp, stop]
        return np.asarray(np.interp(into_slice, corners, [0, 1, 1, 0]))

    excite, readout = rng.uniform(0.13, 0.17), rng.uniform(0.28, 0.34)
    echo_train = np.sin(2 * np.pi * rng.uniform(700, 1000) * slice_s * into_slice)
    reading = trapezoid(readout, 0.88)
    crusher = trapezoid(0.05, 0.1)
    return np.array(
        [
            reading * echo_train - 0.7 * trapezoid(readout - 0.03, readout) + 0.5 * crusher,
            0.15 * reading * echo_train**8 - trapezoid(readout - 0.04, readout) + 0.8 * crusher,
            0.6 * trapezoid(excite, excite + 0.05)
            - trapezoid(excite + 0.05, excite + 0.07)
            + trapezoid(0.9, 0.96),
        ]
    )
