"""Nipype wiring, and nothing else."""
