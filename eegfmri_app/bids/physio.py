"""Pulse and breathing from BIDS `_physio.tsv.gz` files."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.limits import check_limit
from eegfmri_app.bids.records import ImageFile
from eegfmri_app.errors import DataError

_MOST_SAMPLES = 30_000_000
# BIDS names the first of each; the others are met in practice.
_NAMES = {
    "cardiac": ("cardiac", "pulse", "ppg", "ppu", "ecg"),
    "respiratory": ("respiratory", "respiration", "resp", "breathing"),
}


@dataclass(frozen=True)
class Trace:
    values: Floats
    sfreq: float
    start_s: float
    """Of the first sample, from the onset of the first volume."""


def read_physio(file: ImageFile) -> dict[str, Trace]:
    """The file's `cardiac` and `respiratory` traces, where it has them, with gaps bridged."""
    try:
        listed = [str(name).strip().lower() for name in file.metadata["Columns"]]
        sfreq, start_s = (float(file.metadata[key]) for key in ("SamplingFrequency", "StartTime"))
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"The sidecar of {file.path} needs Columns, and numbers for SamplingFrequency and "
            f"StartTime ({type(error).__name__}: {error}). Mend it."
        ) from error
    found = {
        kind: listed.index(present[0])
        for kind, names in _NAMES.items()
        if (present := [name for name in names if name in listed])
    }
    if not found:
        return {}
    if not (2 <= sfreq < np.inf and np.isfinite(start_s)):
        raise DataError(
            f"The sidecar of {file.path} gives SamplingFrequency {sfreq:g} and StartTime "
            f"{start_s:g}. They must be in Hz (2 or more) and in seconds. Mend it."
        )
    table = _read_numbers(file, len(listed))
    return {
        kind: Trace(table[column].interpolate(limit_direction="both").to_numpy(), sfreq, start_s)
        for kind, column in found.items()
        if table[column].notna().any()
    }


def _read_numbers(file: ImageFile, columns: int) -> pd.DataFrame:
    try:
        table = pd.read_csv(
            file.path, sep=r"\s+", header=None, low_memory=False, nrows=_MOST_SAMPLES + 1
        )
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise DataError(f"{file.path} cannot be read ({error}). Fetch or restore it.") from error
    check_limit(file.path, len(table), _MOST_SAMPLES, "rows or more")
    if table.shape[1] != columns:
        raise DataError(
            f"{file.path} has {table.shape[1]} columns, and its sidecar names {columns}. "
            "Mend Columns in the sidecar."
        )
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    # BIDS forbids a header here, and a file that has one would be a sample late.
    has_header = numbers.iloc[0].isna().all() and table.iloc[0].notna().all()
    return numbers.iloc[int(has_header) :]
