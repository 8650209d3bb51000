"""Where the graph runs: on this machine, or through a cluster's scheduler."""

import getpass
import math
import os
import shutil
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins
from nipype.pipeline.plugins.multiproc import run_node

from eegfmri_app.bids.limits import DOCUMENT_MB
from eegfmri_app.bids.selection import nearest_name
from eegfmri_app.bids.text import read_text
from eegfmri_app.errors import AppError, UsageError
from eegfmri_app.workflows.execute import end_with_parent

_SUBMITTERS = {"SLURM": "sbatch", "SGE": "qsub"}
_LOCAL = ("MultiProc", "Linear")
_BATCH: dict[str, type] = {
    "template": str,
    "max_jobs": int,
    "max_tries": int,
    "retry_timeout": float,
}
_ARGUMENTS: dict[str, dict[str, type]] = {
    "SLURM": {"sbatch_args": str, "jobid_re": str, **_BATCH},
    "SGE": {"qsub_args": str, **_BATCH},
    "MultiProc": {"n_procs": int, "memory_gb": float},
}
_CLUSTER_SPARE_GB = 0.5
"""A cluster job also holds Nipype's own process."""


@dataclass(frozen=True)
class Plugin:
    name: str = "MultiProc"
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def is_local(self) -> bool:
        return self.name in _LOCAL

    def node_arguments(self, mem_gb: float) -> dict[str, str]:
        """What a node asks the scheduler for."""
        mem_mb = math.ceil(1024 * (mem_gb + _CLUSTER_SPARE_GB))
        return {
            "SLURM": {"sbatch_args": f"--mem={mem_mb}M --cpus-per-task=1"},
            "SGE": {"qsub_args": f"-l mem_free={mem_mb}M"},
        }.get(self.name, {})

    def runner(self, nprocs: int, mem_gb: float, on_status: Any) -> Any:
        arguments = {**self.arguments, "status_callback": on_status}
        if not self.is_local:
            os.environ.setdefault("LOGNAME", getpass.getuser())  # Nipype names its jobs with it
            return getattr(plugins, f"{self.name}Plugin")(plugin_args=arguments)
        most = 1 if self.name == "Linear" else nprocs
        limits = {
            "n_procs": min(most, arguments.get("n_procs", most)),
            "memory_gb": min(mem_gb, arguments.get("memory_gb", mem_gb)),
        }
        return _SturdyMultiProc({**arguments, **limits, "raise_insufficient": False})


def read_plugin(path: Path) -> Plugin:
    """A YAML file with `plugin` and perhaps `plugin_args`, as other BIDS Apps take it."""
    import yaml

    example = "It should read like:\n  plugin: SLURM\n  plugin_args: {sbatch_args: --time=4:00:00}"
    try:
        content = yaml.safe_load(read_text(path, DOCUMENT_MB).replace("\xa0", " "))
    except (AppError, yaml.YAMLError) as error:
        raise UsageError(f"--use-plugin {path} cannot be read: {error}\n{example}") from error
    if not isinstance(content, dict) or set(content) - {"plugin_args"} != {"plugin"}:
        raise UsageError(
            f"{path} must have the key `plugin`, and may have `plugin_args`. {example}"
        )
    known = {name.lower(): name for name in (*_SUBMITTERS, *_LOCAL)}
    name, arguments = known.get(str(content["plugin"]).lower()), content.get("plugin_args") or {}
    if name is None or not isinstance(arguments, dict):
        raise UsageError(
            f"{path} names the plugin {content['plugin']!r} with {arguments!r}. "
            f"Choose from {', '.join(known.values())}. {example}"
        )
    if name in _SUBMITTERS and not shutil.which(_SUBMITTERS[name]):
        raise UsageError(
            f"{path} asks for {name}, but `{_SUBMITTERS[name]}` is not on the PATH. "
            "Start from a node that can submit jobs, or leave out --use-plugin."
        )
    return Plugin(name, _checked(path, name, arguments))


def _checked(path: Path, plugin: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Nipype passes over a misspelt argument, and fails late on a number given as text."""
    kinds = _ARGUMENTS.get(plugin, _ARGUMENTS["MultiProc"])
    checked = {}
    for key, value in arguments.items():
        if key not in kinds:
            raise UsageError(f"{path}: {plugin} takes no `{key}`. {nearest_name(str(key), kinds)}")
        if value is None:
            continue
        if kinds[key] is str and not isinstance(value, str):
            raise UsageError(f"{path}: `{key}` is {value!r}. Give it as one line of text.")
        try:
            checked[key] = kinds[key](value)
            if kinds[key] in (int, float) and not checked[key] > 0:
                raise ValueError
        except (TypeError, ValueError):
            raise UsageError(f"{path}: `{key}` is {value!r}. Give a positive number.") from None
    return checked


class _SturdyMultiProc(plugins.MultiProcPlugin):
    """Nipype's own waits for ever when a worker is killed."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.pool: ProcessPoolExecutor = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.processors, initializer=end_with_parent)

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        self._taskid += 1
        try:
            future = self.pool.submit(run_node, node, updatehash, self._taskid)
        except BrokenProcessPool:
            self.pool = self._new_pool()
            future = self.pool.submit(run_node, node, updatehash, self._taskid)
        future.add_done_callback(partial(self._collect, self._taskid))
        self._task_obj[self._taskid] = future
        return self._taskid

    def _collect(self, taskid: int, future: Future[Any]) -> None:
        error = future.exception()
        lost = {"result": None, "traceback": [repr(error)], "taskid": taskid}
        self._taskresult[taskid] = lost if error else future.result()
