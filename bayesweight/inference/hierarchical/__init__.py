"""Partial pooling: where its chains start, in what coordinates they move, and what is made of their draws."""
