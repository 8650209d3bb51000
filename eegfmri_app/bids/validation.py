"""What is not valid BIDS in the selected part of a dataset. All of it is only a warning."""

import fnmatch
from collections.abc import Iterator, Sequence
from pathlib import Path

from eegfmri_app.bids.documents import read_json
from eegfmri_app.bids.index import Index, visible
from eegfmri_app.bids.limits import DOCUMENT_MB
from eegfmri_app.bids.records import Pair, Subject
from eegfmri_app.bids.tables import read_cells
from eegfmri_app.bids.text import has_content, read_text
from eegfmri_app.errors import AppError

_REQUIRED = {
    "BOLD": ("TaskName", "RepetitionTime"),
    "EEG": ("TaskName", "SamplingFrequency", "EEGReference", "PowerLineFrequency"),
}
_COLUMNS = {"events": ("onset", "duration"), "channels": ("name", "type", "units")}
_EXAMPLES = 2


def validate_dataset(bids_dir: Path, subjects: Sequence[Subject]) -> list[str]:
    """One sentence for each kind of fault, with the first files that have it."""
    root = bids_dir.absolute()
    faults = [*_description(root), *_names(root, subjects)]
    pairs = [pair for subject in subjects for pair in subject.pairs]
    faults += [fault for pair in pairs for fault in _fields(pair)]
    faults += _tables(pairs)
    by_kind: dict[str, list[str]] = {}
    for kind, path in dict.fromkeys(faults):
        by_kind.setdefault(kind, []).append(path.relative_to(root).as_posix())
    return [
        f"{kind}: {', '.join(paths[:_EXAMPLES])}"
        + f" and {len(paths) - _EXAMPLES} more" * (len(paths) > _EXAMPLES)
        for kind, paths in by_kind.items()
    ]


def _description(root: Path) -> Iterator[tuple[str, Path]]:
    path = root / "dataset_description.json"
    try:
        content = read_json(path, vital=())
    except AppError:
        yield "Missing, or not valid JSON", path
        return
    yield from ((f"No {key}", path) for key in ("Name", "BIDSVersion") if key not in content)
    if content.get("DatasetType") == "derivative":
        yield "Says that this is a derivative, where raw data are expected", path


def _names(root: Path, subjects: Sequence[Subject]) -> Iterator[tuple[str, Path]]:
    from bids_validator import BIDSValidator  # loads the whole schema

    validator, index, ignored = BIDSValidator(), Index(root), _ignored(root)
    for subject in subjects:
        visits = index.visits(subject.label)
        folders = [visit / name for visit in visits for name in ("anat", "func", "eeg", "fmap")]
        for path in (path for folder in folders for path in visible(folder)):
            name = f"/{path.relative_to(root).as_posix()}"
            hidden = any(fnmatch.fnmatch(name, pattern) for pattern in ignored)
            if not hidden and not validator.is_bids(name):
                yield "Not a BIDS name, so it may be overlooked", path


def _ignored(root: Path) -> list[str]:
    """`.bidsignore` as shell patterns for a path that starts with a slash."""
    try:
        lines = read_text(root / ".bidsignore", DOCUMENT_MB).split("\n")
    except AppError:
        return []
    stems = [line.strip().replace("**/", "").strip("/") for line in lines if line[:1] != "#"]
    return [f"*/{stem}{tail}" for stem in stems if stem for tail in ("", "/*")]


def _fields(pair: Pair) -> Iterator[tuple[str, Path]]:
    if pair.problem and not (pair.missing or pair.in_doubt):
        return  # its sidecars may be unread, and the run says why
    for kind, file in (("BOLD", pair.bold and pair.bold.echoes[0]), ("EEG", pair.eeg)):
        for key in _REQUIRED[kind]:
            if file and key not in file.metadata:
                yield f"No {key} in the {kind} sidecar", file.path


def _tables(pairs: Sequence[Pair]) -> Iterator[tuple[str, Path]]:
    paths = {files.events: "events" for pair in pairs for files in (pair.bold, pair.eeg) if files}
    paths |= {pair.eeg.channels: "channels" for pair in pairs if pair.eeg}
    for path, kind in paths.items():
        if path is None or not has_content(path):
            continue
        try:
            table = read_cells(path, _COLUMNS[kind][:1], _COLUMNS[kind][1:])
        except AppError:
            yield "Not a table that can be read", path
            continue
        if table.separator != "\t":
            yield "Not separated by tabs", path
        yield from ((f"No column {c}", path) for c in _COLUMNS[kind] if c not in table.columns)
