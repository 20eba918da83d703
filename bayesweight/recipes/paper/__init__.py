"""The published method, for those who must reproduce it."""
