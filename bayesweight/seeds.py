"""Random streams named by their purpose, so that results do not depend on the order of work."""

import hashlib

import numpy as np

from bayesweight.errors import require_count


def stream(seed: int, *purpose: object) -> np.random.Generator:
    require_count("seed", seed, 0)
    digest = hashlib.sha256("\0".join(map(str, purpose)).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8], "little")])


def jax_key(seed: int, *purpose: object) -> np.ndarray:
    return stream(seed, *purpose).integers(2**32, size=2, dtype=np.uint32)
