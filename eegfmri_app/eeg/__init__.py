"""Numerics of EEG: volume timing, scanner artifacts, bad channels and ICA."""
