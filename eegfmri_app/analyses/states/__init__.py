"""Recurring patterns of connectivity in BOLD and in EEG sources, and whether they agree."""
