"""The EEG epochs that no bad sample touches."""

import numpy as np

from eegfmri_app.arrays import Bools
from eegfmri_app.run import AlignedEeg, Epochs

RAMP_S = 0.1
"""`sources.power` silences bad samples with a ramp this long, which reads as a fall in power."""


def wholly_good(eeg: AlignedEeg, epochs: Epochs, margin_s: float = 0.0) -> Bools:
    """(epochs,) those with no bad sample in or near them: stricter than `epochs.usable`."""
    margin = round(margin_s * eeg.sfreq)
    bounds = np.clip(
        [epochs.starts - margin, epochs.starts + epochs.length + margin], 0, eeg.good.size
    )
    bad_before = np.concatenate([[0], np.cumsum(~eeg.good)])
    return epochs.usable & (bad_before[bounds[0]] == bad_before[bounds[1]])
