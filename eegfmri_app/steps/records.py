"""What the preprocessing steps hand on, until the aligned run gathers it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.arrays import Bools, Floats


@dataclass(frozen=True)
class VolumeTiming:
    onsets_s: Floats
    """(volumes,) start of every volume in the BOLD file, on the recording's clock. With partial
    overlap some lie outside the recording."""
    artifact: bool
    """Whether the recording still holds the gradient artifact."""
    marker: str | None
    markers: int
    rule: str
    """In a sentence, how markers were assigned to volumes."""
    flags: tuple[str, ...] = ()
    """What needs a person's attention."""
    artifact_onsets_s: Floats = field(default_factory=lambda: np.empty(0))
    """Every whole volume that left a gradient artifact: dummies and restarted scans too."""


@dataclass(frozen=True)
class CleanEeg:
    path: Path
    """BrainVision header. EEG channels are in the average reference, bad ones interpolated."""
    info: Any
    """`mne.Info` of the EEG channels alone, in the file's order, with their positions."""
    positions_measured: bool
    rank: int
    bad_segments_s: Floats
    """(segments, 2) start and end, on the recording's clock."""
    heartbeats_s: Floats
    """(beats,) on the recording's clock; empty where none were found."""
    breathing: Floats | None = None
    """(samples,) a breathing channel, at the cleaned EEG's rate."""
    residual: Floats | None = None
    """(samples,) strength of the scanner artifact that is left, at the cleaned EEG's rate."""
    quality: dict[str, float | str] = field(default_factory=dict)
    """A few figures for the group's quality table, by column name."""
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Anatomy:
    """Images are on one grid, whose axes are the world's. The world is the first raw T1w's."""

    space: str
    t1w: Path
    """The whole head, corrected for bias, in voxels of 1 mm or more."""
    mask: Path
    tissues: Path
    """1 grey matter, 2 white matter, 3 CSF."""
    to_template: Path
    to_t1w: Path
    """ITK displacement fields, named for the way images go. See `steps.anatomy.load_warp`."""
    skull_stripped: bool
    quality: dict[str, float | str] = field(default_factory=dict)
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class PreprocBold:
    path: Path
    """In template space, unsmoothed, with as many volumes as the raw run."""
    mask: Path
    space: str
    tr_s: float
    reference_time_s: float
    """When, after its onset, a volume counts as sampled."""
    quality: dict[str, float | str] = field(default_factory=dict)
    flags: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class BoldWithMotion(PreprocBold):
    """What the confounds step needs to know of how a run was preprocessed."""

    known_confounds: Path
    """A table with the six motion parameters, and whatever else fMRIPrep found."""
    non_steady: int
    slice_times_s: Floats
    """(slices,) after a volume's onset; spread evenly where the sidecar does not give them."""
    slice_corrected: bool


@dataclass(frozen=True)
class Confounds:
    path: Path
    """With fMRIPrep's column names."""
    usable: Bools
    """(volumes,) False where a volume is not steady, or is censored for movement."""
    quality: dict[str, float | str] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
