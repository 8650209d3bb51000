"""How `envelope-ica` is run."""

from eegfmri_app.analyses.components import WHOLE, all_runs, group_parts
from eegfmri_app.analyses.contract import Analysis, Group
from eegfmri_app.analyses.envelope_ica.group import decompose_part, envelopes_path, fit_subject
from eegfmri_app.analyses.envelope_ica.outputs import NAME
from eegfmri_app.analyses.envelope_ica.participant import run_participant
from eegfmri_app.analyses.envelope_ica.series import LEAST_DIMENSIONS
from eegfmri_app.analyses.envelope_ica.settings import Level, Settings
from eegfmri_app.analyses.envelope_ica.summary import finish, summarise_level
from eegfmri_app.analyses.signatures import Model, fit_mem_gb, task_adjustments
from eegfmri_app.analyses.stored import having
from eegfmri_app.jobs import Job, Maybe
from eegfmri_app.stats.three_hrf import TIME_AND_DISPERSION


def _decomposition(group: Group, level: Level, part: str, settings: Settings) -> Job:
    arguments = {"group": group, "level": level, "part": part, "settings": settings}
    mem_gb = 0.8 + min(0.02 * len(all_runs(group)), 1.0) * (level == "source")
    return Job(f"{group.name} {NAME} {level} ICA, {part}", decompose_part, arguments, mem_gb)


def _subject_fits(group: Group, decomposed: list[Job], settings: Settings) -> list[Job]:
    model = Model(TIME_AND_DISPERSION, settings.denoise, task_adjustments(group))
    shared = {"decomposed": decomposed, "model": model, "settings": settings}
    return [
        Job(
            f"{one.name} {NAME} BOLD signatures",
            fit_subject,
            {"member": one, **shared},
            fit_mem_gb(one),
        )
        for one in group.members
    ]


def _group_jobs(groups: list[Group], settings: Settings) -> list[Job]:
    groups = having(groups, lambda run: envelopes_path(run, settings.levels[-1]))
    wholes = {
        (group.name, level): _decomposition(group, level, WHOLE, settings)
        for group in groups
        for level in settings.levels
    }
    without_bold = [group.name for group in groups if not group.has_bold]
    last = []
    for group in groups:
        decomposed, subjects = [wholes[group.name, level] for level in settings.levels], []
        if group.has_bold:
            decomposed += [
                _decomposition(group, level, part, settings)
                for level in settings.levels
                for part in group_parts(group)
                if part != WHOLE
            ]
            subjects = _subject_fits(group, decomposed, settings)
        shared = {"group": group, "subjects": subjects, "settings": settings}
        levels = []
        for level in settings.levels:
            others = [Maybe(wholes[name, level]) for name in without_bold if group.has_bold]
            own = {
                "whole": wholes[group.name, level],
                "decomposed": decomposed,
                "scanner_off": others,
            }
            levels.append(
                Job(f"{group.name} {NAME} {level} maps", summarise_level, shared | own, 1.5)
            )
        if group.has_bold:
            last.append(Job(f"{group.name} {NAME} tests", finish, shared | {"levels": levels}))
        else:
            last += levels
    return last


def _least_duration_s(settings: Settings) -> float:
    low, high = settings.envelope_band_hz
    return max(60.0, LEAST_DIMENSIONS / (high - low))


ANALYSIS = Analysis(
    participant=run_participant,
    group=_group_jobs,
    # The envelopes of seven bands at the sources, one band's image, and three copies of the EEG.
    mem_gb=lambda volumes, channels, seconds: 0.6 + 5e-4 * volumes + 3e-6 * channels * seconds,
    uses_scanner_off=True,
    least_duration_s=_least_duration_s,
)
