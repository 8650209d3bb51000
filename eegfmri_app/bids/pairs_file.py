"""The pairs file, in which users settle what the data leave open."""

import logging
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from eegfmri_app.bids.index import Index, parse_name
from eegfmri_app.bids.limits import BOLD_VOLUMES
from eegfmri_app.bids.selection import nearest_name
from eegfmri_app.bids.tables import Table, read_cells
from eegfmri_app.errors import DataError, UsageError

logger = logging.getLogger(__name__)

IMAGE_EXTENSIONS = (".nii.gz", ".nii")
EEG_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")
_OPTIONAL = ("volume_marker", "volume_offset", "events_clock", "exclude")
_REMARKS = ("note", "notes", "comment", "comments", "markers", "volumes", "status", "reason")
_YES = {"true", "yes", "y", "1", "1.0", "x", "✓", "✔"}
_NO = {"false", "no", "n", "0", "0.0", "-"}
_NOTHING = {"-", "na", "none", "null", "nan"}


@dataclass(frozen=True)
class PairRow:
    bold: Path | None
    eeg: Path | None
    line: int = 0
    volume_marker: str | None = None
    volume_offset: int | None = None
    events_clock: str | None = None
    exclude: bool = False

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.bold, self.eeg) if path]


def read_pairs(path: Path | None, index: Index) -> list[PairRow]:
    """The rows, with their files found in the dataset. Any fault stops the whole command."""
    if path is None:
        return []
    try:
        table = read_cells(path, ("bold", "eeg"), _OPTIONAL + _REMARKS)
        _check_columns(table)
        rows = _rows(table, index)
    except DataError as error:
        raise UsageError(str(error)) from error
    seen: dict[Path, int] = {}
    for row in rows:
        for file in row.paths:
            if seen.setdefault(file, row.line) != row.line:
                raise UsageError(
                    f"{path}: {file.name} is on lines {seen[file]} and {row.line}. A file can be "
                    "in one pair only; cut a recording of several runs into one file for each."
                )
    return rows


def _check_columns(table: Table) -> None:
    others = ("bold", "eeg", *_REMARKS)
    table.refuse_misspelt(_OPTIONAL, others)
    for name in sorted(table.columns.keys() - {*_OPTIONAL, *others}):
        logger.warning("%s: the column %r is not one that is read.", table.path, name)


def _rows(table: Table, index: Index) -> list[PairRow]:
    offsets = table.numbers("volume_offset")
    cells = {name: table.text(name) for name in ("bold", "eeg", *_OPTIONAL)}
    rows = []
    for row, offset in enumerate(offsets):
        bold, eeg = (_locate(table, row, kind, cells[kind][row], index) for kind in ("bold", "eeg"))
        if bold is None and eeg is None:
            raise table.error(row, "there is neither a BOLD run nor an EEG. Remove the row.")
        if bold and eeg and len({p.relative_to(index.root).parts[0] for p in (bold, eeg)}) > 1:
            raise table.error(row, f"{bold.name} and {eeg.name} are of different subjects.")
        if not np.isnan(offset) and (abs(offset) > BOLD_VOLUMES or offset != round(offset)):
            raise table.error(row, f"volume_offset is {offset:g}; give a whole number of volumes.")
        exclude = (cells["exclude"][row] or "no").casefold()
        if exclude not in _YES | _NO:
            raise table.error(row, f"exclude is {cells['exclude'][row]!r}; write true or false.")
        clock = (cells["events_clock"][row] or "").casefold() or None
        if clock not in (None, "bold", "eeg"):
            raise table.error(row, f"events_clock is {clock!r}; write bold or eeg.")
        whole = None if np.isnan(offset) else int(offset)
        marker = cells["volume_marker"][row]
        rows.append(PairRow(bold, eeg, table.lines[row], marker, whole, clock, exclude in _YES))
    return rows


def _locate(table: Table, row: int, kind: str, cell: str | None, index: Index) -> Path | None:
    """The dataset's file of that name. Its folder follows from the name, so none is needed."""
    if cell is None or cell.casefold() in _NOTHING:
        return None
    name = PurePosixPath(cell.replace("\\", "/").strip("'\"")).name.casefold()
    named = parse_name(Path(name))
    subjects = {label.casefold(): label for label in index.subjects()}
    subject = subjects.get(named.entities.get("sub", "")) if named else None
    if subject is None:
        raise table.error(
            row,
            f"{cell!r} is not a file of one of the dataset's subjects. Give its path from the "
            "dataset's root, as runs.tsv does after --dry-run.",
        )
    folder, extensions = ("func", IMAGE_EXTENSIONS) if kind == "bold" else ("eeg", EEG_EXTENSIONS)
    paths = {
        file.path.name: file.path
        for file in index.files(subject, folder)
        if file.suffix == kind and file.extension in extensions
    }
    for own, path in paths.items():
        if name in (own.casefold(), own.casefold().partition(".")[0]):
            return path
    advice = nearest_name(name, paths) if paths else "That subject has none."
    raise table.error(row, f"the dataset has no {kind.upper()} file {cell!r}. {advice}")
