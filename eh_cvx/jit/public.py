"""The route to compiled kernels through Numba's documented interface alone.

It has the functions of `internal.py` and gives the same numbers. It compiles a kernel again for
each caller, so it is slower to compile. It keeps the reference counts, since `_nrt=False`, which
would about double its speed, is not documented.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from eh_cvx.jit.folder import caching

_DOCUMENTED = ("error_model", "fastmath", "forceinline", "nogil")


def link_in(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let kernels call `function`, and take a copy of it."""
    register_jitable(**_documented(options))(function)


share = share_late = link_in


def stored(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A dispatcher that keeps what it compiles on disk."""
    with caching(function.__module__, "public") as has_folder:
        return numba.njit(cache=has_folder, **_documented(options))(function)


def bound(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """The dispatcher itself, which reads its arguments' types at each call."""
    return compiled


def allocator(function: Callable[..., Any], is_zeroed: bool) -> None:
    """Let kernels call `function`, which makes an array."""
    register_jitable(function)


def prefetcher(function: Callable[..., Any]) -> None:
    """Let kernels call `function`. It fetches nothing."""
    register_jitable(function)


def _documented(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in _DOCUMENTED}
