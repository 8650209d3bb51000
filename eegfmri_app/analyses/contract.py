"""What an analysis is given, and what it must provide."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegfmri_app.bids.naming import Entities, Output, stem
from eegfmri_app.jobs import Job
from eegfmri_app.run import AlignedRun


@dataclass(frozen=True)
class _Scope:
    out_dir: Path
    entities: Entities
    space: str
    seed: int
    permutations: int
    """How many draws a null distribution gets."""

    @property
    def name(self) -> str:
        return stem(self.entities)

    def path(self, output: Output, **fields: str | None) -> Path:
        """Where `output` goes for these entities; the field `space` is filled in."""
        return output.path(self.out_dir, self.entities, **{"space": self.space, **fields})

    def rng(self, purpose: str) -> np.random.Generator:
        """Random numbers that depend on the seed, the entities and `purpose` alone."""
        return np.random.default_rng([self.seed, zlib.crc32(f"{self.name} {purpose}".encode())])


@dataclass(frozen=True)
class Member(_Scope):
    """One subject's runs of one task and visit: the unit of group inference.

    `entities` are `sub`, `task`, and `ses` unless there are no visits or they are pooled. All
    runs have BOLD, or none has.
    """

    runs: tuple[AlignedRun, ...]
    files: tuple[Path, ...] = ()
    """At the group level, what the participant step wrote; jobs rerun when these change."""

    @property
    def has_bold(self) -> bool:
        return self.runs[0].has_bold


@dataclass(frozen=True)
class Group(_Scope):
    """The members that share a task and a visit. `entities` are `task` and perhaps `ses`.

    There may be a single member. A group step then does what it can, and says what it left out.
    """

    members: tuple[Member, ...]

    @property
    def has_bold(self) -> bool:
        return self.members[0].has_bold


@dataclass(frozen=True)
class Analysis:
    """The value of `ANALYSIS` in an analysis's `analysis.py`.

    Steps raise `UnsupportedError` where the data are sound but too few or too short. If the
    settings have a field `sources`, the lead field that it names is made before `participant`.
    """

    participant: Callable[[Member, Any], None]
    """Given a member and the analysis's settings. Writes to `out_dir`, a report section too."""
    group: Callable[[list[Group], Any], list[Job]]
    """Given all groups and the settings. Returns the last jobs; earlier ones are found through
    their arguments. Each group with BOLD gets `tests.tsv` and a report section."""
    mem_gb: Callable[[int, int, float], float]
    """Peak memory of `participant` for a run's (volumes, channels, duration in seconds)."""
    needs_events: Callable[[Any], bool] = lambda settings: False
    uses_scanner_off: bool = False
    """Whether it is also given members and groups without BOLD."""
    draws_for_members: bool = False
    """Whether `participant` reads `permutations`. If not, changing that reruns no subject."""
    least_duration_s: Callable[[Any], float] = lambda settings: 60.0
    """Shorter runs are left out, with the reason in the report."""


def one_job_each(
    name: str, step: Callable[[Group, Any], None], mem_gb: Callable[[int], float]
) -> Callable[[list[Group], Any], list[Job]]:
    """An `Analysis.group` that calls `step(group, settings)`; `mem_gb` is given the subjects."""
    return lambda groups, settings: [
        Job(f"{g.name} {name}", step, {"group": g, "settings": settings}, mem_gb(len(g.members)))
        for g in groups
    ]
