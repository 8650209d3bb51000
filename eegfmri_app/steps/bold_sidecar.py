"""What a BOLD or field map sidecar says of the acquisition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.records import ImageFile
from eegfmri_app.errors import DataError
from eegfmri_app.mri.distortion import Readout
from eegfmri_app.mri.timing import SliceTiming

_DIRECTIONS = ("i", "j", "k", "i-", "j-", "k-")


@dataclass(frozen=True)
class Acquisition:
    slices: SliceTiming
    """Spread evenly over the acquisition, where they are not `known`."""
    known: bool
    flags: tuple[str, ...] = ()


def read_acquisition(file: ImageFile, shape: tuple[int, ...] | None, tr_s: float) -> Acquisition:
    """When the slices were taken. Their number is checked against `shape`, where that is given."""
    flags: tuple[str, ...] = ()
    if "SliceTiming" in file.metadata:
        try:
            return Acquisition(_slice_timing(file.metadata, shape, tr_s), known=True)
        except ValueError as error:
            flags = (f"The slice times of {file.path.name} were not used: {error}.",)
    # Some converters put the whole run's length in AcquisitionDuration.
    spans_s = [
        as_number(file.metadata.get("FrameAcquisitionDuration")),
        as_number(file.metadata.get("AcquisitionDuration")),
        tr_s - (as_number(file.metadata.get("DelayTime")) or 0),
    ]
    span_s = next((span for span in spans_s if span and 0 < span <= tr_s), tr_s)
    return Acquisition(SliceTiming((np.arange(16) + 0.5) / 16 * span_s, 2, tr_s), False, flags)


def _slice_timing(
    metadata: dict[str, Any], shape: tuple[int, ...] | None, tr_s: float
) -> SliceTiming:
    direction = metadata.get("SliceEncodingDirection", "k")
    if direction not in _DIRECTIONS:
        raise ValueError(f"SliceEncodingDirection is {direction!r}, not i, j or k")
    try:
        times_s = np.array(metadata["SliceTiming"], dtype=float).ravel()
    except (TypeError, ValueError):
        raise ValueError("SliceTiming is not a list of numbers") from None
    axis = "ijk".index(direction[0])
    if not len(times_s) or (shape and len(times_s) != shape[axis]):
        slices = shape[axis] if shape else "its"
        raise ValueError(f"SliceTiming has {len(times_s)} entries for {slices} slices")
    if not (times_s.min() >= 0 and times_s.max() < tr_s):
        raise ValueError(
            f"SliceTiming runs from {times_s.min():g} to {times_s.max():g}, and must be in "
            f"seconds, within the TR of {tr_s:g}"
        )
    return SliceTiming(times_s[::-1] if direction.endswith("-") else times_s, axis, tr_s)


def read_readout(file: ImageFile, shape: tuple[int, ...]) -> Readout:
    """The direction and duration of the phase encoding."""
    direction = file.metadata.get("PhaseEncodingDirection")
    if direction not in _DIRECTIONS:
        raise DataError(f"the sidecar of {file.path.name} has no valid PhaseEncodingDirection")
    axis = "ijk".index(direction[0])
    steps = (as_number(file.metadata.get("ReconMatrixPE")) or shape[axis]) - 1
    # The estimated values are what dcm2niix gives for Philips scanners.
    for key, factor in (
        ("TotalReadoutTime", 1),
        ("EffectiveEchoSpacing", steps),
        ("EstimatedTotalReadoutTime", 1),
        ("EstimatedEffectiveEchoSpacing", steps),
    ):
        time_s = (as_number(file.metadata.get(key)) or 0) * factor
        if 0 < time_s <= 1:
            return Readout(axis, -time_s if direction.endswith("-") else time_s)
    raise DataError(
        f"the sidecar of {file.path.name} has no TotalReadoutTime or EffectiveEchoSpacing (s)"
    )


def read_echo_time(file: ImageFile, key: str = "EchoTime") -> float:
    time_s = as_number(file.metadata.get(key))
    if time_s is None or not 0 < time_s < 1:
        raise DataError(f"the sidecar of {file.path.name} has no {key} in seconds")
    return time_s
