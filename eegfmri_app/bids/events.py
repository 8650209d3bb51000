"""A run's task events on the BOLD clock, whichever clock and table they were written in."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.documents import read_json
from eegfmri_app.bids.markers import EventTable, file_trains, is_break, read_event_table
from eegfmri_app.bids.recording import open_recording
from eegfmri_app.bids.records import Pair
from eegfmri_app.eeg.volume_markers import MarkerTrain, find_chains, squeeze
from eegfmri_app.errors import DataError, MissingInputError

logger = logging.getLogger(__name__)

_LABEL_COLUMNS = ("trial_type", "value", "category", "condition", "event_type", "type", "label")
_MARKER_TYPES = ("stimulus", "response", "comment")  # BrainVision's, which say little alone
_TECHNICAL_LABEL = re.compile(r"BAD[_ ].*|Bad Interval.*|Pulse Artifact.*")
_TECHNICAL_CODE = re.compile(r"(artifact|artefact|ttl|ecg|qrs|unused)\b", re.IGNORECASE)
_SAME_S = 0.05


class _Timing(Protocol):
    @property
    def onsets_s(self) -> Floats: ...
    @property
    def marker(self) -> str | None: ...


@dataclass(frozen=True)
class Events:
    table: pd.DataFrame | None
    """`onset`, `duration` and `trial_type`, in seconds; None for a run with no task events."""
    rule: str
    """Which table and clock were used, and why."""
    flags: tuple[str, ...] = ()
    """What was assumed or left out."""


def find_events(pair: Pair, timing: _Timing | None) -> Events:
    """The events of `func/`, else those of `eeg/`, less the scanner's and amplifier's markers.

    Onsets count from the first BOLD volume, or from the start of a recording without BOLD.
    """
    tr_s = pair.bold.tr_s if pair.bold else None
    in_func = read_event_table(pair.bold.events, tr_s) if pair.bold else None
    in_eeg = read_event_table(pair.eeg.events, tr_s) if pair.eeg else None
    marker = timing.marker if timing else None
    for events in filter(None, (in_func, in_eeg)):
        if (task := task_rows(events, pair, marker)).any():
            break
    else:
        return Events(None, "The run has no task events.")
    onsets_s = events.onsets_s[task]
    rule, assumed = f"Events are from {events.table.path.name}", False
    if timing is not None and tr_s is not None:
        on_eeg, why, assumed = _clock(events, task, in_func, in_eeg, pair, timing)
        rule += f", on the {'EEG' if on_eeg else 'BOLD'} clock: {why}"
        if on_eeg:
            pace = tr_s * (timing.onsets_s.size - 1) / np.ptp(timing.onsets_s)
            onsets_s = (onsets_s - timing.onsets_s[0]) * pace
        _check_range(events, onsets_s, timing.onsets_s.size * tr_s)
    durations_s = np.nan_to_num(events.table.numbers("duration")[task])
    if (durations_s < 0).any():
        row = int(np.flatnonzero(task)[np.argmin(durations_s)])
        raise events.table.error(row, "the duration is negative. Write seconds, 0 or n/a.")
    columns = {
        "onset": onsets_s,
        "duration": durations_s / events.ticks_hz,
        "trial_type": np.array(_labels(events), object)[task],
    }
    table = pd.DataFrame(columns).sort_values("onset", kind="stable", ignore_index=True)
    flags = [f"{rule}. If not, set events_clock in a --pairs file."] * assumed
    return Events(table, f"{rule}.", (*flags, *_oddities(events, set(table.trial_type))))


def _oddities(events: EventTable, trial_types: set[str]) -> Iterator[str]:
    name = events.table.path.name
    if "duration" not in events.table.columns:
        yield f"{name} has no column duration, so every event counts as instantaneous."
    for lack, rows in (
        ("an onset", np.isnan(events.onsets_s)),
        ("a trial type", np.array([not label for label in _labels(events)])),
    ):
        if rows.any():
            line = events.table.lines[int(np.argmax(rows))]
            yield f"{name}: {rows.sum()} rows without {lack} are no events (line {line} is one)."
    # Not merged, since in some tasks the case of a letter is the condition.
    first_spelling: dict[str, str] = {}
    for label in sorted(trial_types):
        other = first_spelling.setdefault(squeeze(label).rstrip("."), label)
        if other != label:
            yield f"{name}: {other!r} and {label!r} count as two trial types. Is one misspelt?"


def _labels(events: EventTable) -> list[str]:
    """Each row's trial type; empty where other rows have one and it has none."""
    names = {name.casefold(): name for name in events.table.columns}
    columns = [events.table.text(names[name]) for name in _LABEL_COLUMNS if name in names]
    labels = next((column for column in columns if any(column)), None)
    if labels is None:
        return ["event"] * len(events.table.lines)
    values = events.table.text("value")
    return [_with_code(label or "", value) for label, value in zip(labels, values, strict=True)]


def _with_code(label: str, value: str | None) -> str:
    coded = label.casefold() in _MARKER_TYPES and re.fullmatch(r"[SR] *\d+", value or "")
    return f"{label}/{value}" if coded else label


def task_rows(events: EventTable, pair: Pair, marker: str | None) -> Bools:
    """(rows,) False for volume markers, their echoes, heartbeats and the recording's own notes."""
    meanings = _meanings(pair)

    def is_task(label: str) -> bool:
        coded = label.isdecimal() and _TECHNICAL_CODE.match(meanings.get(label, ""))
        return bool(label) and not (coded or _TECHNICAL_LABEL.fullmatch(label))

    task = np.isfinite(events.onsets_s) & np.array([*map(is_task, _labels(events))], bool)
    beside_eeg = events.table.path.parent.name == "eeg"
    for column, train in events.trains_by_column():
        # `boundary` is EEGLAB's mark of a cut, but also a trial type in studies of memory.
        cut = is_break(train) and (beside_eeg or train.name != "boundary")
        if cut or train.from_amplifier or _is_scanner(train, pair, marker):
            task &= np.array(events.table.columns[column], object) != train.name
    return task


def _is_scanner(train: MarkerTrain, pair: Pair, marker: str | None) -> bool:
    if squeeze(train.name) in ("scanner", "scanstart", "r128", "response/r128"):
        return True
    if pair.bold is None or not (train.scanner_rank or (marker and train.is_called(marker))):
        return False
    return bool(find_chains(train, pair.bold.tr_s, 1000.0))


def _meanings(pair: Pair) -> dict[str, str]:
    """What `events.json` says that each code means, under `Levels` or at its top."""
    if pair.eeg is None or pair.eeg.events_sidecar is None:
        return {}
    try:
        content = read_json(pair.eeg.events_sidecar, vital=())
    except (DataError, MissingInputError) as error:
        logger.warning("%s Going on without it.", error)
        return {}
    described = {key: value for key, value in content.items() if isinstance(value, dict)}
    meanings = {key: str(value.get("LongName", "")) for key, value in described.items()}
    for value in described.values():
        if isinstance(levels := value.get("Levels"), dict):
            meanings |= {code: str(text) for code, text in levels.items()}
    return meanings


def _share(times_s: Floats, among_s: Floats) -> float:
    """The fraction of `times_s` that coincide with any of `among_s`."""
    if times_s.size == 0 or among_s.size == 0:
        return 0.0
    ordered = np.sort(among_s)
    near = np.searchsorted(ordered, times_s + _SAME_S) > np.searchsorted(ordered, times_s - _SAME_S)
    return float(near.mean())


def _clock(
    events: EventTable,
    task: Bools,
    in_func: EventTable | None,
    in_eeg: EventTable | None,
    pair: Pair,
    timing: _Timing,
) -> tuple[bool, str, bool]:
    """Whether the table is on the EEG's clock, why, and whether that is only assumed."""
    assert pair.bold is not None and pair.eeg is not None
    if pair.events_clock is not None:
        return pair.events_clock == "eeg", "the pairs file says so", False
    first_s, tr_s = float(timing.onsets_s[0]), pair.bold.tr_s
    for train in events.trains():
        if _is_scanner(train, pair, timing.marker) and train.onsets_s.size >= 3:
            if abs(train.onsets_s[0]) < _SAME_S < abs(first_s) and events is in_func:
                return False, "its volume markers start at 0 s", False
            if (
                _share(train.onsets_s, timing.onsets_s) * train.onsets_s.size
                >= min(timing.onsets_s.size, train.onsets_s.size) / 2
            ):
                return True, "it holds the EEG's volume markers", False
    if events is not in_func:
        return True, "it lies beside the EEG", False
    if not events.table.path.name.startswith("sub-"):
        return False, "all subjects share it", False
    onsets_s = events.onsets_s[task]
    copied = in_eeg is not None and _share(onsets_s, in_eeg.onsets_s) == 1
    if not copied or abs(first_s) < _SAME_S:
        return False, "it belongs to the BOLD run", False
    trains = [t for t in file_trains(open_recording(pair.eeg)) if not t.from_amplifier]
    marks_s = [t.onsets_s for t in trains if not _is_scanner(t, pair, timing.marker)]
    as_eeg, as_bold = (_share(onsets_s + s, np.concatenate([[], *marks_s])) for s in (0, first_s))
    if abs(as_eeg - as_bold) > 0.3:
        return as_eeg > as_bold, "that fits the stimulus markers in the recording", False
    end_s = timing.onsets_s.size * tr_s
    fits_eeg, fits_bold = (
        bool(onsets_s.min() >= s - tr_s and onsets_s.max() <= s + end_s) for s in (first_s, 0)
    )
    if fits_eeg != fits_bold:
        return fits_eeg, "only then do all events fall within the scan", False
    if pair.bold.events == pair.eeg.events:
        return False, "EEG and BOLD inherit the same table", True
    return True, "func/ and eeg/ hold the same onsets, which is usually a copy from eeg/", True


def _check_range(events: EventTable, onsets_s: Floats, end_s: float) -> None:
    """A scan may stop before its task does, but not a hundred times sooner."""
    if onsets_s.min() > end_s or np.median(onsets_s) > 100 * end_s:
        raise DataError(
            f"{events.table.path} has onsets from {onsets_s.min():g} to {onsets_s.max():g}, but "
            f"the scan lasts {end_s:g} s. Write them in seconds from the first volume."
        )
