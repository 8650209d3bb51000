"""`task`: the stimulus GLM on BOLD and on EEG sources (Abreu et al. 2020)."""
