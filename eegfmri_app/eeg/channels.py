"""Bad channels: finding them, and replacing them from their neighbours."""

import mne
import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.eeg.filters import band_passed, power_spectra
from eegfmri_app.eeg.resampling import SFREQ

WIDESPREAD = 0.25
"""Trouble in this share of the channels at once is blamed on the moment, not on them."""

_WINDOW_S = 2.0
_FLAT_V = 1e-7
_OFTEN = 0.1  # of the windows
_BELOW_USUAL = 0.45
_UNSHARED_RATIO = 3.0
_NOISE_RATIO = 10.0
_MOST_LOST = 0.02  # of a channel's samples


def find_bad_channels(data: Floats, lost: Bools, least_correlation: float) -> dict[int, str]:
    """The reason for each bad row of `data`. `lost` marks samples that were saturated or missing.

    Both are (channels, samples). What befalls most channels at once is a bad segment instead.
    """
    reasons: dict[int, str] = {}

    def mark(failed: Bools, reason: str) -> None:
        for channel in np.flatnonzero(failed).tolist():
            reasons.setdefault(channel, reason)

    slow = band_passed(data, 1, 40, step=2)
    length = min(round(_WINDOW_S * SFREQ / 2), slow.shape[1])
    windows = slow[:, : slow.shape[1] // length * length].reshape(len(data), -1, length)
    sizes = windows.std(axis=2)
    recorded = np.median(sizes, axis=0) > _FLAT_V
    if not recorded.any():
        return dict.fromkeys(range(len(data)), "flat")
    windows, sizes = windows[:, recorded], sizes[:, recorded]
    mark((sizes < _FLAT_V).mean(axis=1) > _OFTEN, "flat")
    if lost.any():
        alone = lost.mean(axis=0, dtype=np.float32) < WIDESPREAD
        mark((lost & alone).mean(axis=1) > _MOST_LOST, "saturated or missing")

    likeness = _best_correlations(windows / (sizes[:, :, None] + 1e-20))
    # Sparse caps correlate less, so the limit also follows what is usual in each window.
    limit = np.minimum(least_correlation, np.median(likeness, axis=0) - _BELOW_USUAL)
    mark((likeness < limit).mean(axis=1) > _OFTEN, "unlike every other channel")
    unshared = sizes * np.sqrt(1 - np.minimum(likeness, 1) ** 2)
    large = unshared > _UNSHARED_RATIO * np.median(sizes, axis=0)
    mark(large.mean(axis=1) > _OFTEN / 2, "large signal that no other channel shares")

    hertz, power = power_spectra(data)
    fast = np.median(power[:, (hertz > 35) & (hertz < 80)], axis=1)
    levels = np.log(fast + 1e-30)
    spread = 1.4826 * np.median(np.abs(levels - np.median(levels)))
    mark(levels - np.median(levels) > max(4 * spread, np.log(_NOISE_RATIO)), "high-frequency noise")
    return reasons


def repair_matrix(info: mne.Info, good: Bools) -> Floats:
    """(channels, good channels): interpolate by spherical splines, then the average reference."""
    raw = mne.io.RawArray(np.eye(len(good))[:, good], info.copy(), verbose="ERROR")
    raw.info["bads"] = [name for name, ok in zip(info.ch_names, good, strict=True) if not ok]
    if raw.info["bads"]:
        raw.interpolate_bads(origin=sphere_centre(electrode_positions(info)), verbose="ERROR")
    matrix = raw.get_data()
    return np.asarray(matrix - matrix.mean(axis=0), np.float32)


def electrode_positions(info: mne.Info) -> Floats:
    """(channels, 3) in metres, in the head frame."""
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def sphere_centre(positions: Floats) -> Floats:
    """The centre of the best sphere, held near the usual one where electrodes are few."""
    usual, pull = np.array([0, 0.01, 0.04]), 0.01
    offsets = positions - usual
    design = np.vstack([np.column_stack([2 * offsets, np.ones(len(offsets))]), pull * np.eye(3, 4)])
    target = np.append((offsets**2).sum(axis=1), np.zeros(3))
    return np.asarray(usual + np.linalg.lstsq(design, target)[0][:3])


def _best_correlations(windows: Floats) -> Floats:
    """Each channel's largest absolute correlation with another, (channels, windows)."""
    by_window = windows.transpose(1, 0, 2)
    correlations = np.abs(by_window @ by_window.transpose(0, 2, 1)) / windows.shape[2]
    return np.asarray((correlations * (1 - np.eye(len(windows), dtype="f4"))).max(axis=2).T)
