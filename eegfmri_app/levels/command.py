"""What the user asked for, and what both levels need in order to start."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from eegfmri_app import __version__
from eegfmri_app.analyses import registry
from eegfmri_app.bids.selection import Selection
from eegfmri_app.errors import OutputError
from eegfmri_app.settings.base import Section

if TYPE_CHECKING:
    from eegfmri_app.workflows.graph import Engine

_NOT_BIDS = ("aligned", "head", "log", "report", *registry.NAMES)
BIDS_IGNORE = [
    "*.html",
    "*_runs.*",
    "*_annotations.*",
    "*_xfm.*",
    "*_timeseries.*",
    "*_boldref.*",
    "*_fieldmap.*",
    "proposed_pairs.tsv",
    "/group",
    "/work",
    *(f"**/{folder}" for folder in _NOT_BIDS),
]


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


def say(text: str, file: TextIO | None = None) -> None:
    """Print text that may hold names from the dataset, with no control characters."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    print(shown, file=file, flush=True)


def warn(text: str) -> None:
    say(text, sys.stderr)


def make_engine(command: Command, negative_control: bool) -> "Engine":
    from eegfmri_app.run import FORMAT_VERSION
    from eegfmri_app.workflows.graph import Engine
    from eegfmri_app.workflows.keys import digest
    from eegfmri_app.workflows.plugins import Plugin, read_plugin

    plugin = read_plugin(command.plugin_file) if command.plugin_file else Plugin()
    try:
        command.work_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"Cannot make the work folder {command.work_dir}: {error.strerror}. "
            "Give another with --work-dir."
        ) from error
    marks: dict[str, Any] = {"SoftwareVersion": __version__, "FormatVersion": FORMAT_VERSION}
    if negative_control:
        marks["NegativeControl"] = True
    mem_gb = command.mem_mb / 1024 if command.mem_mb else 0.85 * _memory_gb()
    nprocs = command.nprocs or _cores()
    # Commands with different output folders may share a work folder.
    work_dir = command.work_dir / digest(str(command.out_dir))[:8]
    return Engine(work_dir, nprocs, mem_gb, plugin, marks, say, command.verbose)


def check_resources(settings: Section) -> None:
    """Raise now if an analysis's atlas or network templates cannot be had."""
    if atlas := getattr(settings, "atlas", None):
        from eegfmri_app.resources.atlases import load_atlas

        load_atlas(atlas)
    if templates := getattr(settings, "templates", None):
        from eegfmri_app.resources.networks import load_networks

        load_networks(templates)


def _cores() -> int:
    """Those that this process may use: a scheduler may grant fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _memory_gb() -> float:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    if (granted_mb := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(granted_mb):
        limits.append(int(granted_mb) * 2**20)
    return min(limits) / 2**30
