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
BAD_SETTINGS, MISSING_INPUT = 64, 66


def stop(message: str, code: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)


def metadata(config: dict, key: str) -> dict:
    """The sidecar fields of the input that holds a file."""
    inputs = [each for each in config.get("_inputs", []) if key in each.get("keys", [])]
    return inputs[0].get("meta", {}) if inputs else {}


def lay_out(config: dict, root: Path) -> str:
    """Write the dataset, and return the subject's folder's name."""
    subject, task = (
        re.sub(r"^sub-|[^A-Za-z0-9]", "", str(metadata(config, "bold").get(key, ""))) or default
        for key, default in (("subject", "01"), ("task", "unnamed"))
    )
    shutil.rmtree(root, ignore_errors=True)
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
        try:
            os.link(
                Path(config[key]).resolve(), target
            )  # a symbolic link may dangle in a container
        except OSError:
            shutil.copy2(config[key], target)
        if key in ("bold", "vhdr"):
            fields = {k: v for k, v in metadata(config, key).items() if k[:1].isupper()}
            sidecar = target.with_name(target.name.split(".")[0] + ".json")
            sidecar.write_text(json.dumps({"TaskName": task, **fields}))
    description = {"Name": "brainlife inputs", "BIDSVersion": "1.10.0"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    return f"sub-{subject}"


def options(config: dict) -> list:
    words = []
    for key, value in config.items():
        flag = "--" + key.replace("_", "-")
        if key in SWITCHES and str(value).lower() == "true":
            words.append(flag)
        elif key in WORDS and value:
            words += [
                flag,
                *(value if isinstance(value, list) else value.replace(",", " ").split()),
            ]
        elif key in VALUES and value not in (None, ""):
            words.append(f"{flag}={value}")
    return words


def main() -> int:
    try:
        config = json.loads(Path("config.json").read_bytes())
    except (OSError, ValueError) as error:
        stop(f"config.json cannot be read: {error}. See brainlife/config.json.", BAD_SETTINGS)
    subject = lay_out(config, Path("bids"))
    arguments = ["bids", "output", "participant", "--work-dir", "work", *options(config)]
    code = subprocess.call([*sys.argv[1:], *arguments])
    if Path("output", f"{subject}.html").is_file():
        Path("report/html").mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path("output", f"{subject}.html"), "report/html/index.html")
    return code


if __name__ == "__main__":
    sys.exit(main())
