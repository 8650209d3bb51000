"""An EEG recording, with the right name, type and position for each channel."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import mne

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.channels import LOOP, channel_kind, name_key, read_channels, tidy_name
from eegfmri_app.bids.formats import open_raw
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.positions import Layout, find_layout, standard_spelling
from eegfmri_app.bids.records import EegFiles
from eegfmri_app.errors import DataError

_CHUNK_VALUES = 2**22  # of all channels together, since MNE may convert them all to read a few


@dataclass(frozen=True)
class Recording:
    raw: Any
    """`mne.io.Raw`, not loaded. Every `eeg` channel has a position in the head frame, the bad
    ones of `channels.tsv` are in `info["bads"]`, and the annotations are the file's own markers."""
    line_hz: float | None
    loops: tuple[str, ...]
    """The carbon wire loops, whose type is `misc`."""
    positions_measured: bool
    notes: tuple[str, ...] = ()
    """What was corrected or left out, for the report."""

    @property
    def sfreq_hz(self) -> float:
        return float(self.raw.info["sfreq"])

    @property
    def duration_s(self) -> float:
        return float(self.raw.n_times) / self.sfreq_hz

    def chunks(self, picks: Sequence[int], multiple: int = 1) -> Iterator[Floats]:
        """The whole recording as successive (picks, samples), each a `multiple` of samples long."""
        size = max(1, _CHUNK_VALUES // len(self.raw.ch_names) // multiple) * multiple
        for start in range(0, self.raw.n_times, size):
            stop = min(start + size, self.raw.n_times)
            yield self.raw.get_data(list(picks), start, stop, verbose="ERROR")


def open_recording(eeg: EegFiles) -> Recording:
    rows = read_channels(eeg.channels)
    raw = open_raw(eeg.path, rows)
    written = list(raw.ch_names)
    names = _unique([standard_spelling(name) or tidy_name(name) for name in written], written)
    listed = [rows.get(name_key(name)) for name in written]
    kinds = {
        name: channel_kind(name, row, in_file, standard_spelling(name) is not None)
        for name, row, in_file in zip(names, listed, raw.get_channel_types(), strict=True)
    }
    notes = [
        f"{name} is typed {row.kind.upper()}, and was taken as {kinds[name].upper()} by its name."
        for name, row in zip(names, listed, strict=True)
        if row and row.kind and row.kind != kinds[name]
    ]
    if rows and (unlisted := [n for n, row in zip(written, listed, strict=True) if row is None]):
        notes.append(f"channels.tsv has no row for {_some(unlisted)}; names gave their types.")
    electrodes = [name for name, kind in kinds.items() if kind == "eeg"]
    layout = find_layout(electrodes, eeg.electrodes, eeg.coordsystem)
    unplaced = [name for name in electrodes if name.casefold() not in layout.points]
    if len(electrodes) - len(unplaced) < max(2, len(unplaced)):
        raise DataError(
            f"{eeg.path} has {len(electrodes) - len(unplaced)} EEG channels with a known position; "
            f"the others are {_some(unplaced or [n for n in names if n not in electrodes])}. Use "
            "10-05 or EGI names, give an electrodes.tsv, or mend the types in channels.tsv."
        )
    if unplaced:
        notes.append(f"No position is known for {_some(unplaced)}: not used as EEG.")
    kinds |= dict.fromkeys(unplaced, "misc")

    with mne.use_log_level("ERROR"):
        raw.set_montage(None)
        raw.rename_channels(dict(zip(written, names, strict=True)))
        types = {name: "misc" if kind == LOOP else kind for name, kind in kinds.items()}
        raw.set_channel_types(types, on_unit_change="ignore")
        raw.set_montage(_montage(layout, [name for name in electrodes if name not in unplaced]))
    raw.info["bads"] = [name for name, row in zip(names, listed, strict=True) if row and row.bad]
    line_hz = as_number(eeg.metadata.get("PowerLineFrequency"))
    raw.info["line_freq"] = line_hz = line_hz if line_hz and 10 < line_hz < 1000 else None
    stated_hz = as_number(eeg.metadata.get("SamplingFrequency"))
    if stated_hz and abs(stated_hz / raw.info["sfreq"] - 1) > 1e-3:
        notes.append(
            f"The sidecar says {stated_hz:g} Hz; the file's {raw.info['sfreq']:g} is used."
        )
    loops = tuple(name for name, kind in kinds.items() if kind == LOOP)
    return Recording(raw, line_hz, loops, layout.measured, (*notes, *filter(None, [layout.note])))


def _unique(tidied: list[str], written: list[str]) -> list[str]:
    """Channels whose tidied names would clash keep those that they had."""
    uses = Counter(name.casefold() for name in tidied)
    return [
        new if uses[new.casefold()] == 1 else old for new, old in zip(tidied, written, strict=True)
    ]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


def _montage(layout: Layout, names: Sequence[str]) -> Any:
    positions = {name: layout.points[name.casefold()] for name in names}
    return mne.channels.make_dig_montage(positions, **layout.landmarks, coord_frame="head")
