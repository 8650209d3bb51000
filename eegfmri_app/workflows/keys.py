"""Digests of a job's arguments, which decide whether it must run again."""

import dataclasses
import hashlib
import pickle
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from eegfmri_app import __version__
from eegfmri_app.jobs import Job, Maybe

_SMALL_FILE_BYTES = 200_000


@dataclasses.dataclass(frozen=True)
class Key:
    content: str
    """The same wherever the dataset and the outputs are mounted."""
    located: str
    """Also changes when they move, since results hold absolute paths."""


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:24]


def key_of(value: Any) -> Key:
    parts = list(_parts([__version__, value]))
    content = digest(*(_file_state(part) if isinstance(part, Path) else part for part in parts))
    return Key(content, digest(content, *(str(part) for part in parts if isinstance(part, Path))))


def _file_state(path: Path) -> str:
    if not path.is_file():
        return "no file"
    state = path.stat()
    try:
        if state.st_size <= _SMALL_FILE_BYTES:
            return f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()}"
    except PermissionError:  # the step that needs the file says so
        pass
    return f"{path.name} {state.st_size} {state.st_mtime_ns}"


def _parts(value: Any) -> Iterator[str | Path]:
    """Flatten a value. Pickles will not do: they differ with object identity and set order."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Job | Maybe):
        yield (value.job if isinstance(value, Maybe) else value).name
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield repr(value)
    elif isinstance(value, BaseModel):
        yield from _parts(dict(value))
        for _, setting in value:  # a setting may name a folder of masks
            if isinstance(setting, Path) and setting.is_dir():
                yield from sorted(setting.iterdir())
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from _parts({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, set | frozenset):
        yield from _parts(sorted(value))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif hasattr(value, "__qualname__"):
        yield f"{value.__module__}.{value.__qualname__}"
    else:
        yield hashlib.sha256(pickle.dumps(value)).hexdigest()
