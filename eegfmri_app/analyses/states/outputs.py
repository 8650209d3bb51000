"""The files that `states` writes."""

from eegfmri_app.bids.naming import Output

SERIES = Output(
    "states",
    "desc-regions_series.npz",
    "A run's region series: BOLD, source strength, and noise through the same inverse.",
)
STATES = Output("states", "states.tsv", "A row for each edge and a column for each state.")
WEIGHTS = Output(
    "states", "desc-{modality}_weights.tsv", "Each state's weight in each window of each run."
)
MATCHES = Output(
    "states",
    "matches.tsv",
    "The matched pairs of states: how alike they are, and whether they occur at the same times.",
)
SEARCH = Output(
    "states", "desc-nested_search.tsv", "BIC and votes for each number of states and each penalty."
)
