"""A recording at the working rate, with its channels sorted by what they are for."""

from dataclasses import dataclass

import mne
import numpy as np

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.eeg.resampling import SFREQ, read_resampled
from eegfmri_app.errors import DataError
from eegfmri_app.settings.eeg import ChannelSettings

FEWEST_CHANNELS = 4
_SHORTEST_S = 10.0
_KINDS = ("eeg", "eog", "ecg", "loop", "resp")


@dataclass(frozen=True)
class Signals:
    data: Floats
    """(channels, samples) volts: EEG, EOG, ECG, wire loops, breathing. Cleaned in place."""
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    info: mne.Info
    """Of the EEG channels alone."""
    lost: Bools
    """(EEG channels, samples) saturated, or missing from the file."""
    lowpass_hz: float
    left_out: tuple[str, ...]
    """Electrodes that the settings exclude."""

    def rows(self, first: str, last: str | None = None) -> Floats:
        """A view of the channels of the kinds from `first` to `last`."""
        order = [_KINDS.index(kind) for kind in self.kinds]
        bounds = np.searchsorted(order, [_KINDS.index(first), _KINDS.index(last or first) + 1])
        return self.data[bounds[0] : bounds[1]]


def read_signals(raw: mne.io.BaseRaw, loops: tuple[str, ...], settings: ChannelSettings) -> Signals:
    """Read what cleaning needs of `raw`, whose EEG channels have positions in the head frame."""
    names = raw.ch_names
    types = zip(names, raw.get_channel_types(), strict=True)
    kinds = ["loop" if name in loops else kind for name, kind in types]
    unwanted = {name.casefold() for name in settings.exclude}
    low = electrode_positions(raw.info)[:, 2] * 1000 < settings.lowest_mm
    left_out = [
        index
        for index, kind in enumerate(kinds)
        if kind == "eeg" and (low[index] or names[index].casefold() in unwanted)
    ]
    picks = [
        index
        for wanted in _KINDS
        for index, kind in enumerate(kinds)
        if kind == wanted and index not in left_out
    ]
    n_eeg = kinds.count("eeg") - len(left_out)
    if n_eeg < FEWEST_CHANNELS:
        raise DataError(
            f"{n_eeg} EEG channels are left after excluding {len(left_out)}, and cleaning needs "
            f"{FEWEST_CHANNELS}. Check channels.tsv, and the settings in [eeg.channels]."
        )
    if raw.times[-1] < _SHORTEST_S:
        raise DataError(
            f"the recording lasts {raw.times[-1]:.1f} s, and cleaning needs {_SHORTEST_S:.0f} s. "
            "Check that the file is complete, or leave the run out."
        )
    resampled = read_resampled(raw, np.array(picks))
    info = mne.create_info([names[index] for index in picks[:n_eeg]], SFREQ, "eeg")
    info.set_montage(raw.get_montage(), verbose="ERROR")
    info["bads"] = [name for name in raw.info["bads"] if name in info.ch_names]
    return Signals(
        data=resampled.data,
        names=tuple(names[index] for index in picks),
        kinds=tuple(kinds[index] for index in picks),
        info=info,
        lost=resampled.lost[:n_eeg],
        lowpass_hz=resampled.lowpass_hz,
        left_out=tuple(names[index] for index in left_out),
    )
