"""EEG with no connectivity at all, to show what the inverse's leakage gives by itself."""

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.sources.inverse import Inverse


def noise_covariance(inverse: Inverse) -> Floats:
    """(channels, channels) of independent sources of equal size at every point, in any unit."""
    gain = inverse.gain.reshape(len(inverse.gain), -1).astype(float)
    covariance = gain @ gain.T
    return covariance / np.trace(covariance)


def noise_eeg(inverse: Inverse, samples: int, rng: np.random.Generator) -> Floats:
    """(channels, samples) white noise from those sources."""
    values, vectors = np.linalg.eigh(noise_covariance(inverse))
    mixing = (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
    return mixing @ rng.standard_normal((len(mixing), samples), np.float32)
