"""Removal of the pulse artifact by the low-rank model, and what all methods share."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.repeats import fit_repeats
from eegfmri_app.eeg.resampling import SFREQ

_BLOCK_BEATS = 500  # long recordings are modelled in blocks, so time is linear
_ROUNDS = 8
_HIGHEST_HZ = 62.0
_CYCLES = 1.2  # the artifact may ring on into the next beat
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


def remove_pulse_lowrank(data: Floats, beats: Ints) -> int:
    """Clean `data` (channels, samples) in place. Returns the largest number of modes used."""
    window = cycle_window(data, beats, _CYCLES)
    modes = 0
    for block in np.array_split(beats, int(np.ceil(len(beats) / _BLOCK_BEATS))):
        template = _overlapping_mean(data, block, window)
        # Each epoch is freed of its neighbours' mean artifact, and keeps its own.
        subtract_beats(
            data, block, window, np.broadcast_to(template, (len(block), *template.shape))
        )
        epochs = cut_beats(data, block, window) + template
        # In so short an epoch, a strong steady rhythm would pass for a mode with a far map.
        model = fit_repeats(epochs, _ROUNDS, _HIGHEST_HZ, far_maps=False)
        fitted = model.fitted()
        fitted -= model.waveforms[0]
        fitted *= overlap_shares(block, window)
        fitted += model.waveforms[0] - template
        subtract_beats(data, block, window, fitted)
        modes = max(modes, model.modes)
    return modes


def _overlapping_mean(data: Floats, block: Ints, window: BeatWindow) -> Floats:
    """The mean artifact (channels, samples) by least squares, which undoes overlaps."""
    lags = np.abs(block[:, None] - block).ravel()
    overlaps = np.bincount(lags[lags < window.length], minlength=window.length) / 2
    overlaps[0] = len(block) * 1.001
    return np.asarray(
        linalg.solve_toeplitz(overlaps / len(block), mean_beat(data, block, window).T).T, np.float32
    )
