"""A step with its arguments, as the workflow will run it. Knows nothing of Nipype."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Job:
    """One call of a module-level function, which becomes one node.

    An argument that is a `Job` is replaced by that job's result, and if that job fails this one
    is not run. In a list of jobs, those that failed are dropped, unless all did. A job wrapped in
    `Maybe` gives None if it fails. A step with a parameter `scratch` is given a folder of its own
    in the work directory, for large intermediate files. Results must pickle, and should be small.

    A job runs again when the version, an argument, an earlier job, or the size or date of a file
    named in its arguments changes, or when a file that it wrote is gone.
    """

    name: str
    """Unique in its graph, and shown as progress: "sub-01_task-rest clean EEG"."""
    step: Callable[..., Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    mem_gb: float = 1.0
    """Peak memory. Every job runs on one thread, so results do not depend on `--nprocs`."""
    by_result: bool = False
    """Later jobs run again only if this one's result changes. They must not read its files."""

    @property
    def earlier(self) -> "list[Job]":
        """The jobs among its arguments."""
        values = self.arguments.values()
        items = [
            item for value in values for item in (value if isinstance(value, list) else [value])
        ]
        unwrapped = [item.job if isinstance(item, Maybe) else item for item in items]
        return list(dict.fromkeys(item for item in unwrapped if isinstance(item, Job)))


@dataclass(frozen=True)
class Maybe:
    """An earlier job that a step can do without."""

    job: Job


def with_earlier(jobs: Iterable[Job]) -> list[Job]:
    """The jobs and all that they depend on, each once and after its own earlier jobs."""
    found: dict[Job, None] = {}

    def visit(job: Job) -> None:
        if job not in found:
            for earlier in job.earlier:
                visit(earlier)
            found[job] = None

    for job in jobs:
        visit(job)
    return list(found)
