"""Where the gradient artifact repeats, to a small fraction of a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from eegfmri_app.arrays import Bools, Complexes, Floats
from eegfmri_app.eeg.repeats import whitening_pair
from eegfmri_app.eeg.resampling import SFREQ, read_between

_STRONGEST = 4  # combinations of channels that are used for timing
_SEARCH_SAMPLES = 3  # either way; under half of the shortest slice period
_SHORTEST_SLICE_S = 0.025
_PRESENT = 0.5  # of the typical artifact's size


@dataclass(frozen=True)
class Volumes:
    """Every repetition of the artifact that touches the recording, in samples."""

    starts: Floats
    period: float
    whole: Bools
    """(volumes,) it lies inside the recording and looks like the others, so it can be learnt."""
    slice_period: float | None
    """None where the artifact does not repeat within a volume."""

    @property
    def stops(self) -> Floats:
        """A volume lasts until the next, unless the scanner paused."""
        following = np.append(self.starts[1:], np.inf)
        adjoining = following - self.starts < self.period + 3 * _SEARCH_SAMPLES
        return np.where(adjoining, following, self.starts + self.period)

    def mask(self, n_samples: int) -> Bools:
        scanning = np.zeros(n_samples, bool)
        for start, stop in np.ceil([self.starts, self.stops]).clip(0).astype(int).T:
            scanning[start:stop] = True
        return scanning


def locate_volumes(data: Floats, onsets_s: Floats, align: bool = True) -> Volumes:
    """Refine `onsets_s` on `data` (channels, samples), and add volumes that have no onset.

    At least two of the given volumes must lie inside the data.
    """
    given = onsets_s * SFREQ
    period = _period(given)
    length = int(period)
    inside = (given >= 0) & (given + period <= data.shape[1])
    probe = _timing_signals(data, given[inside], length)
    template = np.median(_epochs(probe, given[inside][:40], length), axis=0)

    touching = given[(given > -period) & (given < data.shape[1])]
    starts = np.sort([*touching, *_unmarked(probe, template, touching, period)])
    whole = (starts >= 0) & (starts + period <= data.shape[1])
    sizes = np.array([_size(probe, template, start) for start in starts])
    if align:
        marked = np.isin(starts, touching)
        shifts = _shifts(probe, template, starts[whole])
        shifts -= np.median(shifts[marked[whole]])
        refined = starts[whole] + shifts
        period = _period(refined)
        starts = _carry_over(starts, refined, whole, period)
        sizes = np.array([_size(probe, template, start) for start in starts])
    # An aborted last volume has too little artifact to teach the model anything.
    typical = np.abs(sizes - np.median(sizes[whole])) < _PRESENT * np.median(sizes[whole])
    learnt = whole & typical if (whole & typical).mean() > 0.5 else whole
    slice_period = _slice_period(_epochs(probe, starts[learnt][:40], length).mean(axis=0))
    return Volumes(starts, period, learnt, slice_period)


def _period(starts: Floats) -> float:
    """The mean of the usual spacings, which is finer than any one of them."""
    spacings = np.diff(starts)
    usual = np.quantile(spacings, 0.5, method="lower")
    return float(spacings[np.abs(spacings - usual) < _SEARCH_SAMPLES].mean())


def _epochs(data: Floats, starts: Floats, length: int) -> Floats:
    return np.array([read_between(data, start, length) for start in starts])


def _timing_signals(data: Floats, starts: Floats, length: int) -> Floats:
    """The few combinations of channels in which the artifact is largest against the EEG."""
    epochs = np.diff(_epochs(data, starts[:40], length + 1))
    power = ((epochs - np.median(epochs, axis=0)) ** 2).sum(axis=(1, 2))
    epochs = epochs[power <= 4 * np.median(power)]  # no dropouts, and no large movements
    mean = epochs.mean(axis=0)
    left = np.hstack(list(epochs - mean))
    whitener, _ = whitening_pair(left @ left.T / left.shape[1], floor=1e-2)
    axes = np.linalg.svd(whitener @ mean, full_matrices=False)[0][:, :_STRONGEST]
    combined = (axes.T @ whitener) @ data
    return np.diff(combined, prepend=combined[:, :1])


def _size(probe: Floats, template: Floats, start: float) -> float:
    """The artifact's size at `start` relative to the template's, over the part recorded."""
    samples = start + np.arange(template.shape[1])
    seen = template * ((samples >= 0) & (samples < probe.shape[1]))
    return float(
        np.vdot(read_between(probe, start, len(samples)), seen) / (np.vdot(seen, seen) + 1e-20)
    )


def _unmarked(probe: Floats, template: Floats, starts: Floats, period: float) -> Floats:
    """Step outward from each end of the scan, and into each gap, while the artifact goes on."""
    found = np.empty(0)
    for step in (period, -period):
        known = np.append(starts, found)
        for start in known:
            while np.abs(known - (start + step)).min() > 0.9 * period:
                start = _next_volume(probe, template, start + step)
                if np.isnan(start):
                    break
                found = np.append(found, start)
    return found


def _next_volume(probe: Floats, template: Floats, expected: float) -> float:
    """`expected` if the artifact is there, give or take a marker's error, or else NaN."""
    if not -template.shape[1] + 10 < expected < probe.shape[1] - 10:
        return np.nan
    tried = expected + np.array([0, -0.5, 0.5, -1, 1])
    sizes = [_size(probe, template, start) for start in tried]
    best = 0 if sizes[0] > 0.9 else int(np.argmax(sizes))
    return float(tried[best]) if sizes[best] > _PRESENT else np.nan


def _shifts(probe: Floats, template: Floats, starts: Floats) -> Floats:
    """How late each volume is: the peak of its cross-correlation with the mean volume."""
    length = template.shape[1]
    taper = signal.windows.tukey(length, min(1, 60 / length))
    radians = 2 * np.pi * fft.rfftfreq(length)
    lags = np.arange(-_SEARCH_SAMPLES, _SEARCH_SAMPLES + 0.01, 0.1)
    shifts = np.zeros(len(starts))
    for coarse in (True, False):
        epochs = _epochs(probe, starts + shifts, length)
        spectra = fft.rfft(epochs * taper)
        reference = spectra[_most_usual(spectra)] if coarse else spectra.mean(axis=0)
        cross = np.einsum("ecf,cf->ef", spectra, reference.conj())
        step = np.zeros(len(starts))
        if coarse:
            step = lags[(cross @ np.exp(1j * np.outer(radians, lags))).real.argmax(axis=1)]
        for _ in range(3):
            turned = cross * np.exp(1j * np.outer(step, radians))
            curvature = np.maximum(turned.real @ radians**2, 1e-20)
            step -= np.clip(turned.imag @ radians / curvature, -0.2, 0.2)
        shifts += step - np.median(step)
    return shifts


def _most_usual(spectra: Complexes) -> int:
    """The volume of median power, which is unlikely to be a damaged one."""
    return int(np.argsort((np.abs(spectra) ** 2).sum(axis=(1, 2)))[len(spectra) // 2])


def _carry_over(starts: Floats, refined: Floats, whole: Bools, period: float) -> Floats:
    """Volumes that the recording cuts short take their timing from the nearest whole one."""
    nearest = np.abs(starts[:, None] - refined[[0, -1]]).argmin(axis=1)
    anchors = refined[[0, -1]][nearest]
    carried = anchors + np.rint((starts - anchors) / period) * period
    carried[whole] = refined
    return np.asarray(carried)


def _slice_period(template: Floats) -> float | None:
    """The shortest lag at which the mean volume (channels, samples) repeats itself."""
    length, fine = template.shape[1], 16
    # Amplitudes, not powers: one strong harmonic would otherwise pass for the fundamental.
    amplitude = np.sqrt((np.abs(fft.rfft(template, 2 * length)) ** 2).sum(axis=0))
    likeness = fft.irfft(amplitude, 2 * length * fine)[: length * fine // 2]
    peaks = signal.find_peaks(likeness)[0]
    peaks = peaks[peaks > _SHORTEST_SLICE_S * SFREQ * fine]
    if not peaks.size or likeness[peaks].max() < 0.25 * likeness[0]:
        return None
    first = peaks[likeness[peaks] > 0.9 * likeness[peaks].max()][0]
    multiple = max(1, min(8, len(likeness) // first - 1))
    return float(peaks[np.abs(peaks - multiple * first).argmin()] / multiple / fine)
