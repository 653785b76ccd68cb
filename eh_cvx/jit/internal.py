"""The fast route to compiled kernels, through Numba's internals. `public.py` is its stand-in."""

import mmap
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from eh_cvx.jit import late, linking
from eh_cvx.jit.cache import cache_for
from eh_cvx.jit.linking import Function

_LARGE = 4 << 20
"""From so many bytes on, the faults on small pages cost as much as the work on them."""


def link_in(function: Function, options: dict[str, Any]) -> None:
    """Let kernels call `function`, and take a copy of it."""
    linking.link_in(function, options)


def share(function: Function, options: dict[str, Any]) -> None:
    """Let kernels call `function`, which is compiled once and kept on disk."""
    linking.share(function, stored(function, options | {"no_cpython_wrapper": True}))


def share_late(function: Function, options: dict[str, Any]) -> None:
    """The same, but not before it is reached."""
    late.share(function, stored(function, options | {"no_cpython_wrapper": True}))


def stored(function: Function, options: dict[str, Any]) -> Any:
    """A dispatcher that keeps what it compiles on disk."""
    compiled = numba.njit(**options)(function)
    compiled._cache = cache_for(function)
    return compiled


def bound(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """What to call with arguments of these types, so that they are not read again."""
    return compiled.compile(tuple(map(numba.typeof, arguments)))


def huge_pages(function: Function) -> None:
    """Let a call of `function` ask for huge pages under its array."""
    linking.register(function, lambda arguments: types.none(*arguments), _advise)


def _advise(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if (advice := getattr(mmap, "MADV_HUGEPAGE", None)) is not None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        size, word = builder.mul(array.nitems, array.itemsize), ir.IntType(32)
        with builder.if_then(builder.icmp_unsigned(">=", size, size.type(_LARGE))):
            page = builder.and_(builder.ptrtoint(array.data, size.type), size.type(-mmap.PAGESIZE))
            kind = ir.FunctionType(word, [size.type, size.type, word])
            madvise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            builder.call(madvise, [page, size, word(advice)])
    return context.get_dummy_value()


def try_out(options: dict[str, Any]) -> None:
    """Compile a tiny kernel of each kind, store it, load it and run it. Raises if that fails."""
    huge_pages(_advised)
    link_in(_doubled, options)
    share(_shared, options)
    share_late(_late, options)
    for _ in range(2):
        if bound(stored(_entry, options), (np.ones(1),))(np.ones(1)) != 3.0:
            raise RuntimeError("a trial kernel gave a wrong number")


def _advised(values: Any) -> None:
    pass


def _doubled(number: float) -> float:
    return 2.0 * number


def _shared(number: float) -> float:
    return _doubled(number) + 1.0


def _late(number: float) -> float:
    return _shared(number)


def _entry(values: Any) -> float:
    _advised(values)
    return _late(values[0])
