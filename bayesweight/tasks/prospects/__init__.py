"""Cumulative prospect theory, which pricing and choice share."""
