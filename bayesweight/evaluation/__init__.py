"""Criteria, cross-validation, the bootstrap, simulation and recovery."""
