"""Every marker that a recording has: in its file, on a trigger channel, or in `events.tsv`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.recording import Recording
from eegfmri_app.bids.records import Pair
from eegfmri_app.bids.tables import Table, read_cells
from eegfmri_app.eeg.volume_markers import MarkerTrain, find_chains, squeeze

_COLUMNS = ("duration", "trial_type", "value", "sample")
_NOT_LABELS = ("onset", "duration", "sample", "response_time", "channel", "stim_file")
_BREAK = re.compile(r"newsegment.*|(.*/|bad|edge)?boundary/?|badacqskip")
_MOST_LABELS = 1000  # a column with more holds measurements
_MOST_CODES = 256  # a trigger channel with more values is analogue
_CLOCKS_HZ = (
    *(200, 250, 256, 500, 512, 1000, 1024, 2000, 2048, 2500, 4096, 5000),
    *(1e4, 2e4, 25e3, 1e6),
)


@dataclass(frozen=True)
class EventTable:
    table: Table
    onsets_s: Floats  # (rows,) NaN where a row has none
    ticks_hz: float = 1.0  # what the written onsets were divided by

    def trains(self) -> list[MarkerTrain]:
        return [train for _, train in self.trains_by_column()]

    def trains_by_column(self) -> list[tuple[str, MarkerTrain]]:
        """One train for each value of each column that could hold labels."""
        known = np.isfinite(self.onsets_s)
        found = []
        for column in self.table.columns:
            cells = self.table.text(column)
            if column.casefold() not in _NOT_LABELS and len(set(cells)) <= _MOST_LABELS:
                names = [cell or "" for cell, ok in zip(cells, known, strict=True) if ok]
                source = f"column {column} of events.tsv"
                trains = group_markers(names, self.onsets_s[known], source, in_recording=False)
                found += [(column, train) for train in trains]
        # A column that never changes labels nothing, unless no column does.
        return [entry for entry in found if entry[1].onsets_s.size < known.sum()] or found


def group_markers(
    names: Sequence[str], onsets_s: Floats, source: str, in_recording: bool = True
) -> list[MarkerTrain]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(str(name), []).append(row)
    return [
        MarkerTrain(name, source, np.sort(onsets_s[found]), in_recording)
        for name, found in rows.items()
        if name.strip("/ ")
    ]


def is_break(train: MarkerTrain) -> bool:
    """Whether the markers say that the recording was paused, or a piece was cut out."""
    return bool(_BREAK.fullmatch(squeeze(train.name)))


def file_trains(recording: Recording) -> list[MarkerTrain]:
    notes = recording.raw.annotations
    return group_markers(notes.description, notes.onset - recording.raw.first_time, "the recording")


def trigger_trains(recording: Recording) -> list[MarkerTrain]:
    """The pulses of each trigger channel, by code; and by bit, since codes add up."""
    trains = []
    for pick in mne.pick_types(recording.raw.info, stim=True, exclude=()):
        name = recording.raw.ch_names[pick]
        samples, values = _changes(recording, int(pick))
        times_s, source = samples / recording.sfreq_hz, f"channel {name}"
        codes = np.unique(values)
        if codes.size > _MOST_CODES or not np.allclose(codes, codes.round()):
            low, high = codes[0], codes[-1]
            rising = np.flatnonzero(np.diff((values > (low + high) / 2).astype(int)) > 0) + 1
            trains.append(MarkerTrain(name, source, times_s[rising]))
            continue
        whole = values.round().astype(int)
        if name.casefold() == "status":
            whole &= 0xFFFF  # BioSemi keeps the amplifier's state in the higher bits
        changed = np.flatnonzero((np.diff(whole) != 0) & (whole[1:] != 0)) + 1
        found = group_markers(
            [f"{name}/{code}" for code in whole[changed]], times_s[changed], source
        )
        by_name = {train.name: train for train in found}
        for bit in 1 << np.arange(16):
            rising = np.flatnonzero(np.diff(whole & bit) > 0) + 1
            alone = by_name.get(f"{name}/{bit}")
            if alone and alone.onsets_s.size > rising.size / 2:
                by_name[alone.name] = replace(alone, onsets_s=times_s[rising])
        trains += by_name.values()
    return [train for train in trains if train.onsets_s.size]


def _changes(recording: Recording, pick: int) -> tuple[Floats, Floats]:
    """The samples at which a channel takes a new value, from the first, and those values."""
    samples, values, start, last = [], [], 0, np.nan
    for (chunk,) in recording.chunks([pick]):
        new = np.flatnonzero(np.diff(chunk, prepend=last) != 0)
        samples.append(start + new)
        values.append(chunk[new])
        start, last = start + chunk.size, chunk[-1]
    found = np.nan_to_num(np.concatenate(values))
    # Exporters that know only voltages store the codes as microvolts.
    in_microvolts = np.abs(found).max() < 0.1 and np.allclose(
        found * 1e6, np.round(found * 1e6), atol=0.01
    )
    return np.concatenate(samples), np.round(found * 1e6) if in_microvolts else found


def read_event_table(path: Path | None, tr_s: float | None) -> EventTable | None:
    """An `events.tsv` with its onsets in seconds, also where they were written in samples."""
    if path is None or (path.exists() and path.stat().st_size == 0):
        return None
    table = read_cells(path, ("onset",), _COLUMNS)
    events = EventTable(table, table.numbers("onset"))
    ticks_hz = _ticks_per_second(events, tr_s) if tr_s else 1.0
    return EventTable(table, events.onsets_s / ticks_hz, ticks_hz)


def table_trains(pair: Pair) -> tuple[list[MarkerTrain], float]:
    """The markers in the EEG's `events.tsv`, and the rate in whose samples they were written."""
    assert pair.bold is not None and pair.eeg is not None
    # A table that the BOLD run inherits as well is on the scanner's clock, for all that is known.
    if pair.eeg.events == pair.bold.events and pair.events_clock != "eeg":
        return [], 1.0
    events = read_event_table(pair.eeg.events, pair.bold.tr_s)
    return (events.trains(), events.ticks_hz) if events else ([], 1.0)


def _ticks_per_second(events: EventTable, tr_s: float) -> float:
    """The clock on which the table's most frequent regular marker comes once in each TR."""
    onsets = events.onsets_s[np.isfinite(events.onsets_s)]
    if onsets.size == 0 or np.ptp(onsets) < 4 * tr_s * min(_CLOCKS_HZ):
        return 1.0
    trains = [train for train in events.trains() if not train.from_amplifier]
    for train in sorted(trains, key=lambda t: (-t.scanner_rank, -t.onsets_s.size))[:10]:
        if train.onsets_s.size >= 5:
            rate_hz = float(np.median(np.diff(train.onsets_s))) / tr_s
            clock_hz = min(_CLOCKS_HZ, key=lambda hz: abs(rate_hz / hz - 1))
            in_seconds = replace(train, onsets_s=train.onsets_s / clock_hz)
            if abs(rate_hz / clock_hz - 1) < 0.005 and find_chains(in_seconds, tr_s, clock_hz):
                return float(clock_hz)
    return 1.0
