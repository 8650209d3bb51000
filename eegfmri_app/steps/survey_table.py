"""`sub-X_runs.tsv`, which says what became of each run, and the proposed pairs file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import pandas as pd

from eegfmri_app.bids.dataset import PROPOSED_PAIRS
from eegfmri_app.bids.outputs.runs import RUNS
from eegfmri_app.bids.records import Pair, Subject
from eegfmri_app.bids.tables import read_cells
from eegfmri_app.bids.writing import read_written_table, write_table
from eegfmri_app.errors import DataError
from eegfmri_app.steps.records import VolumeTiming

STATUSES = {
    "done": "Processed.",
    "failed": "Processing stopped, for the reason given.",
    "ready": "A dry run found nothing that would stop it.",
    "unpaired": "A BOLD run without EEG, or an EEG without BOLD.",
    "ambiguous": "The names do not settle its partner; give a pairs file.",
    "missing": "A file that it needs has no content.",
    "refused": "A file that it needs cannot be used.",
    "excluded": "Left out by the pairs file.",
}
_FINISHED = ("done", "failed")
_SIDECAR = {
    "bold": {"Description": "The BOLD run (its first echo), from the dataset's root."},
    "eeg": {"Description": "The EEG recording, from the dataset's root."},
    "volume_marker": {"Description": "The marker that gives the volumes' onsets."},
    "markers": {"Description": "How many markers have that name."},
    "volumes": {"Description": "How many volumes the BOLD run has."},
    "status": {"Description": "What became of the run.", "Levels": STATUSES},
    "reason": {"Description": "Why, or what needs attention."},
}


@dataclass(frozen=True)
class RunRow:
    bold: str | None
    eeg: str | None
    volume_marker: str | None
    markers: int | None
    volumes: int | None
    status: str
    reason: str | None


def from_root(path: Path, bids_dir: Path) -> str:
    return path.relative_to(bids_dir.absolute()).as_posix()


def status_before_running(pair: Pair) -> str:
    if pair.problem is not None:
        return "ambiguous" if pair.in_doubt else "missing" if pair.missing else "refused"
    return "ready" if pair.bold and pair.eeg else "unpaired"


def run_row(
    bids_dir: Path,
    pair: Pair,
    status: str | None = None,
    reasons: Sequence[str] = (),
    timing: VolumeTiming | None = None,
) -> RunRow:
    """The pair's row. Its own note and problem come before `reasons`, and need not be repeated."""
    said = dict.fromkeys(filter(None, [pair.note, pair.problem, *reasons]))
    return RunRow(
        bold=from_root(pair.bold.path, bids_dir) if pair.bold else None,
        eeg=from_root(pair.eeg.path, bids_dir) if pair.eeg else None,
        volume_marker=timing.marker if timing else None,
        markers=timing.markers if timing else None,
        volumes=pair.bold.volumes if pair.bold else None,
        status=status or status_before_running(pair),
        reason=" ".join(said).replace(f"{bids_dir.absolute()}/", "") or None,
    )


def read_runs(out_dir: Path, label: str) -> list[RunRow]:
    """The rows that an earlier command wrote; none if the table is absent or was mangled."""
    names = tuple(field.name for field in fields(RunRow))
    try:
        table = read_written_table(RUNS.path(out_dir, {"sub": label}), names)[list(names)]
        for count in ("markers", "volumes"):
            table[count] = pd.to_numeric(table[count]).astype("Int64")
    except (OSError, KeyError, ValueError, TypeError):
        return []
    return [RunRow(*row) for row in table.astype(object).where(table.notna(), None).to_numpy()]


def write_runs(
    bids_dir: Path, out_dir: Path, subject: Subject, rows: Sequence[RunRow], dry_run: bool = False
) -> Path:
    """Add the excluded runs, and merge with the rows of earlier commands on other selections."""
    rows = [*rows, *(run_row(bids_dir, pair, "excluded") for pair in subject.excluded)]
    earlier = read_runs(out_dir, subject.label)
    if dry_run:
        # A failure is forgotten once the run is paired anew; a result on disk never is.
        current = {(row.bold, row.eeg) for row in rows}
        finished = [row for row in earlier if row.status in _FINISHED]
        kept = [r for r in finished if r.status == "done" or (r.bold, r.eeg) in current]
        rows = _without(rows, kept)
    merged = sorted(
        [*_without(earlier, rows), *rows], key=lambda r: (not r.bold, r.bold or "", r.eeg or "")
    )
    table = pd.DataFrame(map(asdict, merged), columns=list(_SIDECAR))
    table = table.astype({"markers": "Int64", "volumes": "Int64"})
    return write_table(RUNS.path(out_dir, {"sub": subject.label}), table, _SIDECAR)


def _without(rows: Sequence[RunRow], others: Sequence[RunRow]) -> list[RunRow]:
    """The rows that share no file with any of the others."""
    files = {path for row in others for path in (row.bold, row.eeg) if path}
    return [row for row in rows if not files & {row.bold, row.eeg}]


def write_proposed_pairs(bids_dir: Path, out_dir: Path, subjects: Sequence[Subject]) -> Path | None:
    """The likeliest partner of each BOLD run that is in doubt; None where none is.

    Rows that are already in the file stay as they are, since the user may have edited them.
    """
    rows = [
        {
            "bold": from_root(pair.bold.path, bids_dir),
            "eeg": from_root(pair.proposed_eeg, bids_dir) if pair.proposed_eeg else None,
        }
        for subject in subjects
        for pair in subject.pairs
        if pair.bold and pair.in_doubt
    ]
    if not rows:
        return None
    path, table = out_dir / PROPOSED_PAIRS, pd.DataFrame(rows)
    if path.exists():
        try:
            earlier = pd.DataFrame(read_cells(path, ("bold", "eeg")).columns)
        except DataError:
            return path  # half edited; --pairs will say what is wrong with it
        table = table[~table.bold.isin(earlier.bold)]
        if table.empty:
            return path
        table = pd.concat([earlier, table])
    return write_table(path, table, None)
