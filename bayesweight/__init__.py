"""Why do people distort probabilities? Bayesian observers and their rivals, fitted to behaviour."""

import lazy_loader as _lazy_loader

# The names are in __init__.pyi. Each is imported on first use, so that `import bayesweight` does
# not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
