"""Outputs that make up an aligned run, beside the cleaned EEG and the preprocessed BOLD."""

from eegfmri_app.bids.naming import Output

RUN = Output(
    "aligned",
    "run.json",
    "The aligned run: its files, timing, bad EEG segments and quality figures.",
)
VOLUMES = Output(
    "aligned",
    "volumes.tsv",
    "For each BOLD volume: its onset in the EEG, and whether EEG and BOLD are usable.",
)
EVENTS = Output("aligned", "events.tsv", "The run's events, in seconds from the first volume.")
ELECTRODES = Output("aligned", "info.fif", "The EEG channels and their positions, for MNE.")
