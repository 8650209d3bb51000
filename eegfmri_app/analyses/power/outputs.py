"""Outputs of `power`."""

from eegfmri_app.bids.naming import Output

ADJUSTED = "taskAdjusted"

STATMAP = Output(
    "power",
    "space-{space}_contrast-{contrast}_electrodes-{electrodes}_stat-{stat}_desc-{desc}"
    "_statmap.nii.gz",
    "BOLD against one regressor (`alphaAbsolute`, `alphaRelative`, `heuristic`...): `effect` in "
    "percent for each standard deviation, `variance`, `z`, and for a group the cluster `p`. "
    "`electrodes` only where not all are used; `desc-taskAdjusted` with the stimulus model.",
)
REGRESSORS = Output(
    "power", "timeseries.tsv", "A run's regressors for each volume, before convolution."
)
STIMULUS = Output(
    "power", "desc-stimulus_effects.tsv", "The effect of each trial type on each regressor."
)
INFORMATION = Output(
    "power",
    "desc-mutualInformation_relmat.tsv",
    "Mutual information in bits between the group maps; their entropies are on the diagonal.",
)
CLUSTERS = Output("power", "clusters.tsv", "Size, peak and corrected p of the group's clusters.")
