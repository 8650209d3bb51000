"""The jobs that follow the EEG's cleaning: MRI, the aligned run, sources and the analyses."""

from collections import defaultdict

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.finished import analyse_member
from eegfmri_app.analyses.members import member_entities
from eegfmri_app.bids.naming import stem
from eegfmri_app.bids.records import Pair, Subject
from eegfmri_app.config import Settings, for_participant
from eegfmri_app.jobs import Job
from eegfmri_app.levels.command import Command
from eegfmri_app.levels.eeg_jobs import RunJobs, without_events
from eegfmri_app.levels.support import check_resources
from eegfmri_app.steps import mri_jobs, source_jobs
from eegfmri_app.steps.align import SCANNER_OFF_EPOCH_S
from eegfmri_app.steps.pair import align_pair


class Planner:
    """Making one checks that every template and atlas can be had."""

    def __init__(self, command: Command, settings: Settings, subjects: int) -> None:
        self.command, self.settings = command, settings
        self.mri = mri_jobs.plan_mri(
            command.output_space,
            command.fmriprep_dir,
            settings.mri,
            command.ignore,
            settings.seed,
            command.out_dir,
        )
        source_jobs.check_head_settings(settings.head, subjects)
        self.cache_dir = command.work_dir / "leadfields"
        for name in command.analysis_names:
            check_resources(settings.of(name))

    def plan(self, subject: Subject, runs: list[RunJobs]) -> dict[Job, str]:
        """Add each run's jobs to it, and return the analyses' jobs with the analyses' names."""
        # Also where no BOLD run is selected: the head must not depend on the selection.
        anatomy = mri_jobs.anatomy_job(self.mri, subject)
        aligned = [self._align(run, anatomy) for run in runs]
        head = source_jobs.head_job(
            subject.label,
            anatomy,
            self.settings.head,
            self.command.out_dir,
            self.mri.fmriprep_root,
            self.cache_dir,
        )
        forwards = [self._forward(run, head) for run in runs]
        members: dict[tuple[tuple[str, str], ...], list[int]] = defaultdict(list)
        for index, run in enumerate(runs):
            members[self._member(run.pair)].append(index)
        jobs = {}
        for name in self.command.analysis_names:
            analysis, settings = registry.load(name), for_participant(self.settings.of(name))
            uses_sources = getattr(settings, "sources", None) is not None
            for key, indices in members.items():
                if runs[indices[0]].pair.bold is None and not analysis.uses_scanner_off:
                    continue
                arguments = {
                    "name": name,
                    "entities": dict(key),
                    "runs": [aligned[index] for index in indices],
                    "forwards": [forwards[index] for index in indices if uses_sources],
                    "settings": settings,
                    "shared": self._shared(uses_sources),
                    "seed": self.settings.seed,
                    "permutations": self.settings.permutations if analysis.draws_for_members else 0,
                }
                mem_gb = max(analysis.mem_gb(*_size(runs[index])) for index in indices)
                jobs[Job(f"{stem(dict(key))} {name}", analyse_member, arguments, mem_gb)] = name
                for index in indices:
                    if uses_sources and forwards[index] not in runs[index].later:
                        runs[index].later += [head, forwards[index]]
        return jobs

    def _member(self, pair: Pair) -> tuple[tuple[str, str], ...]:
        has_bold = pair.bold is not None
        return tuple(member_entities(pair.entities, has_bold, self.settings.pool_visits).items())

    def _align(self, run: RunJobs, anatomy: Job | None) -> Job:
        arguments = {
            "pair": run.pair,
            "eeg": run.eeg,
            "space": self.mri.space,
            "control_seed": self.settings.seed if self.command.negative_control else None,
            "censor_moving_eeg": self.settings.censor_moving_eeg,
            "out_dir": self.command.out_dir,
        }
        if files := without_events(run.pair).bold:
            bold = mri_jobs.bold_job(self.mri, files, anatomy)
            confounds = mri_jobs.confounds_job(self.mri, files, bold, anatomy, run.eeg, run.timing)
            arguments |= {"timing": run.timing, "anatomy": anatomy, "bold": bold}
            arguments["confounds"] = confounds
            run.later += [*filter(None, [anatomy]), bold, confounds]
        mem_gb = 0.4 + 1e-6 * run.channels * run.duration_s
        run.later.append(Job(f"{stem(run.pair.entities)} alignment", align_pair, arguments, mem_gb))
        return run.later[-1]

    def _forward(self, run: RunJobs, head: Job) -> Job:
        assert run.pair.eeg is not None
        return source_jobs.forward_job(
            run.pair.eeg.entities,
            run.eeg,
            head,
            self.settings.head,
            self.command.out_dir,
            self.cache_dir,
        )

    def _shared(self, uses_sources: bool) -> dict[str, object]:
        """What must agree over a group, besides an analysis's own settings and the space."""
        shared: dict[str, object] = {"pool_visits": self.settings.pool_visits}
        if uses_sources:
            shared["head.grid_spacing_mm"] = self.settings.head.grid_spacing_mm
            shared["head.surface_vertices"] = self.settings.head.surface_vertices
        return shared


def _size(run: RunJobs) -> tuple[int, int, float]:
    volumes = run.pair.bold.volumes if run.pair.bold else None
    return volumes or int(run.duration_s / SCANNER_OFF_EPOCH_S), run.channels, run.duration_s
