"""The tables that say which runs were found, and what became of them."""

from eegfmri_app.bids.naming import Output

RUNS = Output(
    "",
    "runs.tsv",
    "A row for each BOLD run and each unpaired EEG: its partner, volume marker, status and reason.",
)
