"""Finished jobs on disk, each under a digest of everything that went into it."""

import hashlib
import sys
import zipfile
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bayesweight.files import atomic_path

_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "scipy", "arviz-stats")


@cache
def _code_digest() -> str:
    """A version number is not enough, as it stays the same between releases."""
    digest = hashlib.sha256(repr([sys.version, *map(version, _LIBRARIES)]).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _feed(digest: Any, value: object) -> None:
    if isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif isinstance(value, Mapping):
        _feed(digest, sorted(value.items()))
    elif isinstance(value, list | tuple):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _feed(digest, item)
    else:
        digest.update(f"{getattr(value, '__qualname__', None) or repr(value)};".encode())


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, *job: object) -> Path:
        digest = hashlib.sha256()
        _feed(digest, (_code_digest(), job))
        return self.folder / f"{digest.hexdigest()}.npz"

    @staticmethod
    def read(path: Path) -> dict[str, np.ndarray] | None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    @staticmethod
    def write(path: Path, result: Mapping[str, Any]) -> None:
        with atomic_path(path, overwrite=True) as temporary, temporary.open("wb") as stream:
            np.savez(stream, **result)
