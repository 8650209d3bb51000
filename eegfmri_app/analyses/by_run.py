"""Working run by run: its clean epochs, and reading what it stored."""

import zipfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.analyses.contract import Member
from eegfmri_app.arrays import Bools
from eegfmri_app.bids.naming import Output
from eegfmri_app.errors import DataError
from eegfmri_app.run import AlignedEeg, Epochs


def wholly_good(eeg: AlignedEeg, epochs: Epochs, margin_s: float = 0.0) -> Bools:
    """(epochs,) those with no bad sample in or near them: stricter than `epochs.usable`."""
    margin = round(margin_s * eeg.sfreq)
    bounds = np.clip(
        [epochs.starts - margin, epochs.starts + epochs.length + margin], 0, eeg.good.size
    )
    bad_before = np.concatenate([[0], np.cumsum(~eeg.good)])
    return epochs.usable & (bad_before[bounds[0]] == bad_before[bounds[1]])


def open_arrays(path: Path, files: ExitStack) -> Mapping[str, Any]:
    """An `.npz` file whose arrays are read as they are asked for, until `files` closes."""
    try:
        return files.enter_context(np.load(files.enter_context(path.open("rb"))))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"{path} cannot be read ({error}). Run the participant level again for this subject."
        ) from error


def stored_runs(member: Member, output: Output, files: ExitStack) -> dict[str, Mapping[str, Any]]:
    """The arrays of each of the member's runs that was not skipped, by the run's name."""
    paths = {run.name: output.path(run.out_dir, run.entities) for run in member.runs}
    return {name: open_arrays(path, files) for name, path in paths.items() if path in member.files}
