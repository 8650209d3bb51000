"""Running the command as a user would, and comparing what it wrote."""

import hashlib
import subprocess
import sys

import pandas as pd

COMMAND = (sys.executable, "-m", "eegfmri_app")


def app(*words, expect=0, command=COMMAND, **options):
    """Run it, check the exit code and that no traceback shows, and return all that it printed."""
    result = subprocess.run(
        [*map(str, (*command, *words))], capture_output=True, text=True, timeout=1500, **options
    )
    printed = result.stderr + result.stdout
    assert result.returncode == expect and "Traceback" not in printed, printed
    return printed


def started(printed):
    """The jobs that ran, and did not come from the cache."""
    lines = [line for line in printed.splitlines() if line.endswith(": started")]
    return {line.partition("] ")[2].removesuffix(": started") for line in lines}


def checksums(folder, patterns=("*",)):
    paths = sorted(
        {path for pattern in patterns for path in folder.rglob(pattern) if path.is_file()}
    )
    return {str(p.relative_to(folder)): hashlib.sha256(p.read_bytes()).hexdigest() for p in paths}


def numbers(folder):
    """Checksums of the files that hold results."""
    return checksums(folder, ("*.nii.gz", "*.tsv", "*.eeg", "*.npz"))


def table(path):
    return pd.read_csv(path, sep="\t")
