"""How `spectral-ica` is run."""

from eegfmri_app.analyses.contract import Analysis, Group
from eegfmri_app.analyses.signatures import Model, fit_mem_gb, task_adjustments
from eegfmri_app.analyses.spectral_ica import group as steps
from eegfmri_app.analyses.spectral_ica.across_tasks import compare_tasks
from eegfmri_app.analyses.spectral_ica.outputs import NAME
from eegfmri_app.analyses.spectral_ica.participant import LEAST_EPOCHS, run_participant
from eegfmri_app.analyses.spectral_ica.settings import PowerType, Settings
from eegfmri_app.analyses.spectral_ica.summary import finish, summarise
from eegfmri_app.analyses.stored import having
from eegfmri_app.jobs import Job
from eegfmri_app.stats.three_hrf import TWO_TIME_DERIVATIVES


def _task_jobs(group: Group, settings: Settings) -> tuple[dict[PowerType, Job], list[Job]]:
    """The summary of each type of power, and the subjects' fits."""
    title, shared = f"{group.name} {NAME}", {"group": group, "settings": settings}
    grid = Job(f"{title} electrodes", steps.common_grid, {"group": group}, 0.5)
    reduced = [
        Job(
            f"{member.name} {NAME} PCA",
            steps.reduce_subject,
            {"member": member, "grid": grid, "settings": settings},
        )
        for member in group.members
    ]
    decomposed = {
        power: Job(
            f"{title} {power} ICA",
            steps.decompose_group,
            shared | {"power_type": power, "reduced": reduced},
            1.5,
        )
        for power in settings.power_types
    }
    model = Model(TWO_TIME_DERIVATIVES, settings.denoise, task_adjustments(group))
    subjects = [
        Job(
            f"{member.name} {NAME} fits",
            steps.fit_subject,
            {
                "member": member,
                "reduced": own,
                "decomposed": [*decomposed.values()],
                "model": model,
            },
            fit_mem_gb(member),
        )
        for member, own in zip(group.members, reduced, strict=True)
    ]
    summaries = {
        power: Job(
            f"{title} {power} maps",
            summarise,
            shared | {"grid": grid, "decomposed": job, "subjects": subjects},
            1.5,
        )
        for power, job in decomposed.items()
    }
    return summaries, subjects


def _group_jobs(groups: list[Group], settings: Settings) -> list[Job]:
    groups = having(groups, steps.spectra_path)
    last, by_task = [], []
    for group in groups:
        summaries, subjects = _task_jobs(group, settings)
        by_task.append(summaries)
        if group.has_bold:
            arguments = {"group": group, "summaries": [*summaries.values()], "subjects": subjects}
            last.append(
                Job(f"{group.name} {NAME} tests", finish, arguments | {"settings": settings})
            )
    for power in settings.power_types if groups else ():
        across = {
            "power_type": power,
            "summaries": [each[power] for each in by_task],
            "expected": tuple(group.name for group in groups),
        }
        name = f"{NAME} {power} across tasks"
        last.append(Job(name, compare_tasks, across | {"settings": settings}, 1.5))
    return last


ANALYSIS = Analysis(
    participant=run_participant,
    group=_group_jobs,
    mem_gb=lambda volumes, channels, seconds: 0.5 + 2e-6 * channels * seconds,
    uses_scanner_off=True,
    least_duration_s=lambda settings: max(60.0, 1.5 * LEAST_EPOCHS * settings.epoch_s),
)
