"""The `hrf` analysis, as the registry loads it."""

from eegfmri_app.analyses.contract import Analysis, Group
from eegfmri_app.analyses.hrf.group import run_group
from eegfmri_app.analyses.hrf.participant import run_participant
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.jobs import Job

_LEAST_FOLD_S = 30.0


def _group_jobs(groups: list[Group], settings: Settings) -> list[Job]:
    return [
        Job(
            f"{group.name} hrf",
            run_group,
            {"group": group, "settings": settings},
            mem_gb=0.8 + 0.003 * (1 + settings.source_shifts) * len(group.members),
        )
        for group in groups
    ]


def _mem_gb(volumes: int, channels: int, duration_s: float) -> float:
    """The libraries and the fits, then copies of the BOLD and the band power, then the EEG."""
    return 0.7 + 1.3e-3 * volumes + 3e-6 * channels * duration_s


def _least_duration_s(settings: Settings) -> float:
    return settings.folds * _LEAST_FOLD_S + (settings.folds - 1) * settings.length_s


ANALYSIS = Analysis(
    run_participant,
    _group_jobs,
    _mem_gb,
    draws_for_members=True,
    least_duration_s=_least_duration_s,
)
