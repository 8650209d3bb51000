"""What the participant and the group level do, as lists of jobs."""
