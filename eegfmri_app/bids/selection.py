"""Which runs the user asked for."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegfmri_app.bids.documents import read_json
from eegfmri_app.bids.index import BidsFile, comparable
from eegfmri_app.bids.naming import Entities
from eegfmri_app.errors import DataError, UsageError

_KINDS = ("bold", "eeg", "t1w", "fmap", "physio")
_FMRIPREP_KINDS = ("sbref", "t2w", "flair", "roi", "pet", "asl", "dwi")  # allowed, and not read
_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
}
_KEYS = (*_LONG_NAMES.values(), "task", "run", "echo", "part", "recording", "space")
_PROPERTIES = ("suffix", "datatype", "extension")


@dataclass(frozen=True)
class Selection:
    """Labels may carry their prefix (`sub-`, `ses-`, `task-`). No labels select everything."""

    participants: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    filter_file: Path | None = None
    pairs_file: Path | None = None
    volume_marker: str | None = None

    def wants(self, entities: Entities) -> bool:
        """Whether the visit and the task are selected."""
        return all(
            comparable(key, entities.get(key, ""))
            in {comparable(key, label.removeprefix(f"{key}-")) for label in labels}
            for key, labels in (("ses", self.sessions), ("task", self.tasks))
            if labels
        )

    def unmatched(self, files: Sequence[BidsFile]) -> list[str]:
        """The visits and tasks that are asked for and that none of these files has."""
        return [
            f"{key}-{label.removeprefix(f'{key}-')}"
            for key, labels in (("ses", self.sessions), ("task", self.tasks))
            for label in labels
            if not any(_matches(key, file.labels.get(key), label) for file in files)
        ]


@dataclass(frozen=True)
class Filters:
    """A filter file in PyBIDS's form: for each kind of file, the labels that each entity may have.

    `null` asks for the entity to be absent, and `"*"` for it to be present.
    """

    queries: dict[str, dict[str, list[Any]]] = field(default_factory=dict)

    def allow(self, kind: str, file: BidsFile) -> bool:
        labels = _labels(file)
        return all(
            any(_matches(key, labels.get(key), value) for value in values)
            for key, values in self.queries.get(kind, {}).items()
        )

    def unmatched(self, kind: str, files: Sequence[BidsFile]) -> list[str]:
        """The labels that are asked for and that none of these files has, as `key-label`."""
        labels = [_labels(file) for file in files]
        return [
            f"{key}-{value}"
            for key, values in self.queries.get(kind, {}).items()
            for value in values
            if value is not None and not any(_matches(key, own.get(key), value) for own in labels)
        ]


def _labels(file: BidsFile) -> Entities:
    return file.labels | {
        "suffix": file.suffix.casefold(),
        "datatype": file.path.parent.name,
        "extension": file.extension.lstrip("."),
    }


def _matches(key: str, label: str | None, wanted: Any) -> bool:
    if wanted is None or label is None:
        return wanted is None and label is None
    text = str(wanted).strip().removeprefix(f"{key}-").lstrip(".")
    return text == "*" or label == comparable(key, text)


def nearest_name(name: str, names: Iterable[str]) -> str:
    """A sentence that suggests the nearest of `names`, or lists them."""
    names = sorted(names)
    close = difflib.get_close_matches(name, names, n=1)
    more = ", ..." * (len(names) > 12)
    return f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(names[:12])}{more}."


def read_filters(path: Path | None) -> Filters:
    if path is None:
        return Filters()
    try:
        content = read_json(path)
    except DataError as error:
        raise UsageError(str(error)) from error
    queries = {}
    for written, query in content.items():
        kind = written.strip().casefold()
        if kind not in _KINDS + _FMRIPREP_KINDS:
            raise UsageError(
                f"{path}: {written!r} is no kind of file. {nearest_name(kind, _KINDS)}"
            )
        if not isinstance(query, dict):
            raise UsageError(f'{path}: {written!r} must hold entities, such as {{"run": 1}}.')
        if kind in _KINDS:
            queries[kind] = dict(_condition(path, *item) for item in query.items())
    return Filters(queries)


def _condition(path: Path, name: str, wanted: Any) -> tuple[str, list[Any]]:
    key = _LONG_NAMES.get(name.strip().casefold(), name.strip().casefold())
    if key not in _KEYS + _PROPERTIES:
        known = (*_LONG_NAMES, *_KEYS, *_PROPERTIES)
        raise UsageError(f"{path}: {name!r} is no entity. {nearest_name(key, known)}")
    values = wanted if isinstance(wanted, list) else [wanted]
    values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    if any(isinstance(value, dict | list | bool | float) for value in values):
        raise UsageError(f'{path}: {name!r} must be a label, a list of labels, null or "*".')
    return key, values
