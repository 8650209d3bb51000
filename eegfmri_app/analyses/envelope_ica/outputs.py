"""Outputs of `envelope-ica`. `{level}` is `source` or `electrode`."""

from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs.sources import band_power_output

NAME = "envelope-ica"

BAND_POWER = band_power_output(NAME)
ENVELOPES = Output(
    NAME,
    "desc-{level}_envelopes.npz",
    "A run's filtered and z-scored envelopes, as `basis @ weights`; the group level reads these.",
)
COMPONENTS = Output(
    NAME,
    "desc-{level}_components.tsv",
    "A row for each component, the most reproducible first: the figures to judge it by.",
)
SOURCE_PATTERNS = Output(
    NAME,
    "space-{space}_band-{band}_components.nii.gz",
    "Source patterns in Fisher z, a volume for each component. Read place from `desc-amplitude`.",
)
SOURCE_AMPLITUDES = Output(
    NAME,
    "space-{space}_band-{band}_desc-amplitude_pattern.nii.gz",
    "The same as the change of each envelope for one SD of the time course; sharper in place.",
)
ELECTRODE_AMPLITUDES = Output(
    NAME,
    "desc-electrode_amplitudes.tsv",
    "The change of each electrode's envelope, in µV, for one SD of each time course.",
)
ELECTRODE_PATTERNS = Output(
    NAME,
    "desc-electrode_patterns.tsv",
    "Electrode patterns in Fisher z, a row for each band and electrode.",
)
COURSES = Output(NAME, "desc-{level}_timeseries.tsv", "The components' time courses in each run.")
SIGNATURES = Output(
    NAME,
    "space-{space}_stat-{stat}_desc-{desc}_statmap.nii.gz",
    "BOLD signatures, a volume for each component: `effect` (mean H), `t`, and `p` (of each "
    "cluster). `desc` is the level, followed by `TaskAdjusted` where the stimulus model is in.",
)
CLUSTERS = Output(NAME, "desc-{level}_clusters.tsv", "The clusters of the BOLD signatures.")
SCANNER_OFF = Output(
    NAME,
    "desc-{level}_matches.tsv",
    "Each component's match among those of EEG that was recorded without BOLD.",
)
NETWORKS = Output(
    NAME,
    "desc-source_networks.tsv",
    "How like each BOLD network each source component is, in space and in time.",
)
NETWORK_MAPS = Output(
    NAME,
    "space-{space}_desc-networks_components.nii.gz",
    "The BOLD components that were matched to network templates; names are in the sidecar.",
)
