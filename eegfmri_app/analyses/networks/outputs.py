"""The files that `networks` writes."""

from eegfmri_app.bids.naming import Output

REDUCED = Output(
    "networks",
    "space-{space}_desc-reduced_components.npz",
    "A subject's principal components of BOLD, of source strength, and of noise through the same "
    "inverse.",
)
COMPONENTS = Output(
    "networks",
    "space-{space}_desc-{modality}_components.nii.gz",
    "Z maps of the group's independent components (bold, eeg or noise), a volume for each.",
)
MATCHES = Output(
    "networks", "matches.tsv", "For each template, its components, their Dice and its p-values."
)
DICE = Output(
    "networks", "dice.tsv", "Dice of every component with every template, and of EEG with BOLD."
)
