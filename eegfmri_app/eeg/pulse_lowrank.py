"""Removal of the pulse artifact by the low-rank model."""

import numpy as np
from scipy import linalg

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.pulse import (
    BeatWindow,
    cut_beats,
    cycle_window,
    mean_beat,
    overlap_shares,
    subtract_beats,
)
from eegfmri_app.eeg.repeats import fit_repeats

_BLOCK_BEATS = 500  # long recordings are modelled in blocks, so time is linear
_ROUNDS = 8
_HIGHEST_HZ = 62.0
_CYCLES = 1.2  # the artifact may ring on into the next beat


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
