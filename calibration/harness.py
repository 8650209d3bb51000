"""Running both levels of an analysis on a simulated study, and collecting its tests."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from unittest.mock import patch

from calibration.head import Head
from calibration.plans import DRAWS, FEW_DRAWS, PLANS, small_settings
from calibration.scenarios import SCENARIOS
from calibration.shortcuts import replacing
from calibration.studies import MemoryRun
from eegfmri_app.analyses import registry, results
from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.hrf import participant as hrf_participant
from eegfmri_app.analyses.members import as_groups
from eegfmri_app.analyses.results import Result
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.settings.base import Section
from tests.studies import run_jobs, run_participants


@dataclass(frozen=True)
class Row:
    """A row of a `tests.tsv`."""

    subject: str | None
    """None for the group's."""
    result: Result


class Harness:
    def __init__(self, head: Head, analyses: Sequence[str]) -> None:
        self.head = head
        self.settings: dict[str, Section] = {name: small_settings(name, head) for name in analyses}
        self._rows: list[Row] = []
        for name in analyses:
            registry.load(name)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """`analyse` works inside this block."""

        def keep(analysis: str, scope: Group | Member, found: list[Result]) -> None:
            self._rows += [Row(scope.entities.get("sub"), result) for result in found]

        with (
            replacing({results.write_results: keep}),
            patch.object(hrf_participant, "_REGION_SHIFTS", (FEW_DRAWS, FEW_DRAWS)),
        ):
            yield

    def analyse(self, name: str, runs: list[MemoryRun], scenario: str, seed: int) -> list[Row]:
        if SCENARIOS[scenario].task or (PLANS[name].tests_task and scenario == "rest"):
            runs = [run.with_events() for run in runs]
        settings, self._rows = self.settings[name], []
        if SCENARIOS[scenario].task or SCENARIOS[scenario].moving:
            settings = settings.model_copy(update=PLANS[name].for_coupling_alone)
        if SCENARIOS[scenario].papers_confounds:
            denoise = settings.denoise.model_copy(update={"movement_response": False})
            settings = settings.model_copy(update={"denoise": denoise})
        try:
            self._both_levels(name, runs, settings, seed)
        finally:
            for folder in ("group", "work", *(f"sub-{run.entities['sub']}" for run in runs)):
                shutil.rmtree(self.head.out_dir / folder, ignore_errors=True)
        return self._rows

    def _both_levels(self, name: str, runs: list[MemoryRun], settings: Section, seed: int) -> None:
        members = []
        for run in runs:
            # The command, too, goes on without a subject who has too little usable data.
            with suppress(UnsupportedError):
                members += run_participants(name, [run], settings, DRAWS, seed)
        jobs = registry.load(name).group(as_groups(members, seed, DRAWS), settings)
        run_jobs(jobs, self.head.out_dir / "work")
