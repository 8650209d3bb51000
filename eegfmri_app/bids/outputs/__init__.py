"""The names of the preprocessed outputs, in one table for each stage."""
