"""Reading the arrays that the participant level wrote."""

import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.bids.naming import Output
from eegfmri_app.errors import DataError
from eegfmri_app.run import AlignedRun


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"{path} cannot be read ({error}). Run the participant level again for this subject."
        ) from error


def read_arrays(path: Path, *names: str) -> dict[str, Any]:
    """The named arrays of an `.npz` file."""
    with _naming_damage(path), path.open("rb") as file, np.load(file) as stored:
        return {name: stored[name] for name in names}


def open_arrays(path: Path, files: ExitStack) -> Mapping[str, Any]:
    """An `.npz` file whose arrays are read as they are asked for, until `files` closes."""
    with _naming_damage(path):
        return files.enter_context(np.load(files.enter_context(path.open("rb"))))


def stored_runs(member: Member, output: Output, files: ExitStack) -> dict[str, Mapping[str, Any]]:
    """The arrays of each of the member's runs that was not skipped, by the run's name."""
    paths = {run.name: output.path(run.out_dir, run.entities) for run in member.runs}
    return {name: open_arrays(path, files) for name, path in paths.items() if path in member.files}


def having(groups: Sequence[Group], path_of: Callable[[AlignedRun], Path]) -> list[Group]:
    """The groups without the runs that the participant step left out, and so wrote no file for."""
    pruned = []
    for group in groups:
        members = [
            replace(member, runs=runs)
            for member in group.members
            if (runs := tuple(run for run in member.runs if path_of(run) in member.files))
        ]
        pruned += [replace(group, members=tuple(members))] if members else []
    return pruned
