"""Power spectra of a run's epochs (Labounek, section 4.4)."""

import numpy as np
from scipy import fft

from eegfmri_app.analyses.spectral_ica.settings import PowerType
from eegfmri_app.arrays import Bools, Floats, Ints


def channel_spectra(
    data: Floats, good: Bools, starts: Ints, length: int, n_frequencies: int
) -> Floats:
    """(epochs, channels, frequencies) power of (channels, samples), each channel z-scored first.

    There is no taper, as in the paper. Bad samples count as zeros, and each epoch's power is scaled
    up for them. Over all frequencies, a channel's power adds up to 1 on average.
    """
    samples = starts[:, None] + np.arange(length)
    scale = 2 / (length * np.maximum(good[samples].sum(axis=1, keepdims=True), 1))
    power = np.zeros((len(starts), len(data), n_frequencies), np.float32)
    for index, channel in enumerate(data):
        kept = channel[good].astype(float)
        if np.ptp(kept) > 0:
            scored = np.where(good, (channel - kept.mean()) / kept.std(), 0)
            power[:, index] = np.abs(fft.rfft(scored[samples])[:, :n_frequencies]) ** 2 * scale
    power[..., 0] /= 2  # 0 Hz has no negative twin to stand for.
    return power


def as_power_type(power: Floats, power_type: PowerType) -> Floats:
    """Relative power is the share of each frequency in its epoch and channel (eq. 3)."""
    if power_type == "absolute":
        return power
    total = power.sum(axis=-1, keepdims=True)
    return np.divide(power, total, out=np.zeros_like(power), where=total > 0)
