"""One unit's posterior mode, and the normal approximation there."""
