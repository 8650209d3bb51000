"""How an output's path follows from its entry in a table of names."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

Entities: TypeAlias = dict[str, str]
"""Short BIDS keys and their labels, such as {"sub": "01", "task": "rest"}."""

_ORDER = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part")
_FIELD = re.compile(r"\{(\w+)\}")
_LONGEST_LABEL = 60


def as_label(text: str) -> str:
    """`text` as letters and digits alone, so that it is valid BIDS and cannot steer a path."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    first, *rest = re.findall(r"[A-Za-z0-9]+", plain) or ["x"]
    return (first + "".join(word[0].upper() + word[1:] for word in rest))[:_LONGEST_LABEL]


def stem(entities: Entities) -> str:
    """The start of a file name: `sub-01_task-rest_run-1`."""
    keys = [key for key in _ORDER if key in entities] + sorted(set(entities) - set(_ORDER))
    return "_".join(f"{as_label(key)}-{as_label(entities[key])}" for key in keys)


def entities_in(name: str) -> Entities:
    """Undo `stem`. What is no pair of key and label is passed over."""
    return dict(re.findall(r"(?:^|_)([A-Za-z0-9]+)-([A-Za-z0-9]+)", name))


def keep(entities: Entities, *keys: str) -> Entities:
    return {key: entities[key] for key in keys if key in entities}


def folder_of(out_dir: Path, entities: Entities, folder: str) -> Path:
    """`sub-X/[ses-Y/]folder`, or `group/folder` where the entities name no subject."""
    if "sub" not in entities:
        return out_dir / "group" / folder
    levels = [stem({key: label}) for key, label in keep(entities, "sub", "ses").items()]
    return out_dir.joinpath(*levels, folder)


@dataclass(frozen=True)
class Output:
    """One kind of output file. The docs' list of outputs is generated from these."""

    folder: str
    """`anat`, `func`, `eeg`, or an analysis's name."""
    name: str
    """What follows the entities, with fields: `space-{space}_band-{band}_power.nii.gz`."""
    holds: str

    def path(self, out_dir: Path, entities: Entities, **fields: str | None) -> Path:
        """The file's path. A field that is None drops its part of the name."""
        parts = [
            _FIELD.sub(lambda found: as_label(str(fields[found[1]])), part)
            for part in self.name.split("_")
            if all(fields[key] is not None for key in _FIELD.findall(part))
        ]
        name = "_".join(filter(None, [stem(entities), *parts]))
        return folder_of(out_dir, entities, self.folder) / name


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name.split(".")[0] + ".json")
