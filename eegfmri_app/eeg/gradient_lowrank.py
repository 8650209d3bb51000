"""Removal of the gradient artifact by the low-rank model."""

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.eeg.gradient import interior, subtract_volumes, volume_blocks
from eegfmri_app.eeg.onsets import Volumes
from eegfmri_app.eeg.repeats import fit_repeats

_ROUNDS = 3


def remove_gradient_lowrank(data: Floats, volumes: Volumes) -> int:
    """Clean `data` (channels, samples) in place. Returns the largest number of modes used."""
    modes = 0
    for block, epochs in volume_blocks(data, volumes):
        learnt = interior(volumes, block)
        model = fit_repeats(epochs[learnt], _ROUNDS)
        modes = max(modes, model.modes)
        scores = model.scores[np.abs(np.arange(len(block))[:, None] - learnt).argmin(axis=1)]
        subtract_volumes(data, volumes, block, np.tensordot(scores, model.waveforms, 1))
    return modes
