"""Tasks: from a weight to the probability of a response."""
