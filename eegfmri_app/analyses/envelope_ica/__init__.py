"""Temporal group ICA of band envelopes, and its BOLD signatures (Jiricek et al., 2025)."""
