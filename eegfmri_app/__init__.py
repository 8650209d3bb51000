"""A BIDS App for simultaneous EEG-fMRI."""

__version__ = "0.1.0"
