"""Regression of carbon wire loops, which record the head's movement in the field and no brain."""

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.eeg.resampling import SFREQ

_LAGS_S = 0.02
_SAMPLES_PER_TERM = 75  # chance alone then costs about 1% of broadband power
_SHORTEST_WINDOW_S = 6.0


def regress_loops(data: Floats, loops: Floats) -> float:
    """Take from `data` (channels, samples), in place, what delayed copies of `loops` predict.

    The weights follow the head's position through overlapping Hann windows. Returns the share of
    the median channel's power that was removed.
    """
    reach = round(_LAGS_S * SFREQ)
    n_samples = data.shape[1]
    scaled = loops / (loops.std(axis=1, keepdims=True) + 1e-20)
    padded = np.pad(scaled, ((0, 0), (reach, reach)))
    lagged = np.lib.stride_tricks.sliding_window_view(padded, n_samples, axis=1)
    n_terms = lagged.shape[0] * lagged.shape[1]
    hop = round(max(_SHORTEST_WINDOW_S * SFREQ, _SAMPLES_PER_TERM * n_terms) / 2)
    centres = np.linspace(0, n_samples, max(2, round(n_samples / hop) + 1))
    before = np.einsum("ct,ct->c", data, data)

    predicted = np.zeros_like(data)
    for centre in centres:
        samples = np.arange(
            max(int(centre - centres[1]), 0), min(int(centre + centres[1]) + 1, n_samples)
        )
        span = slice(samples[0], samples[-1] + 1)
        taper = np.cos(np.pi / 2 * np.clip((samples - centre) / centres[1], -1, 1)) ** 2
        terms = lagged[:, :, span].reshape(n_terms, -1).astype(float)
        weighted = terms * taper
        weights = np.linalg.lstsq(weighted @ terms.T, weighted @ data[:, span].T, rcond=1e-5)[0]
        predicted[:, span] += weights.T @ weighted
    data -= predicted
    return float(np.median(1 - np.einsum("ct,ct->c", data, data) / (before + 1e-30)))
