"""What a BrainVision header and marker file say, read without the data that they describe."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids import limits
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.text import has_content, read_text
from eegfmri_app.errors import DataError

_MARKER = re.compile(r"^Mk\d+=([^,\n]*),([^,\n]*),\s*(\d{1,15})\b,?(\d{0,15})", re.MULTILINE)
_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


@dataclass(frozen=True)
class Header:
    path: Path
    fields: dict[str, str]  # by lower-case name

    def number(self, name: str) -> float:
        value = as_number(self.fields.get(name.casefold()))
        if value is None or value <= 0:
            raise DataError(f"{self.path} gives no valid {name}. Is it a BrainVision header?")
        return value

    @property
    def sfreq_hz(self) -> float:
        return 1e6 / self.number("SamplingInterval")


def read_header(path: Path) -> Header:
    text = read_text(path, limits.DOCUMENT_MB).partition("[Comment]")[0]
    fields = re.findall(r"^(\w+)[ \t]*=(.*)$", text, re.MULTILINE)
    return Header(path, {name.casefold(): value.strip() for name, value in fields})


def companion(vhdr: Path, field: str, extensions: tuple[str, ...]) -> Path:
    """The file of the header's own name, else the one beside it that the header names.

    Names inside a header go stale when files are renamed, and may then be another run's.
    """
    siblings = [vhdr.with_suffix(extension) for extension in extensions]
    if has_content(vhdr):
        try:
            name = PureWindowsPath(read_header(vhdr).fields.get(field, "")).name
        except DataError:
            name = ""  # opening the recording will say why
        if Path(name).suffix.lower() in (*extensions, ".bin", ".txt"):
            siblings.append(vhdr.with_name(name))
    return next((path for path in siblings if path.is_symlink() or path.exists()), siblings[0])


def data_file(vhdr: Path) -> Path:
    return companion(vhdr, "datafile", (".eeg", ".dat"))


def marker_file(vhdr: Path) -> Path:
    return companion(vhdr, "markerfile", (".vmrk",))


def check_header(header: Header) -> None:
    """Refuse a header that is past the limits, or claims more than its data file holds."""
    channels = int(header.number("NumberOfChannels"))
    limits.check_limit(header.path, channels, limits.CHANNELS, "channels")
    limits.check_limit(header.path, header.sfreq_hz, limits.SAMPLING_RATE_HZ, "samples a second")
    width = _SAMPLE_BYTES.get(header.fields.get("binaryformat", ""))
    data = data_file(header.path)
    if width and as_number(header.fields.get("datapoints")) and has_content(data):
        claimed = int(header.number("DataPoints")) * channels * width
        limits.check_size(data, claimed, data.stat().st_size)


def read_markers(header: Header) -> tuple[list[str], Floats, Floats]:
    """Each marker's `Type/Description`, and its onset and duration (markers,) in seconds."""
    path = marker_file(header.path)
    found = _MARKER.findall(read_text(path, limits.TABLE_MB)) if has_content(path) else []
    names = [f"{kind}/{description}".replace(r"\1", ",") for kind, description, *_ in found]
    starts = np.array([max(0, int(start) - 1) for *_, start, _ in found], float)  # counted from 1
    lengths = np.array([int(length or 0) for *_, length in found], float)
    return names, starts / header.sfreq_hz, lengths / header.sfreq_hz
