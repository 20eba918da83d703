"""JAX's cache of compiled programs: where it is, and how large it may grow."""

import os
import zlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import jax
import platformdirs

from bayesweight.files import as_path

_MOST_BYTES = 500_000_000
_CHECKED = ".checked"  # Touched whenever the entries are checked, so that only those written since need be.
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


@cache
def use_disk_cache() -> None:
    """Point JAX's compile cache at a folder that only this user can write, unless one is already set."""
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
