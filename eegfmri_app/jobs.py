"""A step with its arguments, as the workflow will run it. Knows nothing of Nipype."""

from collections.abc import Callable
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
    threads: int = 1


@dataclass(frozen=True)
class Maybe:
    """An earlier job that a step can do without."""

    job: Job
