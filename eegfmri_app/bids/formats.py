"""Opening BrainVision, EDF, BDF and EEGLAB files through MNE, once their headers are checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids import brainvision, limits
from eegfmri_app.bids.channels import ChannelRow, name_key
from eegfmri_app.bids.text import has_content
from eegfmri_app.errors import AppError, DataError, MissingInputError

_EDF_BLOCK = 256  # bytes of header for the file, and again for each channel
_EDF_UNITS = {1.0: "V", 1e-3: "mV", 1e-6: "uV"}


def open_raw(path: Path, channels: dict[str, ChannelRow]) -> Any:
    """An `mne.io.Raw` that has read no data yet, with names and types as the file has them."""
    _require(path)
    extension = path.suffix.lower()
    with _explaining(path), mne.use_log_level("ERROR"):
        if extension == ".vhdr":
            raw = _open_brainvision(path)
        else:
            raw = _open_eeglab(path) if extension == ".set" else _open_edf(path, channels)
    limits.check_limit(path, len(raw.ch_names), limits.CHANNELS, "channels")
    limits.check_limit(path, raw.info["sfreq"], limits.SAMPLING_RATE_HZ, "samples a second")
    limits.check_limit(path, raw.n_times / raw.info["sfreq"] / 3600, limits.DURATION_H, "hours")
    if raw.n_times < raw.info["sfreq"]:
        raise DataError(f"{path} holds {raw.n_times} samples, under a second. Copy it again.")
    return raw


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except AppError:
        raise
    except Exception as error:  # a damaged header can fail anywhere in the libraries' parsers
        raise DataError(
            f"{path} cannot be read as EEG: {str(error) or type(error).__name__}. If it is "
            "not damaged, export it again as one continuous recording."
        ) from error


def _require(path: Path) -> None:
    if not has_content(path):
        raise MissingInputError(f"{path} has no content. Fetch it with `datalad get`, or copy it.")


def _open_brainvision(path: Path) -> Any:
    header, data = brainvision.read_header(path), brainvision.data_file(path)
    _require(data)
    brainvision.check_header(header)
    # MNE reads the marker file in the locale's encoding, whatever the file declares.
    overrides = {"data_fname": data.name, "marker_fname": False}
    raw = mne.io.read_raw_brainvision(path, eog=(), overrides=overrides)
    names, onsets_s, durations_s = brainvision.read_markers(header)
    return raw.set_annotations(mne.Annotations(onsets_s, durations_s, names))


def _check_edf(path: Path) -> dict[str, str]:
    """Each channel's unit by its name, from a header that is within the limits and its file."""
    with path.open("rb") as file:
        fixed = file.read(_EDF_BLOCK)
        records, count = int(fixed[236:244]), int(fixed[252:256])
        limits.check_limit(path, count, limits.CHANNELS, "channels")
        fields = file.read(_EDF_BLOCK * max(count, 0)).decode("latin-1")

    def column(offset: int, width: int) -> list[str]:
        starts = (offset * count + width * channel for channel in range(count))
        return [fields[start : start + width].strip() for start in starts]

    samples, record_s = [int(cell) for cell in column(216, 8)], float(fixed[244:252])
    record_bytes = sum(samples) * (3 if _is_bdf(path) else 2)
    limits.check_size(path, _EDF_BLOCK * (count + 1) + records * record_bytes, path.stat().st_size)
    limits.check_limit(path, records * record_s / 3600, limits.DURATION_H, "hours")
    if fixed[192:197] in (b"EDF+D", b"BDF+D") and not _lazy_edf(path).is_continuous:
        raise DataError(f"{path} has gaps in time (EDF+D). Export each scan as a continuous file.")
    return dict(zip(column(0, 16), column(96, 8), strict=True))


def _is_bdf(path: Path) -> bool:
    return path.suffix.lower() == ".bdf"


def _lazy_edf(path: Path) -> Any:
    import edfio

    return (edfio.read_bdf if _is_bdf(path) else edfio.read_edf)(path, header_encoding="latin-1")


def edf_markers(path: Path) -> tuple[list[str], Floats]:
    """The names and onsets (markers,) of a file's annotations, without a pass over its signals."""
    with _explaining(path):
        # edfio can map only 16-bit samples, so a BDF file's markers wait for the real run.
        has_markers = "EDF Annotations" in _check_edf(path) and not _is_bdf(path)
        found = _lazy_edf(path).annotations if has_markers else ()
    return [marker.text for marker in found], np.array([marker.onset for marker in found])


def _open_edf(path: Path, channels: dict[str, ChannelRow]) -> Any:
    # MNE takes a channel without a unit to be in volts; in EEG files it is nearly always in µV.
    units = {
        name: _EDF_UNITS.get(getattr(channels.get(name_key(name)), "volts", None) or 1e-6, "uV")
        for name, unit in _check_edf(path).items()
        if not unit and name.casefold() not in ("status", "trigger")
    }
    reader = mne.io.read_raw_bdf if _is_bdf(path) else mne.io.read_raw_edf
    try:
        return reader(path, units=units)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        return reader(path, units=units, encoding="latin-1")


def _open_eeglab(path: Path) -> Any:
    raw = mne.io.read_raw_eeglab(path)
    data, own = Path(raw.filenames[0]), path.with_suffix(".fdt")
    if data.suffix.lower() == ".fdt":
        if data.name != own.name and own.exists():  # a stale name that is another run's
            raw.filenames, data = [own], own
        _require(data)
        limits.check_size(data, 4 * int(raw.n_times) * len(raw.ch_names), data.stat().st_size)
    return raw
