"""How kernels are compiled. With NUMBA_DISABLE_JIT=1 they run as plain Python, for a debugger.

- A `kernel` runs without reference counts, and is vectorised only inside its caller. To allocate,
  use `allocating_kernel`, with `empty` and `zeros` from `memory`. Declare records with `record`,
  and copy them field by field: a whole one is copied byte by byte, which is slow to compile.
- A `shared_kernel` is called by its address, so the policies reuse the solver's code. Call it with
  the same types everywhere, or it compiles again. A call passes each array as about ten numbers,
  so a hot loop calls a `small_kernel`.
- `linking` does that with Numba's internals, which saves about 90 s of first use. `routes` tries it
  once for each Numba, Python and processor, and takes `public` if it fails.
- Kernels take gains as (streams × users, subcarriers), so that their loops vectorise.
- The cache folder is named after all kernel sources, so an edit never leaves a stale kernel. Old
  folders can be deleted at any time. `cache` checksums each kernel, and renews a damaged one.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.jit import progress  # noqa: F401  (it listens from here on)
from eh_cvx.jit.routes import BARE, route

F = TypeVar("F", bound=Callable[..., Any])
Record = Any
Records = NDArray[Any]
"""A structured array, whose fields compiled code reads as attributes."""

_ALLOCATING = BARE | {"_nrt": True}


def record(fields: Sequence[tuple[Any, ...]]) -> np.dtype[Any]:
    """The type of `Records` with these fields. Plain Python gets attributes too."""
    return np.dtype((np.record, list(fields)), align=True)


def kernel(function: F) -> F:
    """Compile into its callers a function that neither allocates nor returns an array."""
    route.link_in(function, BARE)
    return function


def small_kernel(function: F) -> F:
    """A `kernel` that is always inlined, so that it costs no call inside a loop."""
    route.link_in(function, BARE | {"forceinline": True})
    return function


def fused_kernel(function: F) -> F:
    """A `small_kernel` whose multiplications and additions may be fused."""
    route.link_in(function, BARE | {"forceinline": True, "fastmath": {"contract"}})
    return function


def vector_kernel(function: F) -> F:
    """A `kernel` over finite values whose sums may be reordered, so that they vectorise."""
    route.link_in(function, BARE | {"fastmath": {"reassoc", "nsz", "nnan", "ninf"}})
    return function


def allocating_kernel(function: F) -> F:
    """A `kernel` that may create arrays."""
    route.link_in(function, _ALLOCATING)
    return function


def shared_kernel(function: F) -> F:
    """A `kernel` with several callers, which is compiled once for all of them and kept on disk."""
    route.share(function, BARE)
    return function


def late_kernel(function: F) -> F:
    """A `shared_kernel` that few instances need, and that is compiled only when it is reached.

    It returns nothing, a float or a tuple of floats, as its annotation says.
    """
    route.share_late(function, BARE)
    return function


def shared_allocating_kernel(function: F) -> F:
    """A `shared_kernel` that may create arrays."""
    route.share(function, _ALLOCATING)
    return function


def inlined(function: F) -> F:
    """Paste a function into its callers, so that it can take a kernel as an argument."""
    return cast(F, numba.njit(inline="always")(function))


def entry(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    if numba.config.DISABLE_JIT:  # kernels divide by zero on purpose
        return np.errstate(all="ignore")(function)
    return cast(F, route.stored(function, _ALLOCATING | {"nogil": True}))


class Direct:
    """An `entry` whose arguments always have the same types, so that they are read only once."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = route.bound(self._compiled, arguments)
        return self.call(*arguments)


compiled_dinkelbach = inlined(dinkelbach)
