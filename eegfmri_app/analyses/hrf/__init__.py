"""The haemodynamic response to EEG band power, at every source (Prokopiou et al.)."""
