"""Steps: plain functions that read files, call the numerics and write derivatives."""
