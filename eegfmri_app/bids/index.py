"""The files of a subject, their entities, and what they inherit from the folders above them."""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from eegfmri_app.bids.documents import read_json
from eegfmri_app.bids.naming import Entities
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.errors import DataError

_ENTITY = re.compile(r"([a-z]+)-([^_]+)")
_NUMBERS = (
    *("RepetitionTime", "SliceTiming", "EchoTime", "EchoTime1", "EchoTime2", "StartTime"),
    *("TotalReadoutTime", "EffectiveEchoSpacing", "SamplingFrequency", "PowerLineFrequency"),
    *("NumberOfVolumesDiscardedByScanner", "NumberOfVolumesDiscardedByUser", "VolumeTiming"),
)
_OTHERS = (
    *("PhaseEncodingDirection", "SliceEncodingDirection", "IntendedFor", "Columns", "Units"),
    *("B0FieldSource", "B0FieldIdentifier", "EEGReference", "EEGCoordinateSystem"),
    *("EEGCoordinateUnits", "AnatomicalLandmarkCoordinates", "AnatomicalLandmarkCoordinateUnits"),
)
_USED_KEYS = {key.casefold(): key for key in _NUMBERS + _OTHERS}


def comparable(key: str, label: str) -> str:
    """A label in the form in which it is compared: `run-01` is `run-1`, and case is ignored."""
    if key in ("run", "echo", "ses") and label.isdecimal():
        return str(int(label))
    return label.casefold()


@dataclass(frozen=True)
class BidsFile:
    path: Path
    entities: Entities
    suffix: str
    extension: str

    @cached_property
    def labels(self) -> Entities:
        return {key: comparable(key, label) for key, label in self.entities.items()}


def parse_name(path: Path) -> BidsFile | None:
    """None for a name that is not `key-label_..._suffix.extension`."""
    *parts, last = path.name.split("_")
    suffix, dot, extension = last.partition(".")
    found = [match for part in parts if (match := _ENTITY.fullmatch(part))]
    if len(found) < len(parts) or not suffix.isalnum():
        return None
    return BidsFile(path, {match[1]: match[2] for match in found}, suffix, dot + extension.lower())


def visible(folder: Path) -> list[Path]:
    """What a folder holds, broken links included, less hidden files such as macOS's `._*`."""
    try:
        return sorted(folder / name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise DataError(f"{folder} cannot be listed: {error.strerror}.") from error


def read_sidecar(path: Path) -> dict[str, Any]:
    """A sidecar in which the keys that the app uses are spelt, and typed, as BIDS has them."""
    content: dict[str, Any] = {}
    for written, value in read_json(path, vital=_USED_KEYS).items():
        key = _USED_KEYS.get(re.sub(r"[\s_-]", "", written).casefold(), written)
        if key in _NUMBERS:
            value = [*map(_numeric, value)] if isinstance(value, list) else _numeric(value)
        if content.setdefault(key, value) != value:
            raise DataError(f"{path} gives {key} twice, in two spellings. Remove one of them.")
    return content


def _numeric(value: Any) -> Any:
    number = as_number(value) if isinstance(value, str) else None
    return value if number is None else number


@dataclass
class Index:
    """Lists each folder and reads each sidecar once, and only those that are asked about."""

    root: Path
    _folders: dict[Path, list[BidsFile]] = field(default_factory=dict)
    _sidecars: dict[Path, dict[str, Any]] = field(default_factory=dict)

    def subjects(self) -> list[str]:
        return [p.name[4:] for p in visible(self.root) if p.name.startswith("sub-") and p.is_dir()]

    def visits(self, subject: str) -> list[Path]:
        """The subject's folder, then its `ses-` folders."""
        top = self.root / f"sub-{subject}"
        return [top, *(path for path in visible(top) if path.name.startswith("ses-"))]

    def in_folder(self, folder: Path) -> list[BidsFile]:
        if folder not in self._folders:
            self._folders[folder] = [f for path in visible(folder) if (f := parse_name(path))]
        return self._folders[folder]

    def files(self, subject: str, datatype: str) -> list[BidsFile]:
        """A subject's files of one type. The folders say whose they are, and from which visit."""
        found = []
        for visit in self.visits(subject):
            place = {"sub": subject} | ({"ses": visit.name[4:]} if visit.name[:4] == "ses-" else {})
            found += [
                BidsFile(file.path, file.entities | place, file.suffix, file.extension)
                for file in self.in_folder(visit / datatype)
                if "sub" in file.entities
            ]
        return found

    def inherited(
        self, file: BidsFile, suffix: str, extension: str, ignore: tuple[str, ...] = ()
    ) -> list[Path]:
        """The files that apply to `file`, from the most general to the most specific."""
        folders = [folder for folder in file.path.parents if folder.is_relative_to(self.root)]
        named = parse_name(file.path)
        own = (named.labels if named else {}).items() | file.labels.items()
        return [
            other.path
            for folder in reversed(folders)
            for other in sorted(self.in_folder(folder), key=lambda other: len(other.entities))
            if (other.suffix, other.extension) == (suffix, extension)
            and all(item in own for item in other.labels.items() if item[0] not in ignore)
        ]

    def nearest(self, file: BidsFile, suffix: str, extension: str) -> Path | None:
        return next(reversed(self.inherited(file, suffix, extension)), None)

    def metadata(self, file: BidsFile) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for path in self.inherited(file, file.suffix, ".json"):
            if path not in self._sidecars:
                self._sidecars[path] = read_sidecar(path)
            merged |= self._sidecars[path]
        return merged
