"""Compiling JAX functions: once per shape, in float64, from any thread, and kept on disk."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from bayesweight.execution.compile_cache import use_disk_cache

# NumPyro's handler stack is one global, so only one thread may trace at a time.
_tracing = threading.RLock()
_registry = threading.Lock()
_programs: OrderedDict[Hashable, "_Program"] = OrderedDict()
# Each program maps memory of its own, and a long-lived process would run out of maps.
_MOST_PROGRAMS = 128
_OPTIONS: dict[str, str | bool] = {
    # On arrays as small as ours, XLA's kernel library gains on matrix products and loses on sums.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Each core has a job of its own, so loops that are split among threads only wait for one another.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# This halves the time to compile. Only float32 code runs slower for it.
_QUICK_TO_COMPILE: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}


@cache
def _known(option: str, value: str | bool) -> bool:
    """XLA's options come and go, and it refuses those that it does not know."""
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except Exception:
        return False
    return True


def _options(long_running: bool) -> dict[str, str | bool]:
    wanted = _OPTIONS if long_running else _OPTIONS | _QUICK_TO_COMPILE
    return {option: value for option, value in wanted.items() if _known(option, value)}


class _Program:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._executable: Any = None

    def get(self, function: Callable[..., Any], args: tuple[Any, ...], long_running: bool) -> Any:
        with self._lock:
            if self._executable is None:
                with (
                    _tracing,
                    jax.default_matmul_precision("highest"),
                ):  # A GPU would round float32 to 10 bits.
                    use_disk_cache()
                    lowered = jax.jit(function).lower(*args)
                    options = _options(long_running)
                self._executable = lowered.compile(options)
        return self._executable


def compiled(
    function: Callable[..., Any], static: Hashable, *args: Any, long_running: bool = False
) -> Callable[..., Any]:
    """The program for `function(static, *args)`, to call under float64 with arguments of these shapes."""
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
