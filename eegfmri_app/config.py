"""All settings together: their defaults, reading them from TOML, and writing them as TOML."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, ValidationError, create_model

from eegfmri_app.analyses import registry
from eegfmri_app.bids.documents import read_toml
from eegfmri_app.errors import AppError, UsageError
from eegfmri_app.settings.base import GROUP_ONLY, Section
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.settings.sources import HeadSettings

S = TypeVar("S", bound=Section)


class Settings(Section):
    """Settings of eegfmri-app. `defaults()` adds a section for each analysis."""

    seed: int = Field(0, ge=0, lt=2**31, description="Seed of all random numbers (`--seed`).")
    permutations: int = Field(
        999, ge=19, description="Draws for each null distribution (`--permutations`)."
    )
    pool_visits: bool = Field(
        False, description="Combine a subject's runs of one task over visits (BIDS sessions)."
    )
    censor_moving_eeg: bool = Field(
        True,
        description="Mark EEG as bad where the images show a head movement and the EEG is "
        "unusually large. No paper does; without it, small movements pass for coupling.",
    )
    eeg: EegSettings = EegSettings()
    mri: MriSettings = MriSettings()
    head: HeadSettings = HeadSettings()

    def of(self, analysis: str) -> Section:
        return getattr(self, analysis.replace("-", "_"))


def defaults() -> Settings:
    classes = {name.replace("-", "_"): registry.settings_class(name) for name in registry.NAMES}
    sections: dict[str, Any] = {name: (kind, kind()) for name, kind in classes.items()}
    return create_model("Settings", __base__=Settings, __doc__="", **sections)()


def read_changes(path: Path | None) -> dict[str, Any]:
    """The content of a settings file, checked, with its keys spelt as the fields are."""
    if path is None:
        return {}
    try:
        content = read_toml(path)
    except AppError as error:
        raise UsageError(str(error)) from error
    changes = _spelt(defaults(), content, f"{path}: ", "")
    return _anchored(changes, changed(defaults(), changes, str(path)), path.absolute().parent)


def _anchored(changes: Mapping[str, Any], section: Section, folder: Path) -> dict[str, Any]:
    """Relative paths count from the file's own folder, wherever a step later runs."""
    anchored = dict(changes)
    for name, value in section:
        if name in changes and isinstance(value, Section):
            anchored[name] = _anchored(changes[name], value, folder)
        elif name in changes and isinstance(value, Path):
            anchored[name] = str(folder / value.expanduser())
    return anchored


def _spelt(section: Section, content: Mapping[str, Any], origin: str, table: str) -> dict[str, Any]:
    spelt: dict[str, Any] = {}
    for key, value in content.items():
        name = re.sub(r"[-\s]", "_", key.strip().lower())
        if name not in type(section).model_fields:
            raise UsageError(f"{origin}there is no setting `{table}{key}`. {_hint(name, table)}")
        if name in spelt:
            raise UsageError(f"{origin}`{table}{name}` is set twice. Keep one.")
        inner = getattr(section, name)
        nested = isinstance(inner, Section) and isinstance(value, Mapping)
        spelt[name] = _spelt(inner, value, origin, f"{table}{name}.") if nested else value
    return spelt


def _hint(name: str, table: str) -> str:
    paths = [path for path, _, _ in walk(defaults())]
    siblings = [path[len(table) :] for path in paths if re.fullmatch(rf"{table}\w+", path)]
    elsewhere = [path for path in paths if path.rpartition(".")[2] == name]
    nearest = [table + each for each in get_close_matches(name, siblings, 1, 0.6)]
    if found := elsewhere[:1] or nearest or get_close_matches(table + name, paths, 1, 0.5):
        return f"Did you mean `{(nearest or found)[0]}`?"
    return f"Choose from: {', '.join(siblings)}."


def changed(section: S, changes: Mapping[str, Any], origin: str, table: str = "") -> S:
    """`section` with other values. A nested section keeps what `changes` does not name."""
    values = dict(section)
    for name, value in changes.items():
        nested = isinstance(values.get(name), Section) and isinstance(value, Mapping)
        values[name] = changed(values[name], value, origin, f"{table}{name}.") if nested else value
    try:
        return type(section).model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]) if first["loc"] else ""
        if first["type"] == "literal_error" and _lowered(changes[name]) != changes[name]:
            return changed(section, {**changes, name: _lowered(changes[name])}, origin, table)
        place = (table + ".".join(map(str, first["loc"]))).rstrip(".")
        found = f" is {first['input']!r}" if first["loc"] else ""
        problem = (
            first["msg"].removeprefix("Value error, ").replace("a valid tuple", "a list in [ ]")
        )
        raise UsageError(f"{origin}: `{place}`{found}: {problem}.") from error


def _lowered(value: Any) -> Any:
    if isinstance(value, list):
        return [_lowered(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def group_only(section: Section) -> dict[str, Any]:
    """The values that only an analysis's group step reads."""
    names = {
        name
        for name, field in type(section).model_fields.items()
        if field.json_schema_extra == GROUP_ONLY
    }
    return section.model_dump(mode="json", include=names)


def for_participant(section: S) -> S:
    """`section` with its group-only values at their defaults, so that they rerun no subject."""
    default = type(section)()
    return section.model_copy(update={name: getattr(default, name) for name in group_only(section)})


def walk(section: Section, table: str = "") -> Iterator[tuple[str, Any, str]]:
    """Dotted name, value and description of every setting and section, settings first."""
    fields, plain = type(section).model_fields, section.model_dump(mode="json")
    for name, value in sorted(section, key=lambda item: isinstance(item[1], Section)):
        if isinstance(value, Section):
            about = fields[name].description or (type(value).__doc__ or "").split("\n")[0]
            yield table + name, value, about
            yield from walk(value, f"{table}{name}.")
        else:
            yield table + name, plain[name], fields[name].description or ""


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [f"{_toml_key(key)} = {toml_value(v)}" for key, v in value.items() if v is not None]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)


def as_toml(settings: Settings) -> str:
    """A settings file with every value and its description."""
    lines = []
    for path, value, about in walk(settings):
        comment = textwrap.wrap(about, 100, initial_indent="# ", subsequent_indent="# ")
        name = path.rpartition(".")[2]
        if isinstance(value, Section):
            lines += ["", *comment, f"[{path}]"]
        else:
            lines += [*comment, f"# {name} =" if value is None else f"{name} = {toml_value(value)}"]
    return "\n".join(lines) + "\n"
