"""Outputs of EEG cleaning."""

from eegfmri_app.bids.naming import Output

CLEAN_EEG = Output(
    "eeg",
    "desc-clean_eeg.vhdr",
    "Cleaned EEG at 250 Hz, on the recording's clock, with an `R128` marker for each BOLD volume. "
    "Its sidecar holds what was done and the quality figures.",
)
CHANNELS = Output(
    "eeg", "desc-clean_channels.tsv", "Each channel's `status`, and why it was interpolated."
)
ANNOTATIONS = Output(
    "eeg", "desc-clean_annotations.tsv", "Heartbeats and bad segments, on the recording's clock."
)
