"""Lay out brainlife's inputs as BIDS, and run the command that is given as arguments.

This runs outside the container, so it needs nothing but Python 3.6.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

FILES = {
    "t1": ("anat", "T1w.nii.gz"),
    "bold": ("func", "bold.nii.gz"),
    "events": ("func", "events.tsv"),
    "vhdr": ("eeg", "eeg.vhdr"),
    "vmrk": ("eeg", "eeg.vmrk"),
    "eeg": ("eeg", "eeg.eeg"),
    "channels": ("eeg", "channels.tsv"),
}
NEEDED = ("bold", "vhdr", "vmrk", "eeg")
WORDS = ("analyses", "ignore")
VALUES = ("volume_marker", "head_model", "seed", "permutations", "nprocs")
SWITCHES = ("eeg_only", "negative_control")
TRUTH = {"true": True, "false": False, "none": False, "": False}
DESCRIPTION = json.dumps({"Name": "brainlife inputs", "BIDSVersion": "1.10.0"})
BAD_SETTINGS, MISSING_INPUT, CANNOT_WRITE = 64, 66, 73


def stop(message: str, code: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)


def metadata(config: dict, key: str) -> dict:
    """The sidecar fields of the input that holds a file."""
    inputs = [each for each in config.get("_inputs", []) if key in each.get("keys", [])]
    return inputs[0].get("meta", {}) if inputs else {}


def start_dataset(root: Path) -> None:
    """An empty dataset, in place of one from an earlier call but never of the user's own."""
    description = root / "dataset_description.json"
    if root.exists():
        if not description.is_file() or description.read_bytes() != DESCRIPTION.encode():
            stop(f"{root.absolute()} is in the way. Start from another folder.", CANNOT_WRITE)
        shutil.rmtree(root)
    root.mkdir()
    description.write_text(DESCRIPTION)


def lay_out(config: dict, root: Path) -> str:
    """Write the dataset, and return the subject's folder's name."""
    subject, task = (
        re.sub(r"^sub-|[^A-Za-z0-9]", "", str(metadata(config, "bold").get(key, ""))) or default
        for key, default in (("subject", "01"), ("task", "unnamed"))
    )
    start_dataset(root)
    for key, (folder, ending) in FILES.items():
        if not Path(config.get(key) or "").is_file():
            if key in NEEDED:
                stop(
                    f"`{key}` in config.json is {config.get(key)!r}, which is no file.",
                    MISSING_INPUT,
                )
            continue  # brainlife names optional files whether or not they exist
        stem = f"sub-{subject}" + ("" if folder == "anat" else f"_task-{task}")
        target = root / f"sub-{subject}" / folder / f"{stem}_{ending}"
        target.parent.mkdir(parents=True, exist_ok=True)
        try:  # a symbolic link may dangle in a container
            os.link(Path(config[key]).resolve(), target)
        except OSError:
            shutil.copy2(config[key], target)
        if key in ("bold", "vhdr"):
            fields = {k: v for k, v in metadata(config, key).items() if k[:1].isupper()}
            sidecar = target.with_name(target.name.split(".")[0] + ".json")
            sidecar.write_text(json.dumps({"TaskName": task, **fields}))
    return f"sub-{subject}"


def options(config: dict) -> list:
    words = []
    for key, value in config.items():
        flag = "--" + key.replace("_", "-")
        if key in SWITCHES:
            if str(value).lower() not in TRUTH:
                stop(f"`{key}` in config.json is {value!r}. Write true or false.", BAD_SETTINGS)
            words += [flag] * TRUTH[str(value).lower()]
        elif key in WORDS and value:
            names = value if isinstance(value, list) else str(value).replace(",", " ").split()
            words += [flag, *map(str, names)]
        elif key in VALUES and value not in (None, ""):
            whole = isinstance(value, float) and value.is_integer()
            words.append(f"{flag}={int(value) if whole else value}")
    return words


def read_config(path: Path) -> dict:
    try:
        config = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        stop(f"{path} cannot be read: {error}. See brainlife/config.json.", BAD_SETTINGS)
    known = [*FILES, *WORDS, *VALUES, *SWITCHES]
    # The platform's own keys start with an underscore.
    for key in (key for key in config if key not in known and not key.startswith("_")):
        if re.sub(r"[-\s]", "_", key.strip().lower()) in known:
            stop(f"{path} has the key `{key}`. Choose from {', '.join(known)}.", BAD_SETTINGS)
        print(f"Warning: `{key}` in {path} is not read.", file=sys.stderr)
    return config


def main() -> int:
    config = read_config(Path("config.json"))
    arguments = ["bids", "output", "participant", "--work-dir", "work", *options(config)]
    subject = lay_out(config, Path("bids"))
    code = subprocess.call([*sys.argv[1:], *arguments])
    if Path("output", f"{subject}.html").is_file():
        Path("report/html").mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path("output", f"{subject}.html"), "report/html/index.html")
    return code


if __name__ == "__main__":
    sys.exit(main())
