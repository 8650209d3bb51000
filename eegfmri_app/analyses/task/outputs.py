"""Outputs of `task`."""

from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs.sources import band_power_output

STATMAP = Output(
    "task",
    "space-{space}_contrast-{contrast}_band-{band}_stat-{stat}_statmap.nii.gz",
    "A trial type, all together (`task`) or a contrast of yours: `effect`, `variance`, `z`, and "
    "for a group the cluster `p`. Without `band`, BOLD in percent; with it, source power in dB, "
    "or for `band-broad` source strength. Sources also get `change`: the effect in the inverse's "
    "own units, as a share of the strongest source's power. Read the place from that.",
)
BAND_POWER = band_power_output("task")
CONTRASTS = Output("task", "contrasts.tsv", "What each contrast's label stands for.")
OVERLAP = Output(
    "task", "desc-overlap_stats.tsv", "How far each source map agrees with the BOLD map."
)
CLUSTERS = Output("task", "clusters.tsv", "Size, peak and corrected p of the group's clusters.")
