"""What the user asked for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eegfmri_app.analyses import registry
from eegfmri_app.bids.selection import Selection

EEG_STEPS = frozenset({"gradient", "pulse", "ica"})
"""Those of `--ignore` that belong to the cleaning of the EEG."""


@dataclass(frozen=True)
class Command:
    bids_dir: Path
    out_dir: Path
    work_dir: Path
    selection: Selection = field(default_factory=Selection)
    changes: dict[str, Any] = field(default_factory=dict)
    """The settings that the file and the flags name, nested as in the file."""
    analyses: tuple[str, ...] | None = None
    """None for all that the data allow."""
    eeg_only: bool = False
    dry_run: bool = False
    ignore: frozenset[str] = frozenset()
    fmriprep_dir: Path | None = None
    output_space: str | None = None
    negative_control: bool = False
    nprocs: int | None = None
    mem_mb: int | None = None
    plugin_file: Path | None = None
    validate: bool = True
    verbose: bool = False

    @property
    def analysis_names(self) -> tuple[str, ...]:
        asked = registry.NAMES if self.analyses is None else self.analyses
        return tuple(name for name in registry.NAMES if name in asked and not self.eeg_only)
