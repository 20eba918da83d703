"""MAP, Laplace, SVI, NUTS and their workers, for any model. Nothing here knows a task."""
