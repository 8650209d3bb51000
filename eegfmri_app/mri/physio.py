"""Confounds from heartbeats and breathing: RETROICOR, and the heart rate response.

RETROICOR (Glover et al., 2000) needs the phase at the moment when each slice was taken, but after
resampling a voxel no longer belongs to one slice. So the Fourier terms are made for every slice
time, passed through the same slice-timing correction as the images, and reduced to the few
principal components that span them all.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, signal

from eegfmri_app.arrays import Floats
from eegfmri_app.mri.timing import SliceTiming

# For each harmonic, the most components to keep. Each costs a degree of freedom.
CARDIAC_TERMS = (6, 4, 2, 2)
RESPIRATORY_TERMS = (4, 2, 2, 2)
_KEPT_VARIANCE = 0.95
_LONGEST_BEAT_S = 2.0


def cardiac_phase(beats_s: Floats, times_s: Floats) -> Floats:
    """Radians since the last beat, at any array of times. NaN outside the beats, and in gaps."""
    if len(beats_s) < 2:
        return np.full(times_s.shape, np.nan)
    last = np.clip(np.searchsorted(beats_s, times_s, side="right") - 1, 0, len(beats_s) - 2)
    intervals_s = np.diff(beats_s)[last]
    share = (times_s - beats_s[last]) / intervals_s
    known = (share >= 0) & (share <= 1) & (intervals_s <= _LONGEST_BEAT_S)
    return np.where(known, 2 * np.pi * share, np.nan)


def respiratory_phase(trace: Floats, sfreq: float, times_s: Floats) -> Floats:
    """Pi times the rank of the chest's position, negative while breathing out.

    `times_s` count from the trace's first sample. NaN outside it, or if it is flat or too short.
    """
    if len(trace) < 20 * sfreq or np.ptp(trace) == 0:
        return np.full(times_s.shape, np.nan)
    band = signal.butter(2, [0.03, min(1.0, 0.4 * sfreq)], "band", fs=sfreq, output="sos")
    smooth = signal.sosfiltfilt(band, trace - trace.mean(), padlen=int(10 * sfreq))
    sample_times_s = np.arange(len(trace)) / sfreq
    position = np.interp(times_s, sample_times_s, smooth)
    speed = np.interp(times_s, sample_times_s, np.gradient(smooth), np.nan, np.nan)
    return np.pi * np.searchsorted(np.sort(smooth), position) / len(smooth) * np.sign(speed)


def pulse_peaks(trace: Floats, sfreq: float) -> Floats:
    """Times of the beats in a pulse oximeter's or an ECG's trace, from its first sample."""
    if len(trace) < 20 * sfreq or sfreq < 10 or np.ptp(trace) == 0:
        return np.empty(0)
    band = signal.butter(2, [0.6, min(15.0, 0.4 * sfreq)], "band", fs=sfreq, output="sos")
    wave = signal.sosfiltfilt(band, trace - trace.mean())
    # Beats are the brief, tall side of the wave, whichever way the sensor was wired.
    wave *= 1 if np.mean(wave**3) >= 0 else -1
    nearby = ndimage.maximum_filter1d(wave, int(2 * sfreq))
    least = np.maximum(0.55 * nearby, 0.25 * np.median(nearby))
    peaks, _ = signal.find_peaks(wave, height=least, distance=max(1, int(0.35 * sfreq)))
    return peaks / sfreq


def retroicor(
    phase_at: Callable[[Floats], Floats],
    onsets_s: Floats,
    slices: SliceTiming,
    corrected: bool,
    most_terms: tuple[int, ...],
    non_steady: int = 0,
) -> list[Floats]:
    """For each harmonic, (volumes, terms) of unit variance; none if under half the run has a phase.

    `onsets_s` are the volumes', on the clock of `phase_at`.
    """
    phases = phase_at(onsets_s[:, None] + slices.times_s)
    if np.isfinite(phases).mean() < 0.5:
        return []
    harmonics = []
    for order, most in enumerate(most_terms, start=1):
        terms = np.nan_to_num(np.stack([np.cos(order * phases), np.sin(order * phases)], axis=-1))
        if corrected:
            along_rows = SliceTiming(slices.times_s, 0, slices.tr_s)
            terms = np.array(list(along_rows.correct(terms, non_steady)))
        terms = terms.reshape(len(onsets_s), -1)
        left, values, _ = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
        enough = np.searchsorted(np.cumsum(values**2), _KEPT_VARIANCE * np.sum(values**2)) + 1
        harmonics.append(left[:, : min(max(int(enough), 2), most)] * np.sqrt(len(left)))
    return harmonics


def cardiac_response(times_s: Floats) -> Floats:
    """The response of BOLD to heart rate (Chang et al., 2009)."""
    dip = 16 / np.sqrt(18 * np.pi) * np.exp(-((times_s - 12) ** 2) / 18)
    return 0.6 * times_s**2.7 * np.exp(-times_s / 1.6) - dip


def heart_rate(beats_s: Floats, times_s: Floats) -> Floats:
    """Beats a minute over the 6 s around each time, without missed and extra beats."""
    intervals_s = np.diff(beats_s)
    usual_s = ndimage.median_filter(intervals_s, 11, mode="mirror")
    sound = np.abs(intervals_s / usual_s - 1) < 0.3
    middles_s = (beats_s[1:] - intervals_s / 2)[sound]
    window_s = times_s[:, None] + np.linspace(-3, 3, 13)
    return 60 / np.interp(window_s, middles_s, intervals_s[sound]).mean(axis=1)


def heart_rate_response(beats_s: Floats, times_s: Floats) -> Floats:
    """The change of heart rate from its mean, convolved with the cardiac response."""
    step_s = 0.25
    grid_s = np.arange(times_s.min() - 32, times_s.max() + 2 * step_s, step_s)
    rate = heart_rate(beats_s, grid_s)
    recorded = (grid_s >= beats_s[0]) & (grid_s <= beats_s[-1])
    change = np.where(recorded, rate - rate[recorded].mean(), 0)
    response = np.convolve(change, cardiac_response(np.arange(0, 32, step_s))) * step_s
    return np.interp(times_s, grid_s, response[: len(grid_s)])
