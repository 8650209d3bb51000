"""The published ways to remove the gradient artifact, one channel at a time.

They are average artifact subtraction, FASTR's residual basis, and adaptive noise cancellation.
"""

import numpy as np
from scipy import fft

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.gradient import MARGIN, interior, subtract_volumes, volume_blocks
from eegfmri_app.eeg.onsets import Volumes
from eegfmri_app.eeg.resampling import SFREQ, read_between
from eegfmri_app.settings.eeg import GradientSettings

_BASIS_ABOVE_HZ = 40.0  # the residual basis is learnt and fitted where there is little EEG
_CANCEL_LAGS = 2
_CANCEL_MEMORY_S = 4.0


def remove_gradient_classic(data: Floats, volumes: Volumes, settings: GradientSettings) -> None:
    """Clean `data` (channels, samples) in place. The slice methods need `volumes.slice_period`."""
    for block, epochs in volume_blocks(data, volumes):
        learnt = interior(volumes, block)
        if settings.method == "volume":
            fitted = moving_average(epochs, learnt, settings.window)
        else:
            # The mean volume covers what slices do not share: the silent gap, and its edges.
            fitted = np.repeat(epochs[learnt].mean(axis=0)[None], len(epochs), axis=0)
            whole = np.flatnonzero(volumes.whole[block])
            fitted[whole] += _slice_average((epochs - fitted)[whole], volumes, settings.window)
        if settings.method == "fastr":
            fitted[learnt] += _residual_basis((epochs - fitted)[learnt], settings.basis)
        subtract_volumes(data, volumes, block, fitted)


def moving_average(epochs: Floats, usable: Ints, window: int) -> Floats:
    """For each epoch, the mean of the `window` nearest of the `usable` epochs."""
    window = min(window, len(usable))
    totals = np.zeros((len(usable) + 1, *epochs.shape[1:]))
    np.cumsum(epochs[usable], axis=0, dtype=float, out=totals[1:])
    centres = np.searchsorted(usable, np.arange(len(epochs)))
    firsts = np.clip(centres - window // 2, 0, len(usable) - window)
    return np.asarray((totals[firsts + window] - totals[firsts]) / window, np.float32)


def cancel_noise(data: Floats, artifact: Floats) -> None:
    """Take from each channel, in place, what a brief filter of its fitted `artifact` predicts.

    The filter is the least-squares one over the last few seconds and the next, which is what a
    least-mean-squares filter converges to.
    """
    hop = round(_CANCEL_MEMORY_S * SFREQ / 2)
    taper = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
    padding = (hop + _CANCEL_LAGS, 2 * hop + _CANCEL_LAGS)
    for channel, reference in zip(data, artifact, strict=True):
        lagged = np.lib.stride_tricks.sliding_window_view(
            np.pad(reference.astype(float), padding), 2 * _CANCEL_LAGS + 1
        )
        target = np.pad(channel, (hop, 2 * hop))
        predicted = np.zeros(len(target))
        for start in range(0, len(channel) + hop, hop):
            span = slice(start, start + 2 * hop)
            weighted = lagged[span].T * taper
            taps = np.linalg.lstsq(weighted @ lagged[span], weighted @ target[span], rcond=1e-4)[0]
            predicted[span] += taps @ weighted
        channel -= predicted[hop : hop + len(channel)]


def _slice_average(left: Floats, volumes: Volumes, window: int) -> Floats:
    """The moving average over the slices of `left` (volumes, channels, samples)."""
    assert volumes.slice_period is not None
    n_volumes, n_channels, n_samples = left.shape
    period = volumes.slice_period
    starts = MARGIN + period * np.arange(int(volumes.period / period + 0.02))
    length = int(np.ceil(period)) + 2 * MARGIN
    averaged = np.zeros_like(left)
    for channel in range(n_channels):
        cut = [read_between(left[:, channel], start - MARGIN, length) for start in starts]
        slices = np.stack(cut, axis=1).reshape(-1, length)
        means = moving_average(slices, np.arange(len(slices)), window)
        for start, mean in zip(
            starts, means.reshape(n_volumes, -1, length).transpose(1, 0, 2), strict=True
        ):
            first, last = int(np.ceil(start)), min(int(np.ceil(start + period)), n_samples)
            back = read_between(mean, MARGIN + first - start, last - first)
            averaged[:, channel, first:last] = back
    return averaged


def _residual_basis(left: Floats, count: int) -> Floats:
    """What each channel's first principal components explain of `left`, at high frequencies."""
    lowest = round(_BASIS_ABOVE_HZ * 2 * left.shape[2] / SFREQ)
    explained = np.empty_like(left)
    for channel in range(left.shape[1]):
        fast = fft.dct(left[:, channel], norm="ortho")[:, lowest:]
        scores = np.linalg.eigh(fast @ fast.T)[1][:, -min(count, len(fast) // 3 + 1) :]
        explained[:, channel] = scores @ (scores.T @ left[:, channel])
    return explained
