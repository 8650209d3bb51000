"""Spatial ICA of BOLD and of source strength, matched to known networks and to each other."""
