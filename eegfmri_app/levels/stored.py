"""The settings that the participant level leaves for the group level."""

import json
from pathlib import Path
from typing import Any

from eegfmri_app import __version__
from eegfmri_app.bids.outputs.dataset import SETTINGS
from eegfmri_app.bids.writing import write_json
from eegfmri_app.config import Settings
from eegfmri_app.levels.command import Command
from eegfmri_app.run import FORMAT_VERSION


def stored_settings(out_dir: Path, label: str) -> dict[str, Any]:
    """A subject's settings by section, with `ignore` and `version`; empty if there are none."""
    try:
        return json.loads(SETTINGS.path(out_dir, {"sub": label}).read_bytes())["Settings"]
    except (OSError, ValueError, KeyError):
        return {}


def store_settings(command: Command, label: str, settings: Settings) -> None:
    """Sections that this command did not use keep the values that they last ran with."""
    used = {"seed", "permutations", "pool_visits", "eeg"}
    used |= set() if command.eeg_only else {"mri", "head", "censor_moving_eeg"}
    used |= {name.replace("-", "_") for name in command.analysis_names}
    values = stored_settings(command.out_dir, label) | settings.model_dump(
        mode="json", include=used
    )
    write_settings(
        command.out_dir,
        {"sub": label},
        values | {"ignore": sorted(command.ignore), "version": __version__},
    )


def write_settings(out_dir: Path, entities: dict[str, str], values: dict[str, Any]) -> None:
    content = {"FormatVersion": FORMAT_VERSION, "SoftwareVersion": __version__, "Settings": values}
    write_json(SETTINGS.path(out_dir, entities), content)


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
