"""Files in, a checked table out. Nothing here imports JAX."""
