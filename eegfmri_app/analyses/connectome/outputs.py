"""The files that `connectome` writes."""

from eegfmri_app.bids.naming import Output

COHERENCE = Output(
    "connectome",
    "desc-volumes_coherence.npz",
    "A run's imaginary coherence for each band, volume and edge, and its BOLD region series.",
)
COUPLING = Output(
    "connectome",
    "desc-shifts_coupling.npz",
    "A run's static connectomes, and each edge's EEG-BOLD coupling at every shift of the EEG.",
)
EDGES = Output(
    "connectome",
    "edges.tsv",
    "A row for each edge, for a subject or the group: static connectivity, what leakage alone "
    "gives, and for the group the coupling in time with its t and p.",
)
SIMILARITY = Output(
    "connectome",
    "desc-static_similarity.tsv",
    "For each band, the correlation over edges of the group's EEG and BOLD connectomes.",
)
PAIRS = Output(
    "connectome",
    "desc-networkPairs_counts.tsv",
    "How many of the most coupled edges join each pair of networks, against chance.",
)
STUDIES = Output(
    "connectome", "desc-studies_similarity.tsv", "Agreement with a second study, band by band."
)
