"""Finished jobs on disk, each under a digest of everything that went into it."""

import hashlib
import json
import sys
import zipfile
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bayesweight.files import atomic_path

_LIBRARIES = ("blackjax", "jax", "jaxlib", "numpy", "numpyro", "scipy", "arviz-stats")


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


def _layout(value: Any, arrays: list[np.ndarray]) -> list[Any]:
    """A result's structure as JSON, with its arrays moved to the list.

    Pickle would run code from the folder.
    """
    if value is None or isinstance(value, str):
        return ["plain", value]
    if isinstance(value, dict):
        return ["dict", {key: _layout(item, arrays) for key, item in value.items()}]
    if isinstance(value, tuple):
        return [
            f"{type(value).__module__}:{type(value).__name__}",
            [_layout(item, arrays) for item in value],
        ]
    arrays.append(np.asarray(value))
    return ["array", None]


def _rebuilt(layout: list[Any], arrays: Iterator[np.ndarray]) -> Any:
    kind, content = layout
    if kind in ("plain", "array"):
        return content if kind == "plain" else next(arrays)
    if kind == "dict":
        return {key: _rebuilt(item, arrays) for key, item in content.items()}
    module, name = kind.split(":")
    return tuple.__new__(
        vars(sys.modules[module])[name], [_rebuilt(item, arrays) for item in content]
    )


def as_restored(result: Any) -> Any:
    """With NumPy arrays for its numbers, so that later jobs have one digest whether or not this one
    was resumed.
    """
    arrays: list[np.ndarray] = []
    return _rebuilt(_layout(result, arrays), iter(arrays))


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.from_earlier_runs = frozenset(folder.glob("*.npz"))

    def path(self, *job: object) -> Path:
        digest = hashlib.sha256()
        _feed(digest, (_code_digest(), job))
        return self.folder / f"{digest.hexdigest()}.npz"

    @staticmethod
    def read(path: Path) -> Any:
        """None if there is no such job, or its file is damaged."""
        try:
            with np.load(path, allow_pickle=False) as stored:
                *arrays, layout = (stored[f"arr_{index}"] for index in range(len(stored)))
            return _rebuilt(json.loads(layout.item()), iter(arrays))
        except (OSError, ValueError, EOFError, LookupError, TypeError, zipfile.BadZipFile):
            return None

    @staticmethod
    def write(path: Path, result: Any) -> None:
        arrays: list[np.ndarray] = []
        layout = json.dumps(_layout(result, arrays))
        with atomic_path(path, overwrite=True) as temporary, temporary.open("wb") as stream:
            np.savez(stream, *arrays, layout)
