"""Compiling JAX functions: once per shape, in float64, from any thread, and kept on disk."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

# NumPyro's handler stack is one global, so only one thread may trace at a time.
_tracing = threading.RLock()
_registry = threading.Lock()
_programs: OrderedDict[Hashable, "_Program"] = OrderedDict()
# Each program maps memory of its own, and a long-lived process would run out of maps.
_MOST_PROGRAMS = 128


@cache
def _use_disk_cache() -> None:
    """Point JAX's compile cache at a folder that only this user can write, unless one is already set."""
    setting = os.environ.get("BAYESWEIGHT_CACHE", "")
    if setting == "off" or getattr(jax.config, "jax_compilation_cache_dir", None):
        return
    folder = Path(setting or platformdirs.user_cache_path("bayesweight")) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return  # The cache holds machine code.
    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.set_cache_dir(str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()


class _Program:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._executable: Any = None

    def get(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        with self._lock:
            if self._executable is None:
                with _tracing:
                    _use_disk_cache()
                    lowered = jax.jit(function).lower(*args)
                self._executable = lowered.compile()
        return self._executable


def compiled(function: Callable[..., Any], static: Hashable, *args: Any) -> Callable[..., Any]:
    """The program for `function(static, *args)`, to call under float64 with arguments of these shapes."""
    leaves, structure = jax.tree.flatten(args)
    key = (function, static, structure, tuple((np.shape(leaf), str(leaf.dtype)) for leaf in leaves))
    with _registry:
        program = _programs.setdefault(key, _Program())
        _programs.move_to_end(key)
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return program.get(partial(function, static), args)


def run(function: Callable[..., Any], static: Hashable, *args: Any) -> Any:
    """Call `function(static, *args)` compiled, and return NumPy arrays."""
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, compiled(function, static, *args)(*args))
