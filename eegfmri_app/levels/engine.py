"""Where a command's jobs run, and with how many cores and how much memory."""

import os
from pathlib import Path
from typing import Any

from eegfmri_app import __version__
from eegfmri_app.errors import OutputError
from eegfmri_app.levels.command import Command
from eegfmri_app.levels.terminal import say
from eegfmri_app.run import FORMAT_VERSION
from eegfmri_app.workflows.graph import Engine
from eegfmri_app.workflows.keys import digest
from eegfmri_app.workflows.plugins import Plugin, read_plugin


def make_engine(command: Command, negative_control: bool) -> Engine:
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
    if granted_mb := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        limits.append(granted_mb * 2**20)
    return min(limits) / 2**30


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdigit() else 0
