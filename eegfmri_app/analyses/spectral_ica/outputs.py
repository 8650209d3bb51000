"""Outputs of `spectral-ica`. `{power}` is `absolute` or `relative`."""

from eegfmri_app.bids.naming import Output

NAME = "spectral-ica"

SPECTRA = Output(
    NAME,
    "spectra.npz",
    "A run's power (epochs, electrodes, frequencies); the group level reads it.",
)
COMPONENTS = Output(
    NAME,
    "desc-{power}_components.tsv",
    "A row for each component, the most reproducible first: the figures to judge it by.",
)
PATTERNS = Output(
    NAME,
    "desc-{power}_patterns.tsv",
    "The group's patterns as z-scores, a row for each electrode and frequency.",
)
RUN_PATTERNS = Output(
    NAME,
    "desc-{power}Runs_patterns.npz",
    "Each run's own form of the patterns, back-reconstructed.",
)
COURSES = Output(NAME, "desc-{power}_timeseries.tsv", "The components' time courses in each run.")
SIGNATURES = Output(
    NAME,
    "space-{space}_stat-{stat}_desc-{desc}_statmap.nii.gz",
    "BOLD maps, a volume for each component: `F` of the three regressors, `p` of each cluster, and "
    "the canonical regressor's signed `effect`. `desc` is the power type, followed by "
    "`TaskAdjusted` where the stimulus model is in.",
)
CLUSTERS = Output(NAME, "desc-{power}_clusters.tsv", "The clusters of the F maps.")
RESPONSES = Output(
    NAME, "desc-{power}_responses.tsv", "Each component's fitted response in its largest cluster."
)
FAMILIES = Output(
    NAME,
    "desc-{power}_families.tsv",
    "Across tasks: each family of patterns, and the share of each task's subjects who have it.",
)
MEMBERSHIP = Output(
    NAME,
    "desc-{power}_membership.tsv",
    "Across tasks: the cluster and the family of each run's form of each component.",
)
CENTROIDS = Output(
    NAME,
    "desc-{power}_centroids.tsv",
    "Across tasks: the clusters' centroids, a row for each electrode and frequency.",
)
