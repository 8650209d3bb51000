"""`states`, as the registry sees it."""

from eegfmri_app.analyses.contract import Analysis, Group
from eegfmri_app.analyses.states.group import run_group
from eegfmri_app.analyses.states.participant import run_participant
from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.jobs import Job


def _group_job(group: Group, settings: Settings) -> Job:
    hours = sum(run.volumes * run.tr_s for member in group.members for run in member.runs) / 3600
    gb_an_hour = 0.08 if settings.leakage_correction == "none" else 0.3
    arguments = {"group": group, "settings": settings}
    return Job(f"{group.name} states", run_group, arguments, mem_gb=0.6 + gb_an_hour * hours)


ANALYSIS = Analysis(
    participant=run_participant,
    group=lambda groups, settings: [_group_job(group, settings) for group in groups],
    mem_gb=lambda volumes, channels, duration_s: (
        0.6 + 6e-4 * volumes + 8e-6 * channels * duration_s
    ),
    least_duration_s=lambda settings: 3 * max(settings.bold_window_s, settings.eeg_window_s),
)
