"""Studies with planted answers, for the demo and the tests."""
