"""Templates and atlases: where each comes from, and its licence."""
