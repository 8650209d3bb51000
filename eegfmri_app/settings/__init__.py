"""Frozen, validated settings: one section for each preprocessing step."""
