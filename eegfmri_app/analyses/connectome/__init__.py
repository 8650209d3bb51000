"""Imaginary coherence and BOLD correlation between regions, and their linked dynamics."""
