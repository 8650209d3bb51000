"""The dry run: what headers and tables say of each run, without reading any signal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eegfmri_app.bids import brainvision
from eegfmri_app.bids.channels import read_channels
from eegfmri_app.bids.events import task_rows
from eegfmri_app.bids.formats import edf_markers
from eegfmri_app.bids.markers import file_trains, group_markers, read_event_table, table_trains
from eegfmri_app.bids.recording import open_recording
from eegfmri_app.bids.records import EegFiles, Pair, Subject
from eegfmri_app.bids.text import has_content
from eegfmri_app.eeg.volume_markers import MarkerTrain, find_chains, likely_chains
from eegfmri_app.eeg.volumes import eligible_trains
from eegfmri_app.errors import DataError, MissingInputError
from eegfmri_app.steps.survey_table import (
    RunRow,
    from_root,
    run_row,
    write_proposed_pairs,
    write_runs,
)

_QUICK_EDF_BYTES = 2**25  # MNE reads all of an EDF file to collect its annotations
_UNKNOWN_RATE_HZ = 1000.0


@dataclass(frozen=True)
class RunSurvey:
    pair: Pair
    row: RunRow
    has_task: bool = False
    """Whether a table that is present holds task events."""


@dataclass(frozen=True)
class Survey:
    runs: dict[str, list[RunSurvey]]
    """By subject."""
    text: str
    """For the terminal."""


def dry_run(bids_dir: Path, out_dir: Path, subjects: Sequence[Subject]) -> Survey:
    """Write each subject's `runs.tsv` and any proposed pairs, and say what would be done."""
    runs = {s.label: [survey_pair(bids_dir, pair) for pair in s.pairs] for s in subjects}
    lines = []
    for subject in subjects:
        rows = [run.row for run in runs[subject.label]]
        write_runs(bids_dir, out_dir, subject, rows, dry_run=True)
        rows += [run_row(bids_dir, pair, "excluded") for pair in subject.excluded]
        lines += [f"sub-{subject.label}: {_anatomy(bids_dir, subject)}"]
        lines += [line for row in rows for line in _describe(row)]
    counts = Counter(run.row.status for found in runs.values() for run in found)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common()) or "none"
    lines += ["", f"Runs: {tally}. They are listed in {out_dir / 'sub-*' / 'sub-*_runs.tsv'}."]
    if proposal := write_proposed_pairs(bids_dir, out_dir, subjects):
        lines.append(f"Check the pairs proposed in {proposal}, then pass that file with --pairs.")
    return Survey(runs, "\n".join(lines))


def _anatomy(bids_dir: Path, subject: Subject) -> str:
    found = [from_root(image.path, bids_dir) for image in subject.t1w]
    found += [f"{from_root(path, bids_dir)} (no content)" for path in subject.missing_t1w]
    return f"T1w {', '.join(found)}" if found else "no T1w"


def _describe(row: RunRow) -> list[str]:
    files = " + ".join(Path(path).name for path in (row.bold, row.eeg) if path)
    facts = [f"{row.volumes} volumes"] * (row.volumes is not None)
    facts += [f"{row.markers} markers {row.volume_marker!r}"] * (row.volume_marker is not None)
    lines = [f"  {row.status:<10}{files}" + f" ({', '.join(facts)})" * bool(facts)]
    return lines + [f"{'':<12}{row.reason}"] * (row.reason is not None)


def survey_pair(bids_dir: Path, pair: Pair) -> RunSurvey:
    """The row that a dry run writes. A fault in a file is its reason, and is not raised."""
    if pair.problem and not pair.missing:
        return RunSurvey(pair, run_row(bids_dir, pair))
    try:
        trains, sfreq_hz = _peek(pair.eeg) if pair.eeg else (None, None)
        train, remark = _likely_marker(pair, trains, sfreq_hz or _UNKNOWN_RATE_HZ)
        has_task = _has_task(pair, train.label if train else None)
    except (DataError, MissingInputError) as error:
        return RunSurvey(pair, run_row(bids_dir, pair, "refused", [str(error)]))
    row = run_row(bids_dir, pair, reasons=[remark])
    if train is not None:
        row = replace(row, volume_marker=train.label, markers=train.onsets_s.size)
    elif trains is not None and pair.bold:
        row = replace(row, markers=0)
    return RunSurvey(pair, row, has_task)


def _peek(eeg: EegFiles) -> tuple[list[MarkerTrain] | None, float | None]:
    """The file's own markers and sampling rate, as far as they are here."""
    if eeg.channels and has_content(eeg.channels):
        read_channels(eeg.channels)
    if not has_content(eeg.path):
        return None, None
    extension = eeg.path.suffix.lower()
    if extension in (".edf", ".bdf") and eeg.path.stat().st_size > _QUICK_EDF_BYTES:
        return group_markers(*edf_markers(eeg.path), "the recording"), None
    needed = (*eeg.companions, eeg.channels, eeg.electrodes, eeg.coordsystem)
    if all(map(has_content, filter(None, needed))):
        recording = open_recording(eeg)
        return file_trains(recording), recording.sfreq_hz
    if extension == ".vhdr" and has_content(brainvision.marker_file(eeg.path)):
        header = brainvision.read_header(eeg.path)
        brainvision.check_header(header)
        names, onsets_s, _ = brainvision.read_markers(header)
        return group_markers(names, onsets_s, "the recording"), header.sfreq_hz
    return None, None


def _likely_marker(
    pair: Pair, own: list[MarkerTrain] | None, sfreq_hz: float
) -> tuple[MarkerTrain | None, str]:
    """The marker that the real run will most likely use, and what the user should know of it."""
    if pair.bold is None or pair.eeg is None:
        return None, ""
    tr_s, volumes = pair.bold.tr_s, pair.bold.volumes
    trains = [*(own or []), *([] if pair.eeg.events in pair.missing else table_trains(pair)[0])]
    try:
        trains = eligible_trains(trains, pair.volume_marker)
    except DataError as error:
        if own is not None:
            return None, f"Unless it is on a trigger channel: {error}"
        trains = []
    chains = [chain for train in trains for chain in find_chains(train, tr_s, sfreq_hz)]
    best_rank = max((chain.train.scanner_rank for chain in chains), default=0)
    exact = [c for c in chains if c.span == volumes and c.train.scanner_rank == best_rank]
    if found := likely_chains(exact or chains):
        spans = [piece.span for chain in found for piece in chain.pieces()]
        remark = ""
        if len(spans) > 1:
            remark = f"The markers come in stretches of {', '.join(map(str, spans[:6]))} volumes."
        elif volumes is not None and spans[0] != volumes:
            remark = f"The markers span {spans[0]} volumes; the artifact will have to decide."
        return found[0].train, remark
    for train in trains:
        if train.onsets_s.size == 1 and (pair.volume_marker or train.scanner_rank == 2):
            return train, "Only one volume is marked."
    if own is None:
        return None, "No file that is present holds volume markers."
    return None, (
        f"No marker comes every {tr_s:g} s, so a trigger channel or the gradient artifact will "
        "have to give the volumes."
    )


def _has_task(pair: Pair, marker: str | None) -> bool:
    tr_s = pair.bold.tr_s if pair.bold else None
    paths = [files.events for files in (pair.bold, pair.eeg) if files and files.events]
    tables = [read_event_table(path, tr_s) for path in paths if has_content(path)]
    return any(table and task_rows(table, pair, marker).any() for table in tables)
