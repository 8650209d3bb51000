"""Finding the subjects of a dataset, and pairing their BOLD runs with their EEG."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegfmri_app.bids import brainvision
from eegfmri_app.bids.bold_files import describe_bold, with_metadata
from eegfmri_app.bids.candidates import Candidates, find_candidates, pair_up
from eegfmri_app.bids.index import BidsFile, Index, visible
from eegfmri_app.bids.pairing import Matching
from eegfmri_app.bids.pairs_file import EEG_EXTENSIONS, IMAGE_EXTENSIONS, PairRow, read_pairs
from eegfmri_app.bids.records import EegFiles, Pair, Subject
from eegfmri_app.bids.selection import Filters, Selection, nearest_name, read_filters
from eegfmri_app.bids.text import has_content
from eegfmri_app.errors import MissingInputError, NotBidsError, NothingSelectedError

logger = logging.getLogger(__name__)

PROPOSED_PAIRS = "proposed_pairs.tsv"
_FOLDERS = {"bold": "func", "eeg": "eeg", "t1w": "anat", "fmap": "fmap", "physio": "func"}
_EEG_LIKE = (*EEG_EXTENSIONS, ".mat", ".fif", ".mff", ".raw", ".cnt", ".gdf", ".xdf")


def find_subjects(bids_dir: Path, selection: Selection | None = None) -> list[Subject]:
    """The selected subjects that have any run. A run that cannot be used has a `problem`."""
    selection = selection or Selection()
    index = Index(bids_dir.absolute())
    labels = _selected_subjects(index, selection)
    filters, rows = read_filters(selection.filter_file), read_pairs(selection.pairs_file, index)
    subjects = [_find_subject(index, label, selection, filters, rows) for label in labels]
    found = [subject for subject in subjects if subject.pairs or subject.excluded]
    if not found:
        raise NothingSelectedError(_nothing_selected(index, labels))
    for subject in subjects:
        if not (subject.pairs or subject.excluded):
            logger.warning("sub-%s has no BOLD run or EEG that is selected.", subject.label)
    _warn_of_unmatched(index, labels, selection, filters)
    return found


def _warn_of_unmatched(
    index: Index, labels: Sequence[str], selection: Selection, filters: Filters
) -> None:
    """A misspelt label among sound ones would drop its files unseen."""
    files = {
        kind: [file for label in labels for file in index.files(label, folder)]
        for kind, folder in _FOLDERS.items()
    }
    for name in selection.unmatched(files["bold"] + files["eeg"]):
        logger.warning("No run of the selected subjects has %s.", name)
    for kind, own in files.items():
        for name in filters.unmatched(kind, own) if own else ():
            logger.warning("No %s file of the selected subjects has the filter's %s.", kind, name)


def _selected_subjects(index: Index, selection: Selection) -> list[str]:
    if not index.root.is_dir():
        raise MissingInputError(f"{index.root} is not a folder. Give the dataset's root.")
    labels = index.subjects()
    if not labels:
        raise NotBidsError(
            f"{index.root} has no sub-* folders, so it is not a BIDS dataset. Give the folder "
            "that holds them and dataset_description.json."
        )
    wanted = [label.removeprefix("sub-") for label in selection.participants]
    for label in wanted:
        if label not in labels:
            raise NothingSelectedError(
                f"{index.root} has no subject {label!r}. {nearest_name(label, labels)}"
            )
    return [label for label in labels if not wanted or label in wanted]


def _nothing_selected(index: Index, labels: Sequence[str]) -> str:
    found = [find_candidates(index, label) for label in labels]
    files = [file for own in found for file in (*own.bolds.values(), *own.eegs.values())]
    if not files:
        return f"{index.root} has no func/*_bold.nii[.gz] and no eeg/*_eeg file for these subjects."
    tasks, visits = (
        ", ".join(sorted({file.entities[key] for file in files if key in file.entities})) or "none"
        for key in ("task", "ses")
    )
    return (
        f"No run of {index.root} matches --task, --session-label and --bids-filter-file. "
        f"Its tasks: {tasks}. Its sessions: {visits}."
    )


def _find_subject(
    index: Index, label: str, selection: Selection, filters: Filters, rows: Sequence[PairRow]
) -> Subject:
    own = [row for row in rows if row.paths[0].is_relative_to(index.root / f"sub-{label}")]
    found = find_candidates(index, label, own)
    paired, matching = pair_up(found, own, filters)
    files = found.bolds | found.eegs
    kept, excluded = [], []
    for row in paired:
        if any(selection.wants(files[path].entities) for path in row.paths):
            pair = _describe_pair(index, found, row, filters, selection.volume_marker)
            if row.exclude:
                excluded.append(replace(pair, note=f"Line {row.line} of the pairs file."))
            else:
                kept.append(_explained(index, pair, row, matching, has_eeg=bool(found.eegs)))
    anatomy = [
        file
        for file in index.files(label, "anat")
        if file.suffix == "T1w" and file.extension in IMAGE_EXTENSIONS
        if file.labels.get("part", "mag") == "mag" and filters.allow("t1w", file)
    ]
    t1w = with_metadata(index, [file for file in anatomy if has_content(file.path)])
    absent = tuple(file.path for file in anatomy if not has_content(file.path))
    return Subject(label, tuple(t1w), tuple(kept), tuple(excluded), absent)


def _describe_pair(
    index: Index, found: Candidates, row: PairRow, filters: Filters, marker: str | None
) -> Pair:
    bold = problem = None
    if row.bold:
        echoes = [echo for echo in found.echoes[row.bold] if filters.allow("bold", echo)]
        bold, problem = describe_bold(index, found.bolds[row.bold], echoes, filters)
    return Pair(
        bold=bold,
        eeg=_describe_eeg(index, found.eegs[row.eeg]) if row.eeg else None,
        volume_marker=row.volume_marker or marker,
        volume_offset=row.volume_offset,
        events_clock=row.events_clock,
        problem=problem,
    )


def _describe_eeg(index: Index, file: BidsFile) -> EegFiles:
    companions = {
        ".vhdr": lambda: [brainvision.data_file(file.path), brainvision.marker_file(file.path)],
        ".set": lambda: [file.path.with_suffix(".fdt")],
    }.get(file.extension, list)()
    # Only BrainVision's data file must exist: markers are optional, and a .set may hold its data.
    present = [p for p in companions if p.is_symlink() or p.exists() or p.suffix == ".eeg"]
    tables = index.inherited(file, "electrodes", ".tsv", ignore=("space",))
    electrodes = tables[-1] if tables else None
    systems = index.inherited(file, "coordsystem", ".json", ignore=("space",))
    twin = electrodes and electrodes.name.replace("electrodes.tsv", "coordsystem.json")
    systems = [path for path in systems if path.name == twin or "space-" not in path.name]
    return EegFiles(
        entities=file.entities,
        path=file.path,
        metadata=with_metadata(index, [file])[0].metadata,
        companions=tuple(present),
        channels=index.nearest(file, "channels", ".tsv"),
        events=index.nearest(file, "events", ".tsv"),
        electrodes=electrodes,
        coordsystem=systems[-1] if systems else None,
        events_sidecar=index.nearest(file, "events", ".json"),
    )


def _explained(index: Index, pair: Pair, row: PairRow, matching: Matching, has_eeg: bool) -> Pair:
    """The pair with the reason for a missing partner, and with what stops it from running."""
    path = row.paths[0]
    if rivals := matching.rivals.get(path):
        likeliest = matching.proposed.get(path)
        names = likeliest.name if likeliest else " or ".join(rival.name for rival in rivals[:3])
        for bold, eeg in matching.proposed.items():
            names = bold.name if eeg == path else names
        doubt = (
            f"The names do not settle its partner; it may be {names}. Check {PROPOSED_PAIRS} in "
            "the output folder, and pass it with --pairs."
        )
        return replace(pair, problem=doubt, in_doubt=True, proposed_eeg=likeliest)
    if row.line and not (row.bold and row.eeg):
        pair = replace(pair, note=f"It has no partner on line {row.line} of the pairs file.")
    elif pair.bold is None:
        pair = replace(pair, note="No BOLD run has its session, task and run.")
    elif pair.eeg is None:
        other = None if has_eeg else _foreign_eeg(index, pair.entities["sub"])
        pair = replace(pair, note=other or "No EEG has its session, task and run.")
    if pair.eeg is None:
        return replace(pair, problem=None)  # it is not processed, so its faults stop nothing
    needed = [image.path for image in pair.bold.echoes] if pair.bold else []
    needed += [pair.eeg.path, *pair.eeg.companions]
    needed += filter(None, (pair.eeg.channels, pair.eeg.electrodes, pair.eeg.coordsystem))
    # An empty events table is how some converters say that there was no task.
    tables = [files.events for files in (pair.bold, pair.eeg) if files and files.events]
    needed += [table for table in tables if not table.exists() or table.stat().st_size]
    missing = tuple(dict.fromkeys(path for path in needed if not has_content(path)))
    if missing and pair.problem is None:
        names = ", ".join("*_" + path.name.rpartition("_")[2] for path in missing)
        problem = f"No content in {names}. Fetch with `datalad get`, or copy again."
        return replace(pair, problem=problem, missing=missing)
    return pair


def _foreign_eeg(index: Index, subject: str) -> str | None:
    """Why what looks like the subject's EEG cannot be used."""
    for visit in index.visits(subject):
        for folder in visible(visit):
            if "eeg" not in folder.name.casefold():
                continue
            for path in visible(folder):
                if path.suffix.lower() in _EEG_LIKE:
                    return (
                        f"The EEG is not BIDS ({path.relative_to(index.root)}). Convert it to "
                        f"eeg/sub-{subject}_task-..._eeg with one of {', '.join(EEG_EXTENSIONS)}."
                    )
    return None
