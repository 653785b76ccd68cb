"""How kernels are compiled. With NUMBA_DISABLE_JIT=1 they run as plain Python."""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.jit.cache import cache_for

F = TypeVar("F", bound=Callable[..., Any])
Record = Any
Records = NDArray[Any]
"""A structured array, whose fields compiled code reads as attributes."""

# Kernels that allocate nothing run without reference counts, which cost more than their work.
_BARE = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def record(fields: list[tuple[str, str]]) -> np.dtype[Any]:
    """The type of `Records` with these names and codes. Plain Python gets attributes too."""
    return np.dtype((np.record, fields), align=True)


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
    plain = getattr(function, "py_func", function)
    if numba.config.DISABLE_JIT:  # kernels divide by zero on purpose
        return cast(F, np.errstate(all="ignore")(plain))
    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, nogil=True)(plain)
    compiled._cache = cache_for(plain)
    return cast(F, compiled)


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

    @property
    def running_s(self) -> float:
        """`seconds`, with the compilation that is under way."""
        return self.seconds + (time.perf_counter() - self._started if self._depth else 0.0)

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
