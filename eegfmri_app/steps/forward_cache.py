"""Arrays kept by their inputs, so that what subjects or runs share is computed only once."""

import fcntl
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from eegfmri_app import __version__
from eegfmri_app.arrays import Floats
from eegfmri_app.errors import OutputError

_MOST_RECENT = 3
_recent: dict[Path, Floats] = {}


def cached(folder: Path | None, inputs: object, compute: Callable[[], Floats]) -> Floats:
    """`compute()`, or its stored result for inputs with the same `repr`.

    The last few are also kept in memory. A process that wants what another is computing waits.
    """
    key = hashlib.sha256(repr((__version__, inputs)).encode()).hexdigest()[:32]
    path = (folder or Path()) / f"{key}.npy"
    if path not in _recent:
        if len(_recent) >= _MOST_RECENT:
            _recent.clear()
        _recent[path] = compute() if folder is None else _stored(path, compute)
    return _recent[path]


def _stored(path: Path, compute: Callable[[], Floats]) -> Floats:
    folder = path.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            # Some cluster file systems have no locks; then the work is at worst done twice.
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            with suppress(OSError, ValueError, EOFError):
                return np.load(path)
            result = compute()
            partial = path.with_suffix(f".{os.uname().nodename}-{os.getpid()}.npy")
            np.save(partial, result)
            partial.replace(path)
            return result
    except OSError as error:
        raise OutputError(
            f"Cannot keep lead fields in {folder}: {error.strerror or error}. "
            "Give a work folder that is writable and has room."
        ) from error
