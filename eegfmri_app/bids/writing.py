"""Writing outputs whole or not at all, and keeping a list of what was written."""

import json
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.bids.naming import sidecar_of
from eegfmri_app.errors import OutputError

PARTIAL_PREFIX = ".partial-"

_listeners: ContextVar[tuple[Callable[[Path], None], ...]] = ContextVar("listeners", default=())
_marks: ContextVar[Mapping[str, Any] | None] = ContextVar("marks", default=None)
# A spreadsheet would run such a cell as a formula.
_FORMULA = re.compile(r"^(?=[=@]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$).)", re.DOTALL)
_ESCAPED_FORMULA = re.compile(r"^'(?=[=@+-])")


@contextmanager
def announcing_outputs(listener: Callable[[Path], None]) -> Iterator[None]:
    """Tell `listener` of each file that is written inside the block, just before it appears."""
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def recording_outputs() -> Iterator[list[Path]]:
    """Collect the paths of all files that are written inside the block."""
    paths: list[Path] = []
    with announcing_outputs(paths.append):
        yield paths


@contextmanager
def marking_sidecars(marks: Mapping[str, Any]) -> Iterator[None]:
    """Add fields to every sidecar that is written inside the block."""
    token = _marks.set(marks)
    try:
        yield
    finally:
        _marks.reset(token)


@contextmanager
def whole_files(folder: Path) -> Iterator[Path]:
    """Yield an empty folder; what is put there moves to `folder` if the block succeeds."""
    staging = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=PARTIAL_PREFIX, dir=folder))
        yield staging
        for path in sorted(staging.iterdir()):
            for listener in _listeners.get():
                listener(folder / path.name)
            path.replace(folder / path.name)
    except OSError as error:
        raise OutputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            "Check that the folder is writable and the disk has room, then run again."
        ) from error
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Yield a path to write in place of `path`, which appears only if the block succeeds."""
    with whole_files(path.parent) as staging:
        yield staging / path.name


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no NaN."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.as_posix() if isinstance(value, Path) else value


def write_text(path: Path, text: str) -> Path:
    with whole(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")
    return path


def write_json(path: Path, content: Mapping[str, Any]) -> Path:
    return write_text(path, json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def write_sidecar(path: Path, sidecar: Mapping[str, Any]) -> Path:
    """The sidecar of the file at `path`."""
    return write_json(sidecar_of(path), {**sidecar, **(_marks.get() or {})})


def _cell(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, str):
        return _FORMULA.sub("'", " ".join(value.splitlines())) or "n/a"
    return value


def write_table(path: Path, table: pd.DataFrame, sidecar: Mapping[str, Any] | None) -> Path:
    """A BIDS table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    cells = table.copy()
    for name in table.select_dtypes(exclude="number").columns:
        cells[name] = table[name].astype(object).map(_cell)
    cells.columns = [_cell(name) for name in table.columns]
    if sidecar is not None:
        write_sidecar(path, sidecar)
    text = cells.to_csv(
        sep="\t", index=False, na_rep="n/a", float_format="%.10g", lineterminator="\n"
    )
    return write_text(path, text)


def read_written_table(path: Path, text_columns: tuple[str, ...] = ()) -> pd.DataFrame:
    """Undo `write_table`. `text_columns` stay text even where they look like numbers."""
    table = pd.read_csv(
        path,
        sep="\t",
        na_values=["n/a"],
        keep_default_na=False,
        dtype=dict.fromkeys(text_columns, str),
    )
    table = table.rename(columns=lambda name: _ESCAPED_FORMULA.sub("", name))
    return table.replace(_ESCAPED_FORMULA, "", regex=True)


def write_image(path: Path, image: Any, sidecar: Mapping[str, Any]) -> Path:
    """`image` is any nibabel image."""
    write_sidecar(path, sidecar)
    with whole(path) as partial:
        image.to_filename(partial)
    return path


def write_arrays(path: Path, arrays: Mapping[str, Any], sidecar: Mapping[str, Any]) -> Path:
    """An `.npz` file that loads without pickle."""
    write_sidecar(path, sidecar)
    with whole(path) as partial:
        np.savez(partial, allow_pickle=False, **arrays)
    return path
