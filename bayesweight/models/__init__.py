"""Parts in, a NumPyro model out. Pooling and conditions live here."""
