"""`networks`, as the registry sees it."""

from eegfmri_app.analyses.contract import Analysis, Group
from eegfmri_app.analyses.networks.group import run_group
from eegfmri_app.analyses.networks.participant import run_participant
from eegfmri_app.analyses.networks.settings import Settings
from eegfmri_app.jobs import Job


def _group_job(group: Group, settings: Settings) -> Job:
    mem_gb = 1.2 + 2e-4 * settings.subject_components * len(group.members)
    return Job(f"{group.name} networks", run_group, {"group": group, "settings": settings}, mem_gb)


ANALYSIS = Analysis(
    participant=run_participant,
    group=lambda groups, settings: [_group_job(group, settings) for group in groups],
    mem_gb=lambda volumes, channels, duration_s: 0.7 + 1.5e-3 * volumes + 2e-4 * duration_s,
)
