"""The published ways to remove the pulse artifact. Each cleans (channels, samples) in place."""

import mne
import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.gradient_classic import moving_average
from eegfmri_app.eeg.ica import decompose
from eegfmri_app.eeg.pulse import (
    BeatWindow,
    cut_beats,
    cycle_window,
    mean_beat,
    overlap_shares,
    subtract_beats,
)
from eegfmri_app.eeg.quality import locked_shares
from eegfmri_app.eeg.resampling import SFREQ

_ALIGN_S = 0.04
_MOST_COMPONENTS = 8
_LOCKED_COMPONENT = 0.05


def remove_pulse_template(data: Floats, beats: Ints, n_beats: int) -> None:
    """Subtract the mean of the `n_beats` nearest beats."""
    window = cycle_window(data, beats)
    shares = overlap_shares(beats, window)
    for row in range(len(data)):
        channel = data[row : row + 1]
        means = moving_average(cut_beats(channel, beats, window), np.arange(len(beats)), n_beats)
        subtract_beats(channel, beats, window, means * shares)


def remove_pulse_obs(data: Floats, beats: Ints, components: int) -> None:
    """Fit the mean beat and its principal components to each beat, with MNE's PCA-OBS."""
    window = cycle_window(data, beats)
    # MNE centres its window on the times it is given.
    centres = beats + window.offset + window.length // 2
    centres = centres[(centres > 0) & (centres < data.shape[1] - 1)]
    info = mne.create_info(["channel"], SFREQ, "eeg")
    for channel in data:
        raw = mne.io.RawArray(channel[None].astype(float), info, verbose="ERROR")
        mne.preprocessing.apply_pca_obs(
            raw,
            ["channel"],
            qrs_times=centres / SFREQ,
            n_components=components,
            copy=False,
            verbose="ERROR",
        )
        channel[:] = raw.get_data()[0]


def remove_pulse_adaptive_obs(data: Floats, beats: Ints) -> None:
    """An optimal basis on beats aligned by their artifact.

    Each channel keeps the components before the largest drop in explained variance.
    """
    window = cycle_window(data, beats)
    beats = _aligned_to_artifact(data, beats, window)
    shares = overlap_shares(beats, window)
    for row in range(len(data)):
        channel = data[row : row + 1]
        epochs = cut_beats(channel, beats, window)[:, 0]
        centred = epochs - epochs.mean(axis=0)
        variances, axes = np.linalg.eigh(centred.T @ centred)
        leading = np.maximum(variances[::-1][: _MOST_COMPONENTS + 1], 1e-30)
        basis = axes[:, ::-1][:, : int((leading[:-1] / leading[1:]).argmax()) + 1]
        fitted = epochs.mean(axis=0) + centred @ basis @ basis.T
        subtract_beats(channel, beats, window, fitted[:, None] * shares)


def remove_pulse_ica_template(data: Floats, beats: Ints, n_beats: int, seed: int) -> None:
    """Subtract the moving mean within beat-locked components only (Abreu et al., 2020)."""
    components = decompose(data, np.ones(data.shape[1], bool), len(data), seed)
    sources = components.unmixing @ data
    locked = locked_shares(sources, beats) > _LOCKED_COMPONENT
    if locked.any():
        cleaned = sources[locked]
        remove_pulse_template(cleaned, beats, n_beats)
        data -= components.mixing[:, locked] @ (sources[locked] - cleaned)


def _aligned_to_artifact(data: Floats, beats: Ints, window: BeatWindow) -> Ints:
    reach = round(_ALIGN_S * SFREQ)
    template = mean_beat(data, beats, window)
    wider = BeatWindow(window.offset - reach, window.length + 2 * reach)
    delays = []
    for beat in beats:
        epoch = cut_beats(data, np.array([beat]), wider)[0]
        shifted = np.lib.stride_tricks.sliding_window_view(epoch, window.length, axis=1)
        delays.append(np.einsum("cdt,ct->d", shifted, template).argmax() - reach)
    return np.asarray(beats + delays)
