"""`connectome`, as the registry sees it."""

from eegfmri_app.analyses.connectome.group import run_group
from eegfmri_app.analyses.connectome.outputs import EDGES
from eegfmri_app.analyses.connectome.participant import run_participant
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.connectome.studies import find_table
from eegfmri_app.analyses.contract import Analysis, Group
from eegfmri_app.errors import UsageError
from eegfmri_app.jobs import Job


def _group_job(group: Group, settings: Settings) -> Job:
    # Found here, so that a wrong path stops the run at once, and a changed table reruns the job.
    other = settings.compare_with and find_table(settings.compare_with, group.entities)
    if other and other.resolve() == group.path(EDGES).resolve():
        raise UsageError(
            f"compare_with: {other} is this group's own table, which would agree with itself. "
            "Give another study's output folder, or its table of edges."
        )
    runs = sum(len(member.runs) for member in group.members)
    return Job(
        f"{group.name} connectome",
        run_group,
        {"group": group, "settings": settings, "other_table": other},
        mem_gb=0.6 + 0.005 * runs + 6e-5 * group.permutations,
    )


ANALYSIS = Analysis(
    participant=run_participant,
    group=lambda groups, settings: [_group_job(group, settings) for group in groups],
    mem_gb=lambda volumes, channels, duration_s: (
        0.6 + 1e-3 * volumes + 4e-6 * channels * duration_s
    ),
    least_duration_s=lambda settings: 3 * settings.window_s,
)
