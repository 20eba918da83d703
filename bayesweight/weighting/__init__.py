"""Weighting models: from a probability to a distribution of its weight."""
