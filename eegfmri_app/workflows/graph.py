"""The adapter that turns jobs into Nipype nodes, and runs them."""

import gc
import logging
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import Function, Node, Workflow

from eegfmri_app.bids.ledger import Ledger
from eegfmri_app.jobs import Job, Maybe, with_earlier
from eegfmri_app.workflows.execute import Call, Earlier, Outcome, read_outcome, store
from eegfmri_app.workflows.keys import digest, key_of
from eegfmri_app.workflows.plugins import Plugin

_WORKFLOW = "nodes"


@dataclass(frozen=True)
class Engine:
    """How and where jobs run."""

    work_dir: Path
    nprocs: int
    mem_gb: float
    plugin: Plugin
    marks: dict[str, Any]
    """Added to every sidecar."""
    say: Callable[[str], None]
    verbose: bool = False

    def folder(self, job: Job) -> Path:
        words = re.sub(r"[^A-Za-z0-9]+", "_", job.name)[:80]
        return self.work_dir / "jobs" / f"{words}_{digest(job.name)[:6]}"


def run_jobs(jobs: Mapping[Ledger, Iterable[Job]], engine: Engine) -> dict[Job, Outcome]:
    """Run jobs and all that they depend on, reusing what is up to date.

    What each job writes is entered in the ledger that it is listed under.
    """
    ledgers = {job: ledger for ledger, last in jobs.items() for job in with_earlier(last)}
    if len({job.name for job in ledgers}) < len(ledgers):
        raise ValueError("two jobs share a name")
    if not ledgers:
        return {}
    for ledger in jobs:
        ledger.remove_unfinished()
    nodes = {job: _node(job, ledger, engine) for job, ledger in ledgers.items()}
    workflow = Workflow(_WORKFLOW, base_dir=str(engine.work_dir))
    workflow.add_nodes(list(nodes.values()))
    workflow.connect(
        [
            (nodes[earlier], node, [("stamp", f"after_{index}")])
            for job, node in nodes.items()
            for index, earlier in enumerate(job.earlier)
        ]
    )
    workflow.config["execution"].update(
        crashdump_dir=str(engine.work_dir / "crashes"),
        crashfile_format="txt",
        create_report=False,
        remove_unnecessary_outputs=False,
        poll_sleep_duration=0.2 if engine.plugin.is_local else 2,
    )
    for name in ("workflow", "interface", "utils"):
        logging.getLogger(f"nipype.{name}").setLevel("INFO" if engine.verbose else "CRITICAL")
    progress = _Progress({engine.folder(job).name: job for job in nodes}, engine)
    lost = ""
    gc.freeze()  # Nipype collects garbage each time it polls, which would keep a core busy
    try:
        workflow.run(engine.plugin.runner(engine.nprocs, engine.mem_gb, progress))
    except (RuntimeError, OSError) as error:  # steps never raise, so the machinery failed
        lost = (str(error).strip().splitlines() or [""])[-1]
    finally:
        gc.unfreeze()
    for ledger in jobs:
        ledger.remove_unfinished()
    reason = (
        f"It was stopped from outside ({lost}). Check memory, time limits and free disk space, "
        "then run the same command again."
    )
    stopped = Outcome("failed", "failed", reason=reason, exit_code=1)
    return {
        job: (job in progress.finished and read_outcome(engine.folder(job))) or stopped
        for job in nodes
    }


def _call(folder: str, key: str, **stamps: str) -> str:
    """What each node runs. `key` and `stamps` are there for Nipype's cache."""
    from pathlib import Path

    from eegfmri_app.workflows.execute import run_isolated

    return run_isolated(Path(folder))


def _node(job: Job, ledger: Ledger, engine: Engine) -> Node:
    folder, key = engine.folder(job), key_of([job.step, job.arguments])
    arguments = {name: _by_folder(value, engine) for name, value in job.arguments.items()}
    store(
        folder / "call.pkl",
        Call(
            job.name,
            job.step,
            arguments,
            None if job.by_result else key.content,
            ledger,
            engine.marks,
        ),
    )
    # Nipype's cache knows nothing of failures that were caught, or of files outside its folders.
    outcome, entry = read_outcome(folder), ledger.read(folder.name)
    done = outcome is not None and outcome.status == "done"
    if not (done and outcome and entry and entry.stamp == outcome.stamp and ledger.is_whole(entry)):
        shutil.rmtree(engine.work_dir / _WORKFLOW / folder.name, ignore_errors=True)
    inputs = ["folder", "key", *(f"after_{index}" for index in range(len(job.earlier)))]
    node = Node(Function(inputs, ["stamp"], _call), folder.name, mem_gb=job.mem_gb, n_procs=1)
    node.inputs.folder, node.inputs.key = str(folder), key.located
    node.plugin_args = engine.plugin.node_arguments(job.mem_gb)
    return node


def _by_folder(value: Any, engine: Engine) -> Any:
    if isinstance(value, list):
        return [_by_folder(item, engine) for item in value]
    if isinstance(value, Maybe):
        return Earlier(engine.folder(value.job), needed=False)
    return Earlier(engine.folder(value), needed=True) if isinstance(value, Job) else value


class _Progress:
    """Nipype's status callback: a line as each job starts and ends, which suits a log file too."""

    def __init__(self, jobs: dict[str, Job], engine: Engine) -> None:
        self.jobs, self.engine = jobs, engine
        self.started: set[Job] = set()
        self.finished: set[Job] = set()

    def __call__(self, node: Node, status: str) -> None:
        job = self.jobs[node.name]
        if status == "start":
            self.started.add(job)
            note = "started"
        elif status == "end" and (outcome := read_outcome(self.engine.folder(job))):
            self.finished.add(job)
            note = f"done in {outcome.seconds:.0f} s" if job in self.started else "up to date"
            note = note if outcome.status == "done" else outcome.status
        else:
            note = "stopped"
        self.engine.say(f"[{len(self.finished)}/{len(self.jobs)}] {job.name}: {note}")
