"""The step that finds each BOLD volume's onset in the EEG."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from eegfmri_app.bids.events import find_events
from eegfmri_app.bids.markers import file_trains, is_break, table_trains, trigger_trains
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.recording import Recording, open_recording
from eegfmri_app.bids.records import BoldFiles, Pair
from eegfmri_app.eeg.volume_artifact import Envelope, artifact_envelope, bin_samples, find_scans
from eegfmri_app.eeg.volume_rules import BoldRun
from eegfmri_app.eeg.volumes import Evidence, align_volumes
from eegfmri_app.errors import DataError, MissingInputError
from eegfmri_app.report.timing import timing_section
from eegfmri_app.steps.records import VolumeTiming

_PROBES = 5  # channels that are read to see the gradient artifact


def time_volumes(pair: Pair, out_dir: Path) -> VolumeTiming:
    """Align the pair's clocks and save the report's section, which shows a refusal as well."""
    assert pair.bold is not None and pair.eeg is not None
    run = bold_run(pair.bold)
    recording = open_recording(pair.eeg)
    envelope = read_envelope(recording)
    evidence, notes, faults = _gather(pair, recording, envelope)
    try:
        alignment = align_volumes(evidence, run, pair.volume_marker, pair.volume_offset)
    except DataError as error:
        why = " ".join([str(error), *faults])
        section = timing_section(evidence, envelope, run, None, notes)
        section.attention.append(f"The volumes could not be placed. {why}")
        section.save(out_dir, pair.entities)
        raise DataError(f"{pair.eeg.path} with {pair.bold.path.name}: {why}") from error
    onsets_s, flags = alignment.onsets_s, [*alignment.flags, *faults]
    artifact_onsets_s = alignment.artifact_onsets_s
    if not evidence.scans and envelope.loud_between(onsets_s[0], onsets_s[-1]):
        artifact_onsets_s = onsets_s[(onsets_s >= 0) & (onsets_s < evidence.duration_s)]
        flags.append("The EEG is very noisy during the scan, but not in step with the TR.")
    timing = VolumeTiming(
        onsets_s=onsets_s,
        artifact=artifact_onsets_s.size > 0,
        marker=alignment.train.label if alignment.train else None,
        markers=alignment.train.onsets_s.size if alignment.train else 0,
        rule=alignment.rule,
        artifact_onsets_s=artifact_onsets_s,
    )
    with suppress(DataError, MissingInputError):  # raised again by the step that needs the events
        events = find_events(pair, timing)
        flags += events.flags
        notes.append(events.rule)
    section = timing_section(evidence, envelope, run, alignment, notes)
    section.attention += flags
    section.save(out_dir, pair.entities)
    return replace(timing, flags=tuple(flags))


def check_scanner_off(pair: Pair) -> None:
    """Refuse an EEG without BOLD that was recorded while scanning: it could not be cleaned."""
    assert pair.eeg is not None
    recording = open_recording(pair.eeg)
    if read_envelope(recording).loud_between(0, recording.duration_s):
        raise DataError(
            f"{pair.eeg.path} has no BOLD run, but seems to hold a gradient artifact. Name its "
            "BOLD run in a --pairs file, or exclude it there."
        )


def bold_run(bold: BoldFiles) -> BoldRun:
    if bold.volumes is None:
        raise MissingInputError(f"{bold.path} has no content, so its volumes cannot be counted.")
    scanner, user = (
        as_number(bold.echoes[0].metadata.get(f"NumberOfVolumesDiscardedBy{who}"))
        for who in ("Scanner", "User")
    )
    # Converters write 0 for dummies that they know nothing of.
    return BoldRun(bold.tr_s, bold.volumes, int(scanner) if scanner else None, int(user or 0))


def read_envelope(recording: Recording) -> Envelope:
    """The artifact's envelope, from a few neighbours in the file, which are quickest to read."""
    info = recording.raw.info
    picks = max(
        mne.pick_types(info, eeg=True), mne.pick_types(info, eeg=True, exclude=())[:1], key=len
    )
    runs = np.split(picks, np.flatnonzero(np.diff(picks) > 1) + 1)
    longest = max(runs, key=len) if max(map(len, runs)) >= _PROBES else picks
    probes = longest[max(0, (longest.size - _PROBES) // 2) :][:_PROBES]
    chunks = recording.chunks(probes.tolist(), bin_samples(recording.sfreq_hz))
    return artifact_envelope(chunks, recording.sfreq_hz)


def _gather(
    pair: Pair, recording: Recording, envelope: Envelope
) -> tuple[Evidence, list[str], list[str]]:
    """The evidence, notes on how it was read, and what could not be read."""
    assert pair.bold is not None
    notes, faults = list(recording.notes), []
    try:
        listed, ticks_hz = table_trains(pair)
    except DataError as error:
        listed, ticks_hz, faults = [], 1.0, [str(error)]
    if ticks_hz != 1:
        notes.append(f"The onsets in events.tsv were read as samples at {ticks_hz:g} Hz.")
    trains = file_trains(recording) + trigger_trains(recording) + listed
    evidence = Evidence(
        trains=[train for train in trains if not is_break(train)],
        scans=find_scans(envelope, pair.bold.tr_s),
        sfreq_hz=recording.sfreq_hz,
        duration_s=recording.duration_s,
        breaks_s=sorted(t for train in filter(is_break, trains) for t in train.onsets_s),
    )
    return evidence, notes, faults
