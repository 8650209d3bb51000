"""The output folder as a BIDS derivative dataset."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fcntl import LOCK_EX, LOCK_NB, flock
from pathlib import Path

from eegfmri_app import __version__
from eegfmri_app.bids.writing import write_json, write_text
from eegfmri_app.errors import OutputError, UsageError

NAME = "eegfmri-app"
_CONTROL = "NEGATIVE CONTROL: the EEG was shifted against the BOLD. Not results."


def check_apart(bids_dir: Path, folder: Path, role: str) -> None:
    """Refuse to write into the input dataset, except where BIDS keeps derivatives."""
    root, target = bids_dir.resolve(), folder.resolve()
    if target.is_relative_to(root) and not target.parent.is_relative_to(root / "derivatives"):
        raise UsageError(
            f"The {role} {folder} lies in the input dataset, which is never written to. "
            f"Choose a folder outside it, or one under {bids_dir / 'derivatives'}."
        )


def stored_control(out_dir: Path) -> bool | None:
    """Whether the folder holds a negative control; None if it holds no outputs yet."""
    path = out_dir / "dataset_description.json"
    if not path.exists():
        return None
    try:
        generator = json.loads(path.read_bytes())["GeneratedBy"][0]
        if generator["Name"] == NAME:
            return generator.get("Description") == _CONTROL
    except (OSError, ValueError, LookupError, TypeError):
        pass
    raise UsageError(
        f"{out_dir} holds another dataset, since {path.name} does not name {NAME}. "
        "Give an output folder of its own."
    )


def describe_dataset(out_dir: Path, negative_control: bool, ignored: list[str]) -> None:
    """Write the files at the root, after checking that the two kinds of result are not mixed."""
    if stored_control(out_dir) not in (None, negative_control):
        held = "real results" if negative_control else "a negative control"
        raise UsageError(
            f"{out_dir} holds {held}, and the two must not be mixed. Give another output folder."
        )
    generator = {"Name": NAME, "Version": __version__}
    description = {
        "Name": f"{NAME} {'NEGATIVE CONTROL' if negative_control else 'outputs'}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [generator | ({"Description": _CONTROL} if negative_control else {})],
    }
    write_json(out_dir / "dataset_description.json", description)
    write_text(out_dir / ".bidsignore", "\n".join(ignored) + "\n")


@contextmanager
def locked(folders: list[Path]) -> Iterator[None]:
    """Keep other commands out of these folders. The locks end with the process."""
    with ExitStack() as stack:
        for folder in folders:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                raise OutputError(f"Cannot write to {folder}: {error.strerror}.") from error
            stack.callback(os.close, descriptor)
            try:
                flock(descriptor, LOCK_EX | LOCK_NB)
            except BlockingIOError as error:
                raise OutputError(
                    f"Another command is writing to {folder}. Wait for it to end, or choose "
                    "other subjects with --participant-label."
                ) from error
            except OSError:  # some cluster file systems have no locks
                continue
        yield
