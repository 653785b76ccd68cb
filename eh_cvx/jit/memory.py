"""Huge pages for the tables of a long horizon. They change no result."""

import mmap
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from eh_cvx.jit.linking import register

_LARGE = 4 << 20
"""From so many bytes on, the faults on small pages cost as much as the work on them."""


def use_huge_pages(values: NDArray[Any]) -> None:
    """Ask Linux to back a large new array with huge pages, as NumPy does for its own."""


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if (advice := getattr(mmap, "MADV_HUGEPAGE", None)) is not None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        size, word = builder.mul(array.nitems, array.itemsize), ir.IntType(32)
        with builder.if_then(builder.icmp_unsigned(">=", size, size.type(_LARGE))):
            page = builder.and_(builder.ptrtoint(array.data, size.type), size.type(-mmap.PAGESIZE))
            kind = ir.FunctionType(word, [size.type, size.type, word])
            madvise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            builder.call(madvise, [page, size, word(advice)])
    return context.get_dummy_value()


register(use_huge_pages, lambda arguments: types.none(*arguments), _emit)
