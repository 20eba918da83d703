"""Partial pooling: the mode of a hierarchy, and the coordinates in which it is sampled."""
