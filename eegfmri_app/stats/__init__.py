"""Models and tests on arrays, shared by the analyses."""
