"""Estimation: the answer is the weight itself."""
