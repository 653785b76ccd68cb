"""The fast route to compiled kernels, through Numba's internals. `public.py` is its stand-in."""

import mmap
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.np import arrayobj

from eh_cvx.jit import linking
from eh_cvx.jit.cache import cache_for
from eh_cvx.jit.linking import Function

_LINE = 64
"""The bytes of a cache line, and of the widest vector."""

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
    linking.share_late(function, stored(function, options | {"no_cpython_wrapper": True}))


def stored(function: Function, options: dict[str, Any]) -> Any:
    """A dispatcher that keeps what it compiles on disk."""
    compiled = numba.njit(**options)(function)
    compiled._cache = cache_for(function)
    return compiled


def bound(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """What to call with arguments of these types, so that they are not read again."""
    return compiled.compile(tuple(map(numba.typeof, arguments)))


def allocator(function: Function, is_zeroed: bool) -> None:
    """Let a call of `function` make an array, with huge pages under a large one.

    Numba's `np.empty` would compile a function of its own for each shape and type.
    """

    def signature_for(arguments: linking.Types) -> Any:
        shape, dtype = arguments
        return types.Array(dtype.dtype, len(shape), "C")(*arguments)

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = arrayobj._parse_shape(context, builder, signature.args[0], values[0])
        aligned = context.subtarget(get_preferred_array_alignment=lambda _: _LINE)
        array = arrayobj._empty_nd_impl(aligned, builder, signature.return_type, shape)
        size = builder.mul(array.nitems, array.itemsize)
        _ask_for_huge_pages(builder, array.data, size)
        if is_zeroed:
            cgutils.memset(builder, array.data, size, 0)
        return array._getvalue()

    linking.register(function, signature_for, call)


def _ask_for_huge_pages(builder: Any, data: Any, size: Any) -> None:
    if (advice := getattr(mmap, "MADV_HUGEPAGE", None)) is not None:
        with builder.if_then(builder.icmp_unsigned(">=", size, size.type(_LARGE))):
            word = ir.IntType(32)
            page = builder.and_(builder.ptrtoint(data, size.type), size.type(-mmap.PAGESIZE))
            kind = ir.FunctionType(word, [size.type, size.type, word])
            madvise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            builder.call(madvise, [page, size, word(advice)])


def prefetcher(function: Function) -> None:
    """Let a call of `function` prefetch each cache line of its array."""

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        size, word = builder.mul(array.nitems, array.itemsize), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_LINE)) as (place, _):
            line = cgutils.pointer_add(builder, array.data, place, cgutils.voidptr_t)
            builder.call(prefetch, [line, word(0), word(3), word(1)])  # read, keep, as data
        return context.get_dummy_value()

    linking.register(function, lambda arguments: types.none(*arguments), call)


def try_out(options: dict[str, Any]) -> None:
    """Compile a tiny kernel of each kind, store it, load it and run it. Raises if that fails."""
    allocator(_zeros, True)
    prefetcher(_fetch)
    link_in(_doubled, options)
    share(_shared, options)
    share_late(_late, options)
    for _ in range(2):
        if bound(stored(_entry, options | {"_nrt": True}), (1,))(1) != 3.0:
            raise RuntimeError("a trial kernel gave a wrong number")


class _Pair(NamedTuple):
    number: float
    values: Any


def _zeros(shape: tuple[int], dtype: Any) -> Any:
    return np.zeros(shape, dtype)


def _fetch(values: Any) -> None:
    pass


def _doubled(number: float) -> float:
    return 2.0 * number


def _shared(number: float) -> float:
    return _doubled(number) + 1.0


def _late(pair: _Pair) -> float:
    _fetch(pair.values)
    return _shared(pair.number + pair.values[0])


def _entry(count: int) -> float:
    return _late(_Pair(1.0, _zeros((count,), np.float64)))
