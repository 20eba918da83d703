"""Compiling JAX functions: once for each shape, from any thread, and kept on disk."""

import os
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs

from bayesweight.execution.threads import idle
from bayesweight.files import as_path

# JAX's cache of compiled programs: where it is, and how large it may grow.

# About a thousand programs. JAX reads the age of each at every write, so more would cost time.
_MOST_BYTES = 100_000_000
# Touched whenever the entries are checked, so that only those written since need be.
_CHECKED = ".checked"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


@cache
def use_disk_cache() -> None:
    """Point JAX's compile cache at a folder that only this user can write, unless one is already
    set.
    """
    setting = os.environ.get("BAYESWEIGHT_CACHE", "")
    if setting == "off" or getattr(jax.config, "jax_compilation_cache_dir", None):
        return
    folder = as_path(setting or platformdirs.user_cache_path("bayesweight")) / "programs"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return

    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return  # The cache holds machine code.
    with suppress(OSError):  # Another process may be tidying too.
        _remove_damaged(folder)

    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.set_cache_dir(str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    compilation_cache.reset_cache()


def _remove_damaged(folder: Path) -> None:
    """A run that is killed can leave half an entry, which JAX would warn of for ever."""
    stamp = folder / _CHECKED
    last_check = stamp.stat().st_mtime_ns if stamp.exists() else 0
    stamp.touch()
    for entry in folder.glob("*-cache"):
        if entry.stat().st_mtime_ns >= last_check and not _is_whole(entry.read_bytes()):
            entry.unlink(missing_ok=True)


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where Python or a package has it, and otherwise with zlib."""
    library = zlib
    try:
        if entry.startswith(_ZSTANDARD):
            library = import_module("compression.zstd" if find_spec("compression") else "zstandard")
        return bool(library.decompress(entry))
    except Exception:  # Each library has its own error.
        return False


# NumPyro's handler stack is one global, so only one thread may trace at a time.
_tracing = threading.RLock()
_registry = threading.Lock()
_programs: OrderedDict[Hashable, "_Program"] = OrderedDict()
# Each program maps memory of its own, and a long-lived process would run out of maps.
_MOST_PROGRAMS = 128
_OPTIONS: dict[str, Any] = {
    # On arrays as small as ours, XLA's kernel library gains on matrix products and loses on sums.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Each core has a job of its own, so loops that are split among threads only wait for one
    # another.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# These more than halve the time to compile. Only float32 code runs much slower for them.
_QUICK_TO_COMPILE: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}


@cache
def _known(option: str, value: Any) -> bool:
    """XLA's options come and go, and it refuses those that it does not know."""
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except Exception:
        return False
    return True


def _options(long_running: bool) -> dict[str, Any]:
    wanted = _OPTIONS if long_running else _OPTIONS | _QUICK_TO_COMPILE
    stated = os.environ.get("XLA_FLAGS", "")  # The user's own flags come first.
    return {
        option: value
        for option, value in wanted.items()
        if option not in stated and _known(option, value)
    }


class _Program:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._executable: Any = None

    def get(self, function: Callable[..., Any], args: tuple[Any, ...], long_running: bool) -> Any:
        while not self._lock.acquire(blocking=False):
            with idle(), self._lock:  # Another thread is compiling it.
                pass
        try:
            if self._executable is None:
                self._executable = _compile(function, args, long_running)
        finally:
            self._lock.release()
        return self._executable


def _compile(function: Callable[..., Any], args: tuple[Any, ...], long_running: bool) -> Any:
    # A GPU would otherwise round float32 to 10 bits.
    with _tracing, jax.default_matmul_precision("highest"):
        use_disk_cache()
        lowered = jax.jit(function).lower(*args)
        options = _options(long_running)
    return lowered.compile(options)


def compiled(
    function: Callable[..., Any], static: Hashable, *args: Any, long_running: bool = False
) -> Callable[..., Any]:
    """The program for `function(static, *args)`, to call under float64 with arguments of these
    shapes.
    """
    leaves, structure = jax.tree.flatten(args)
    key = (function, static, structure, tuple((np.shape(leaf), str(leaf.dtype)) for leaf in leaves))
    with _registry:
        program = _programs.setdefault(key, _Program())
        _programs.move_to_end(key)
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)
    return program.get(partial(function, static), args, long_running)


def run(function: Callable[..., Any], static: Hashable, *args: Any) -> Any:
    """Call `function(static, *args)` compiled, and return NumPy arrays."""
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, compiled(function, static, *args)(*args))
