"""The settings that the participant level leaves for the group level."""

import json
from pathlib import Path
from typing import Any

from eegfmri_app import __version__
from eegfmri_app.bids.naming import Entities
from eegfmri_app.bids.outputs.dataset import SETTINGS
from eegfmri_app.bids.writing import write_json
from eegfmri_app.config import Settings
from eegfmri_app.levels.command import EEG_STEPS, Command
from eegfmri_app.run import FORMAT_VERSION

PREPROCESSING = ("eeg", "mri", "head", "censor_moving_eeg")


def stored_settings(out_dir: Path, label: str) -> dict[str, Any]:
    """A subject's settings by section, with `ignore` and `version`; empty if there are none."""
    return _read(SETTINGS.path(out_dir, {"sub": label}))


def _read(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())["Settings"]
    except (OSError, ValueError, KeyError):
        return {}


def store_settings(command: Command, label: str, settings: Settings) -> None:
    """Store what this command used, and nothing else."""
    used = {"seed", "permutations", *(name.replace("-", "_") for name in command.analysis_names)}
    used |= {"eeg"} if command.eeg_only else {"pool_visits", *PREPROCESSING}
    ignore = command.ignore
    if command.eeg_only:
        before = set(stored_settings(command.out_dir, label).get("ignore", ()))
        ignore = (ignore & EEG_STEPS) | (before - EEG_STEPS)
    values = settings.model_dump(mode="json", include=used)
    values |= {"ignore": sorted(ignore), "version": __version__}
    update_settings(command.out_dir, {"sub": label}, values)


def update_settings(out_dir: Path, entities: Entities, values: dict[str, Any]) -> None:
    """Sections that `values` lacks stay as they last ran."""
    path = SETTINGS.path(out_dir, entities)
    content = {"FormatVersion": FORMAT_VERSION, "SoftwareVersion": __version__}
    write_json(path, {**content, "Settings": _read(path) | values})


def flattened(values: dict[str, Any], table: str = "") -> dict[str, Any]:
    """Nested settings by their dotted names."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        nested = isinstance(value, dict) and value
        flat |= flattened(value, f"{table}{name}.") if nested else {table + name: value}
    return flat


def differences(by_subject: dict[str, dict[str, Any]]) -> list[str]:
    """For each setting that is not the same for all: its values, and who has them."""
    flat = {who: flattened(values) for who, values in by_subject.items()}
    found = []
    for name in dict.fromkeys(name for values in flat.values() for name in values):
        holders: dict[str, list[str]] = {}
        for who, values in flat.items():
            holders.setdefault(json.dumps(values.get(name), ensure_ascii=False), []).append(who)
        if len(holders) > 1:
            each = [f"{value} for {', '.join(names)}" for value, names in holders.items()]
            found.append(f"`{name}` is {' but '.join(each)}")
    return found
