"""Compiled programs, kept on disk between processes.

JAX's own cache is one setting for the whole process, and never replaces an entry that has been damaged.
"""

import hashlib
import os
import platform
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from bayesweight.files import as_path, atomic_path

MOST_BYTES = 500_000_000
_DIGEST_BYTES = 32


def _folder() -> Path | None:
    """One that only this user can write, since it holds machine code."""
    setting = os.environ.get("BAYESWEIGHT_CACHE", "")
    if setting == "off":
        return None
    folder = as_path(setting or platformdirs.user_cache_path("bayesweight")) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    return None if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022) else folder


@cache
def _machine() -> str:
    """What machine code depends on. A cluster's nodes can share a home folder, and not a processor."""
    processor = platform.processor() or platform.node()
    with suppress(OSError):
        features = re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M)
        processor = repr(sorted(set(features))) if features else processor
    devices = [device.device_kind for device in jax.devices()]
    return repr([platform.machine(), processor, devices, version("jax"), version("jaxlib"), os.getenv("XLA_FLAGS")])


def _read(path: Path, lowered: Any) -> Any:
    """None for an entry that is missing or damaged, which is then written anew."""
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() != content[:_DIGEST_BYTES]:
            return None
        program = deserialize_and_load(
            content[_DIGEST_BYTES:], lowered.in_tree, lowered.out_tree, execution_devices=jax.devices()[:1]
        )
    except Exception:  # Whatever is wrong with it, compiling gives the same program.
        return None
    with suppress(OSError):
        os.utime(path)
    return program


def _write(path: Path, program: Any) -> None:
    # A full disk, or a user's function that calls back into Python, only means that it is compiled again next time.
    with suppress(Exception):
        content = serialize(program)[0]
        with atomic_path(path, overwrite=True) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    with suppress(OSError):  # Another process may be removing entries too.
        _trim(path.parent)


def _trim(folder: Path) -> None:
    """Remove the entries that have gone unused for longest, down to the limit."""
    entries = [(entry.stat(), entry.path) for entry in os.scandir(folder) if entry.is_file()]
    total = 0
    for status, path in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        if (total := total + status.st_size) > MOST_BYTES:
            os.unlink(path)


def compile_or_load(lowered: Any, options: Mapping[str, str | bool]) -> Any:
    if not (folder := _folder()):
        return lowered.compile(dict(options))
    path = folder / hashlib.sha256(repr([_machine(), options, lowered.as_text()]).encode()).hexdigest()
    if (program := _read(path, lowered)) is None:
        program = lowered.compile(dict(options))
        _write(path, program)
    return program
