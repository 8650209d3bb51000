"""Finding the subjects of a dataset, and pairing their BOLD runs with their EEG."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegfmri_app.bids import brainvision
from eegfmri_app.bids.bold_files import describe_bold, group_echoes, with_metadata
from eegfmri_app.bids.index import BidsFile, Index, visible
from eegfmri_app.bids.pairing import Matching, match_runs
from eegfmri_app.bids.pairs_file import EEG_EXTENSIONS, IMAGE_EXTENSIONS, PairRow, read_pairs
from eegfmri_app.bids.records import EegFiles, Pair, Subject
from eegfmri_app.bids.selection import Filters, Selection, nearest_name, read_filters
from eegfmri_app.bids.text import has_content
from eegfmri_app.errors import MissingInputError, NotBidsError, NothingSelectedError, UsageError

logger = logging.getLogger(__name__)

PROPOSED_PAIRS = "proposed_pairs.tsv"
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
    return found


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
    files = [file for label in labels for file in _recordings(index, label)]
    files += [run for label in labels for run, _ in group_echoes(index.files(label, "func"))]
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


def _recordings(
    index: Index, subject: str, preferred: Sequence[Path | None] = ()
) -> list[BidsFile]:
    """One file for each recording, where it was saved in several formats."""
    files = [f for f in index.files(subject, "eeg") if f.suffix == "eeg"]
    files = [file for file in files if file.extension in EEG_EXTENSIONS]
    files.sort(key=lambda f: (f.path not in preferred, EEG_EXTENSIONS.index(f.extension)))
    once = {tuple(sorted(file.entities.items())): file for file in reversed(files)}
    return sorted(once.values(), key=lambda file: file.path)


def _find_subject(
    index: Index, label: str, selection: Selection, filters: Filters, rows: Sequence[PairRow]
) -> Subject:
    runs = group_echoes(index.files(label, "func"))
    bolds, echoes = {run.path: run for run, _ in runs}, {run.path: found for run, found in runs}
    eegs = {file.path: file for file in _recordings(index, label, [row.eeg for row in rows])}
    given = _own_rows(rows, index.root / f"sub-{label}", echoes, selection)
    echoes = {
        path: [echo for echo in found if filters.allow("bold", echo)]
        for path, found in echoes.items()
    }
    filtered = {path for path, found in echoes.items() if not found}
    filtered |= {path for path, file in eegs.items() if not filters.allow("eeg", file)}
    listed = {path for row in given for path in (row.bold, row.eeg) if path}

    def match_without(left_out: set[Path]) -> Matching:
        sides = ([f for path, f in side.items() if path not in left_out] for side in (bolds, eegs))
        return match_runs(*sides)

    # A run that the filter removes takes its partner along, and stops being anyone's rival.
    pairs = match_without(listed).sure.items()
    filtered |= {path for pair in pairs if filtered & set(pair) for path in pair}
    matching = match_without(listed | filtered)
    taken = listed | set(matching.sure.values())
    found = [PairRow(path, matching.sure.get(path)) for path in bolds if path not in listed]
    found += [PairRow(None, path) for path in eegs if path not in taken]

    kept, excluded = [], []
    for row in sorted([*given, *found], key=lambda r: (r.bold is None, r.bold or r.eeg or Path())):
        bold, eeg = bolds.get(row.bold or Path()), eegs.get(row.eeg or Path())
        if filtered & {row.bold, row.eeg} or not any(f and selection.wants(f) for f in (bold, eeg)):
            continue
        files, problem = (
            describe_bold(index, bold, echoes[bold.path], filters) if bold else (None, None)
        )
        pair = Pair(
            bold=files,
            eeg=_describe_eeg(index, eeg) if eeg else None,
            volume_marker=row.volume_marker or selection.volume_marker,
            volume_offset=row.volume_offset,
            events_clock=row.events_clock,
            problem=problem,
        )
        if row.exclude:
            excluded.append(replace(pair, note=f"Excluded on line {row.line} of the pairs file."))
        else:
            kept.append(_explained(index, pair, row, matching, has_eeg=bool(eegs)))
    anatomy = [
        file
        for file in index.files(label, "anat")
        if file.suffix == "T1w" and file.extension in IMAGE_EXTENSIONS
        if file.labels.get("part", "mag") == "mag" and filters.allow("t1w", file)
    ]
    t1w = with_metadata(index, [file for file in anatomy if has_content(file.path)])
    absent = tuple(file.path for file in anatomy if not has_content(file.path))
    return Subject(label, tuple(t1w), tuple(kept), tuple(excluded), absent)


def _own_rows(
    rows: Sequence[PairRow], folder: Path, echoes: dict[Path, list[BidsFile]], selection: Selection
) -> list[PairRow]:
    """The subject's rows of the pairs file, in which any echo stands for its run."""
    first_echo = {echo.path: path for path, found in echoes.items() for echo in found}
    own = [row for row in rows if (row.bold or row.eeg or Path()).is_relative_to(folder)]
    seen = set()
    for row in own:
        if row.bold and (row.bold not in first_echo or first_echo[row.bold] in seen):
            raise UsageError(
                f"{selection.pairs_file}, line {row.line}: give each BOLD run once, by the "
                "magnitude image of any one echo."
            )
        seen.add(first_echo.get(row.bold or Path()))
    return [replace(row, bold=first_echo.get(row.bold or Path())) for row in own]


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
    path = row.bold or row.eeg
    assert path is not None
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
        return replace(pair, note=other or "No EEG has its session, task and run.")
    needed = [image.path for image in pair.bold.echoes] if pair.bold else []
    if pair.eeg:
        needed += [pair.eeg.path, *pair.eeg.companions]
        tables = (pair.eeg.channels, pair.eeg.events, pair.bold.events if pair.bold else None)
        tables += (pair.eeg.electrodes, pair.eeg.coordsystem)
        needed += [table for table in tables if table and not table.exists()]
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
