"""Heartbeats from the ECG, or from the pulse artifact in the EEG.

Both learn a beat's shape from the recording itself, so neither polarity nor the magnet's
distortion matters. The beats are then the path through the matches that best trades shape against
a steady rhythm, which puts back missed beats and drops false ones.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import sleepecg
from scipy import ndimage, signal

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.filters import band_passed
from eegfmri_app.eeg.resampling import SFREQ

_SHORTEST_S, _LONGEST_S = 0.33, 1.7  # heart cycles
_FEWEST_BEATS = 12
_SEEDS = 12
_SEED_SEARCH_S = 90.0
_EEG_STEP = 4
_EEG_COMPONENTS = 20
_PULSE_DELAY_S = 0.21  # the usual delay from the R peak to the pulse artifact
_BEAT_COST = 0.5  # a beat pays its way if it matches half as well as the typical one
_RHYTHM_COST = 0.8
_GAP_COST = 1.0
_BELIEVABLE = 0.75
_TRUSTED = 0.95


@dataclass(frozen=True)
class Heartbeats:
    times_s: Floats
    """R peaks. From the EEG they share an unknown offset, since the artifact's delay is assumed."""
    source: Literal["ECG", "EEG"]
    clear_share: float
    """The share of the recording in heart cycles that are steady and clearly matched."""


def find_heartbeats(ecgs: Floats, eeg: Floats | None) -> Heartbeats | None:
    """The best of the leads `ecgs` (leads, samples); the EEG stands in if they are all poor."""
    found = [beats for ecg in ecgs if (beats := beats_from_ecg(ecg))]
    best = max(found, key=lambda beats: beats.clear_share, default=None)
    if eeg is None or (best and best.clear_share >= _TRUSTED):
        return best
    other = beats_from_eeg(eeg)
    return other if other and (not best or other.clear_share > best.clear_share + 0.02) else best


def beats_from_ecg(ecg: Floats) -> Heartbeats | None:
    """None if `ecg` (samples,) holds no believable heartbeat."""
    sharp = band_passed(ecg[None], 8, 35)
    if np.ptp(sharp) < 1e-6:
        return None
    sharp /= sharp.std()
    detected = sleepecg.detect_heartbeats(ecg.astype(float), SFREQ)
    if len(detected) < _FEWEST_BEATS:
        return None
    template = _learn_shape(sharp, detected, reach=round(0.25 * SFREQ), rate=SFREQ)
    # The R wave is the steepest, whatever the height of the waves that the magnet adds.
    steepness = ndimage.uniform_filter1d(np.gradient(template[0]) ** 2, 9)
    to_peak = int(steepness.argmax()) - template.shape[1] // 2
    match = np.roll(_match(sharp, template), to_peak)
    return _track(match, SFREQ, "ECG", hints=detected)


def beats_from_eeg(eeg: Floats) -> Heartbeats | None:
    """None if `eeg` (channels, samples) holds no pulse artifact that is clear enough."""
    rate = SFREQ / _EEG_STEP
    slow = band_passed(eeg, 4, 24, _EEG_STEP)
    # Bursts of movement, and loose electrodes, must not decide the components.
    limits = 6 * np.median(np.abs(slow), axis=1, keepdims=True)
    slow = np.clip(slow, -limits, limits)
    variances, axes = np.linalg.eigh((slow @ slow.T).astype(float) / slow.shape[1])
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[-_EEG_COMPONENTS:]
    if not kept.size:
        return None
    white = (axes[:, kept] / np.sqrt(variances[kept])).T.astype(np.float32) @ slow
    strength = ndimage.uniform_filter1d((slow**2).sum(axis=0), round(0.2 * rate))
    bumps = signal.find_peaks(strength, distance=round(0.6 * rate))[0]
    if len(bumps) < _FEWEST_BEATS:
        return None
    template = _learn_shape(white, bumps, reach=round(0.3 * rate), rate=rate)
    beats = _track(_match(white, template), rate, "EEG", hints=bumps[:0])
    if beats is None or _is_clockwork(beats.times_s):
        return None
    peak = ndimage.uniform_filter1d((template**2).sum(axis=0), 5).argmax() - template.shape[1] // 2
    times_s = beats.times_s + peak / rate - _PULSE_DELAY_S
    return Heartbeats(times_s[times_s >= 0], "EEG", beats.clear_share)


def _is_clockwork(times_s: Floats) -> bool:
    """What is left of the gradient artifact also repeats, but more steadily than any heart."""
    spans_s = times_s[8:] - times_s[:-8]
    return bool(np.mean(np.abs(spans_s - np.median(spans_s)) < 0.004) > 0.25)


def _around(signals: Floats, centres: Ints, reach: int) -> Floats:
    """(channels, centres, samples), repeating the first and last sample where need be."""
    samples = centres[:, None] + np.arange(-reach, reach + 1)
    return signals[:, np.clip(samples, 0, signals.shape[1] - 1)]


def _match(signals: Floats, template: Floats) -> Floats:
    """1 where `signals` equal the template in shape and size; near 0 in noise, however large."""
    length = template.shape[1]
    product = signal.oaconvolve(signals, template[:, ::-1], mode="same", axes=1).sum(axis=0)
    energy = length * ndimage.uniform_filter1d((signals**2).sum(axis=0, dtype=float), length)
    return np.asarray(2 * product / (energy + (template**2).sum() + 1e-12))


def _clear_peaks(match: Floats, rate: float) -> Ints:
    peaks = signal.find_peaks(match, distance=round(_SHORTEST_S * rate))[0]
    if not peaks.size:
        return np.asarray(peaks)
    return np.asarray(peaks[match[peaks] > 0.65 * _typical(match, rate)])


def _typical(match: Floats, rate: float) -> float:
    """The match of a typical beat: every long enough window holds one."""
    window = min(round(_LONGEST_S * rate), len(match))
    return float(np.median(match[: len(match) // window * window].reshape(-1, window).max(axis=1)))


def _learn_shape(signals: Floats, candidates: Ints, reach: int, rate: float) -> Floats:
    """Start from the candidate that recurs best, and average what matches it."""
    templates = []
    span = round(_SEED_SEARCH_S * rate / 2)
    for centre in candidates[np.linspace(1, len(candidates) - 2, _SEEDS).astype(int)]:
        seed = _around(signals, np.array([centre]), reach)[:, 0]
        nearby = signals[:, max(centre - span, 0) : centre + span]
        templates.append((_typical(_match(nearby, seed), rate), seed))
    template = max(templates, key=lambda pair: pair[0])[1]
    for _ in range(3):
        peaks = _clear_peaks(_match(signals, template), rate)
        if not peaks.size:
            break
        power = (_around(signals, peaks, 2 * reach).mean(axis=1) ** 2).sum(axis=0)
        centring = ndimage.gaussian_filter1d(power, reach / 3, mode="constant").argmax() - 2 * reach
        template = _around(signals, peaks + centring, reach).mean(axis=1)
    return template


def _track(
    match: Floats, rate: float, source: Literal["ECG", "EEG"], hints: Ints
) -> Heartbeats | None:
    """`hints` are another detector's beats: they vouch for ectopic ones, which match poorly."""
    clear = _clear_peaks(match, rate)
    if len(clear) < _FEWEST_BEATS or (typical := _typical(match, rate)) <= 0:
        return None
    cycles = ndimage.median_filter(np.diff(clear), 31, mode="mirror")
    peaks = signal.find_peaks(match, height=0, distance=round(0.08 * rate))[0]
    rewards = np.minimum(match[peaks] / typical, 1.2)
    if hints.size:
        hinted = _nearest(peaks, hints)
        rewards[hinted] += 0.3
    expected = np.interp(peaks, clear[1:], np.minimum(cycles, _LONGEST_S * rate))
    beats = peaks[_best_path(peaks, rewards - _BEAT_COST, expected)]
    if len(beats) < _FEWEST_BEATS:
        return None

    intervals = np.diff(beats)
    steady = np.abs(np.log(intervals / np.interp(beats[1:], peaks, expected))) < np.log(1.6)
    rivals = np.array(
        [match[a + (b - a) // 5 : b - (b - a) // 5].max() for a, b in pairwise(beats)]
    )
    unrivalled = np.minimum(match[beats[:-1]], match[beats[1:]]) > 1.2 * rivals
    share = float(intervals[steady & unrivalled].sum() / (len(match) - np.median(intervals)))
    if share < _BELIEVABLE:
        return None
    before, at, after = match[beats - 1], match[beats], match[beats + 1]
    vertex = (before - after) / (2 * np.minimum(before - 2 * at + after, -1e-9))
    return Heartbeats((beats + vertex) / rate, source, min(share, 1.0))


def _nearest(peaks: Ints, samples: Ints) -> Ints:
    return np.asarray(np.unique(np.searchsorted((peaks[1:] + peaks[:-1]) / 2, samples)))


def _best_path(peaks: Ints, gains: Floats, cycles: Floats) -> Ints:
    """Indices of the peaks with the largest total gain, less the cost of an uneven rhythm."""
    totals, previous = np.zeros(len(peaks)), np.full(len(peaks), -1)
    firsts = np.searchsorted(peaks, peaks - 2.6 * cycles)
    lasts = np.searchsorted(peaks, peaks - 0.35 * cycles)
    leader, passed = -1, 0  # the best end of a path that is too far back to be in rhythm
    for index, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        while passed < first:
            leader = passed if leader < 0 or totals[passed] > totals[leader] else leader
            passed += 1
        best, origin = 0.0, -1
        if leader >= 0 and totals[leader] > _GAP_COST:
            best, origin = totals[leader] - _GAP_COST, leader
        if last > first:
            uneven = np.log((peaks[index] - peaks[first:last]) / cycles[index]) ** 2
            options = totals[first:last] - _RHYTHM_COST * uneven
            if options.max() > best:
                best, origin = options.max(), first + int(options.argmax())
        totals[index], previous[index] = best + gains[index], origin
    path = [int(totals.argmax())]
    while previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    return np.array(path[::-1])
