"""Running one job, in a process of its own, so that a crash or a kill ends that job alone."""

import ctypes
import errno
import inspect
import multiprocessing
import os
import pickle
import resource
import shutil
import signal
import sys
import time
import traceback
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from eegfmri_app.bids.ledger import Entry, Ledger
from eegfmri_app.bids.writing import announcing_outputs, marking_sidecars, recording_outputs, whole
from eegfmri_app.errors import AppError, OutputError, UnsupportedError
from eegfmri_app.workflows.keys import digest, key_of

_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Outcome:
    status: Literal["done", "unsupported", "failed", "not run"]
    stamp: str
    value: Any = None
    reason: str = ""
    """For a job that was not run, the reason of the one that held it up."""
    exit_code: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Earlier:
    """Stands for another job's result among a call's arguments."""

    folder: Path
    needed: bool


@dataclass(frozen=True)
class Call:
    """A job as it is stored in its folder, for whichever machine runs it."""

    name: str
    step: Any
    arguments: dict[str, Any]
    key: str | None
    """A digest of the arguments; None where the result alone makes the stamp."""
    ledger: Ledger
    marks: dict[str, Any]
    """Added to every sidecar."""


class _HeldUpError(Exception):
    """An earlier job gave no result."""


def store(path: Path, value: Call | Outcome) -> None:
    with whole(path) as temporary:
        temporary.write_bytes(pickle.dumps(value))


def read_outcome(folder: Path) -> Outcome | None:
    try:
        return pickle.loads((folder / "outcome.pkl").read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError):
        return None


def end_with_parent() -> None:
    """On Linux, have this process killed when its parent is: an orphan would race a rerun."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def run_isolated(folder: Path) -> str:
    """Run the call stored in `folder`, store its outcome there, and return the outcome's stamp."""
    (folder / "outcome.pkl").unlink(missing_ok=True)
    process = multiprocessing.Process(target=_run_logged, args=(folder,))
    process.start()
    process.join()
    outcome = read_outcome(folder)
    if outcome is None:
        reason = f"Its process ended without a result. See {folder / 'log.txt'}."
        if process.exitcode == -signal.SIGKILL:
            reason = (
                "Its process was killed, most likely for lack of memory. Run again with more "
                "memory, or with a lower --nprocs or --mem-mb so that fewer steps run at once."
            )
        outcome = Outcome("failed", "failed", reason=reason, exit_code=1)
        store(folder / "outcome.pkl", outcome)
    return outcome.stamp


def _run_logged(folder: Path) -> None:
    end_with_parent()
    with (folder / "log.txt").open("w", buffering=1, encoding="utf-8") as log:
        os.dup2(log.fileno(), 1)  # ITK prints from C++
        os.dup2(log.fileno(), 2)
        sys.stdout = sys.stderr = log
        store(folder / "outcome.pkl", _run(folder))
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__


def _run(folder: Path) -> Outcome:
    started = time.monotonic()
    call: Call = pickle.loads((folder / "call.pkl").read_bytes())
    after: dict[str, str] = {}
    with recording_outputs() as written:
        try:
            call.ledger.remove(folder.name)
            arguments = {name: _resolve(value, after) for name, value in call.arguments.items()}
            shutil.rmtree(folder / "scratch", ignore_errors=True)
            if "scratch" in inspect.signature(call.step).parameters:
                arguments["scratch"] = folder / "scratch"
                arguments["scratch"].mkdir()
            # One thread, since sums come out differently on several.
            journal = announcing_outputs(partial(call.ledger.note, folder.name))
            with threadpool_limits(1), marking_sidecars(call.marks), journal:
                value = call.step(**arguments)
            stamp = digest(call.key, *after, *after.values()) if call.key else key_of(value).content
            outcome = Outcome("done", stamp, value, seconds=time.monotonic() - started)
            call.ledger.write(folder.name, _entry(call, outcome, after, written))
            return outcome
        except Exception as error:
            outcome = replace(_explain(error, folder), seconds=time.monotonic() - started)
            # A section of the report may show why the step failed; the rest would mislead.
            kept = [path for path in written if path.name.endswith("_section.json")]
            if kept and outcome.exit_code != OutputError.exit_code:
                for path in set(filter(call.ledger.is_output, written)) - set(kept):
                    path.unlink(missing_ok=True)
                call.ledger.write(folder.name, _entry(call, outcome, after, kept))
            return outcome


def _resolve(value: Any, after: dict[str, str]) -> Any:
    """Put results in place of earlier jobs, and note their stamps in `after`."""
    if isinstance(value, list) and any(isinstance(item, Earlier) for item in value):
        results, holdups = [], []
        for item in value:
            try:
                results.append(_resolve(item, after))
            except _HeldUpError as holdup:
                holdups.append(holdup)
        if not results:
            raise holdups[0]
        return results
    if not isinstance(value, Earlier):
        return value
    outcome = read_outcome(value.folder)
    if outcome is not None and outcome.status == "done":
        after[value.folder.name] = outcome.stamp
        return outcome.value
    if value.needed:
        raise _HeldUpError(outcome.reason if outcome else "An earlier step gave no result.")
    return None


def _entry(call: Call, outcome: Outcome, after: dict[str, str], written: list[Path]) -> Entry:
    out_dir = call.ledger.out_dir
    files = {
        path.relative_to(out_dir).as_posix(): path.stat().st_size
        for path in written
        if path.is_file() and call.ledger.is_output(path)
    }
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    seconds, cpu_seconds = round(outcome.seconds, 1), round(usage.ru_utime + usage.ru_stime, 1)
    return Entry(call.name, outcome.stamp, after, files, seconds, cpu_seconds, round(peak_mb))


def _explain(error: Exception, folder: Path) -> Outcome:
    if isinstance(error, _HeldUpError):
        return Outcome("not run", "failed", reason=str(error))
    if isinstance(error, UnsupportedError):
        return Outcome("unsupported", "failed", reason=str(error))
    if isinstance(error, AppError):
        return Outcome("failed", "failed", reason=str(error), exit_code=error.exit_code)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        reason = f"The disk is full ({error}). Make room for the outputs and the work folder."
        return Outcome("failed", "failed", reason=reason, exit_code=OutputError.exit_code)
    traceback.print_exception(error)
    reason = (
        f"Unexpected {type(error).__name__}: {error}. This is a fault in eegfmri-app; "
        f"please report it with {folder / 'log.txt'}."
    )
    if isinstance(error, MemoryError):
        reason = "It ran out of memory. Run again with more, or with a lower --nprocs."
    return Outcome("failed", "failed", reason=reason, exit_code=1)
