"""Pricing: the answer is the certainty equivalent of a gamble."""
