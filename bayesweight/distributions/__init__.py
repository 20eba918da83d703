"""Priors as maps from a standard normal to natural units. Inference sees only the standard normal."""
