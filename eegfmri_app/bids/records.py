"""The raw files of a subject, as they were found and paired."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegfmri_app.bids.naming import Entities


@dataclass(frozen=True)
class ImageFile:
    path: Path
    metadata: dict[str, Any] = field(default_factory=dict)
    """The sidecars, merged by inheritance."""


@dataclass(frozen=True)
class BoldFiles:
    entities: Entities
    """Without `echo` and `part`."""
    echoes: tuple[ImageFile, ...]
    tr_s: float
    volumes: int | None
    """None where the image has not been downloaded."""
    events: Path | None = None
    physio: tuple[ImageFile, ...] = ()
    fieldmaps: tuple[ImageFile, ...] = ()
    """All files of `fmap/` that are meant for this run, magnitudes included."""


@dataclass(frozen=True)
class EegFiles:
    entities: Entities
    """Unique to the pair, since they name the cleaned EEG."""
    path: Path
    metadata: dict[str, Any] = field(default_factory=dict)
    companions: tuple[Path, ...] = ()
    """The data and marker files that a header points to."""
    channels: Path | None = None
    events: Path | None = None
    electrodes: Path | None = None
    coordsystem: Path | None = None


@dataclass(frozen=True)
class Pair:
    """A BOLD run with its EEG, or either alone."""

    bold: BoldFiles | None
    eeg: EegFiles | None
    volume_marker: str | None = None
    volume_offset: int = 0
    problem: str | None = None
    """Why the pair cannot be processed."""

    @property
    def entities(self) -> Entities:
        files = self.bold or self.eeg
        assert files is not None
        return files.entities


@dataclass(frozen=True)
class Subject:
    label: str
    t1w: tuple[ImageFile, ...]
    pairs: tuple[Pair, ...]
