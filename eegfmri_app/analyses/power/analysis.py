"""How `power` plugs into the workflow."""

from eegfmri_app.analyses.contract import Analysis, one_job_each
from eegfmri_app.analyses.power.group import run_group
from eegfmri_app.analyses.power.participant import run_participant

ANALYSIS = Analysis(
    run_participant,
    one_job_each("power", run_group, mem_gb=lambda subjects: 0.8 + 0.004 * subjects),
    mem_gb=lambda volumes, channels, seconds: 0.7 + 8e-4 * volumes + 2e-6 * channels * seconds,
)
