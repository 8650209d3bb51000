"""What all removals and measures of the pulse artifact share: epochs around heartbeats."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.resampling import SFREQ

_FADE = 8  # samples


@dataclass(frozen=True)
class BeatWindow:
    """The stretch around each beat that a method models, in samples."""

    offset: int
    length: int


def cut_beats(data: Floats, beats: Ints, window: BeatWindow) -> Floats:
    """(beats, channels, samples); zero outside the data."""
    epochs = np.zeros((len(beats), len(data), window.length), np.float32)
    for epoch, start in zip(epochs, beats + window.offset, strict=True):
        part = data[:, max(start, 0) : max(start + window.length, 0)]
        epoch[:, max(-start, 0) :][:, : part.shape[1]] = part
    return epochs


def subtract_beats(data: Floats, beats: Ints, window: BeatWindow, fitted: Floats) -> None:
    """Take `fitted` (beats, channels, samples) out of `data`, in place. Overlaps add up."""
    for epoch, start in zip(fitted, beats + window.offset, strict=True):
        part = data[:, max(start, 0) : max(start + window.length, 0)]
        part -= epoch[:, max(-start, 0) :][:, : part.shape[1]]


def overlap_shares(beats: Ints, window: BeatWindow) -> Floats:
    """(beats, 1, samples) weights under which overlapping windows fade into each other."""
    ramp = np.minimum(np.arange(window.length), np.arange(window.length)[::-1]) + 0.5
    taper = np.minimum(ramp / _FADE, 1)
    samples = (beats - beats[0])[:, None] + np.arange(window.length)
    total = np.bincount(samples.ravel(), np.tile(taper, len(beats)))
    return np.asarray(taper / np.maximum(total[samples], 1), np.float32)[:, None]


def mean_beat(data: Floats, beats: Ints, window: BeatWindow) -> Floats:
    """The plain mean (channels, samples) over beats, without a copy of them all."""
    total = np.zeros((len(data), window.length), np.float32)
    for group in np.array_split(beats, len(beats) // 64 + 1):
        total += cut_beats(data, group, window).sum(axis=0)
    return total / len(beats)


def cycle_window(data: Floats, beats: Ints, longer: float = 1.0) -> BeatWindow:
    """`longer` heart cycles, centred on the one that starts where the artifact is weakest."""
    cycle = int(np.median(np.diff(beats)))
    search = BeatWindow(-cycle // 2, cycle)
    power = (mean_beat(data, beats, search) ** 2).sum(axis=0)
    quietest = int(ndimage.uniform_filter1d(power, cycle // 4, mode="wrap").argmin())
    peak = int(power.argmax()) + search.offset
    peak += cycle * (peak < -0.1 * SFREQ)  # the artifact follows its beat
    start = peak - (peak - quietest - search.offset) % cycle
    length = round(longer * cycle)
    return BeatWindow(start - (length - cycle) // 2, length)
