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
    """NaN where the pair's `problem` says why it is unknown."""
    volumes: int | None
    """None where the image has not been downloaded."""
    events: Path | None = None
    physio: tuple[ImageFile, ...] = ()
    fieldmaps: tuple[ImageFile, ...] = ()
    """All files of `fmap/` that are meant for this run, magnitudes included."""

    @property
    def path(self) -> Path:
        """The first echo, which stands for the run in tables and messages."""
        return self.echoes[0].path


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
    events_sidecar: Path | None = None


@dataclass(frozen=True)
class Pair:
    """A BOLD run with its EEG, or either alone."""

    bold: BoldFiles | None
    eeg: EegFiles | None
    volume_marker: str | None = None
    volume_offset: int | None = None
    """Whole volumes by which the user moves the first image. Even 0 settles a doubt."""
    problem: str | None = None
    """Why the pair cannot be processed."""
    missing: tuple[Path, ...] = ()
    """Files that it needs and that have no content. `problem` then says so."""
    note: str | None = None
    """Why one side is absent, or why the pair was left out."""
    events_clock: str | None = None
    """`bold` or `eeg`, where the user says on which clock the events are."""
    proposed_eeg: Path | None = None
    """For a BOLD run whose partner is in doubt: the likeliest one, for the user to confirm."""
    in_doubt: bool = False
    """The names do not say which run this one goes with. `problem` then says so."""

    @property
    def entities(self) -> Entities:
        files = self.bold or self.eeg
        assert files is not None
        return files.entities


@dataclass(frozen=True)
class Subject:
    label: str
    t1w: tuple[ImageFile, ...]
    """From all visits, less those that have not been downloaded."""
    pairs: tuple[Pair, ...]
    excluded: tuple[Pair, ...] = ()
    """What the pairs file leaves out. It is listed, and nothing else."""
    missing_t1w: tuple[Path, ...] = ()
