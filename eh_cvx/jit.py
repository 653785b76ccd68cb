"""How kernels are compiled and cached.

Numba's own cache notices an edit to a function's file, but not to the files that it calls.
A stale kernel would give wrong numbers, so the cache folder is named after every kernel source.
"""

import hashlib
import os
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from eh_cvx.dinkelbach import dinkelbach

F = TypeVar("F", bound=Callable[..., Any])
Record = Any
Records = NDArray[Any]
"""A structured array, whose fields compiled code reads as attributes."""

# Kernels that allocate nothing run without reference counts, which cost more than their work.
_BARE = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile into its callers a function that neither allocates nor returns an array."""
    return cast(F, register_jitable(fastmath=False, forceinline=False, **_BARE)(function))


def small_kernel(function: F) -> F:
    """A `kernel` that is always inlined, so that it costs no call inside a loop."""
    return cast(F, register_jitable(fastmath=False, forceinline=True, **_BARE)(function))


def fused_kernel(function: F) -> F:
    """A `small_kernel` whose multiplications and additions may be fused."""
    return cast(F, register_jitable(fastmath={"contract"}, forceinline=True, **_BARE)(function))


def vector_kernel(function: F) -> F:
    """A `kernel` over finite values whose sums may be reordered, so that they vectorise."""
    flags = {"reassoc", "nsz", "nnan", "ninf"}
    return cast(F, register_jitable(fastmath=flags, forceinline=False, **_BARE)(function))


def allocating_kernel(function: F) -> F:
    """A `kernel` that may create arrays."""
    options = _BARE | {"_nrt": True}
    return cast(F, register_jitable(fastmath=False, forceinline=False, **options)(function))


def inlined(function: F) -> F:
    """Paste a function into its callers, so that what it calls is not optimised once more."""
    return cast(F, numba.njit(inline="always")(function))


def entry(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    folder = _cache_folder(function.__module__.split(".")[1])
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        options = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
        return cast(
            F, numba.njit(cache=bool(folder), **options)(getattr(function, "py_func", function))
        )
    finally:
        numba.config.CACHE_DIR = previous


@cache
def _cache_folder(package: str) -> str:
    """A writable folder for the kernels of `package` as they are now, or "" if there is none."""
    root = Path(__file__).parent
    digest = hashlib.sha256((root / "dinkelbach.py").read_bytes() + Path(__file__).read_bytes())
    for path in sorted({*root.glob("dual/*.py"), *root.glob(f"{package}/*.py")}):
        if b"eh_cvx.jit" in (source := path.read_bytes()):
            digest.update(source)
    base = numba.config.CACHE_DIR or platformdirs.user_cache_dir("eh-cvx")
    folder = Path(base, f"{package}-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return ""
    return str(folder) if os.access(folder, os.W_OK) else ""


class _Herald(event.Listener):  # type: ignore[misc]
    """Announces the first compilation of our kernels."""

    announced = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("eh_cvx"):
            self.announced = True
            print("eh-cvx: compiling kernels (once; they are then cached) ...", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


class _CompileClock(event.Listener):  # type: ignore[misc]
    """Adds up the time spent compiling kernels or loading them from the cache."""

    seconds = 0.0
    _depth = 0

    def on_start(self, happening: Any) -> None:
        if self._depth == 0:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._started


compile_clock = _CompileClock()
event.register("numba:compiler_lock", compile_clock)
event.register("numba:compile", _Herald())
compiled_dinkelbach = inlined(dinkelbach)
