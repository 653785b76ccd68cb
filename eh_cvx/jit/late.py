"""Kernels that few instances need. Each is compiled or loaded when it is first reached.

The caller reads the kernel's address from a cell. While that is zero, it calls back into Python.
"""

import ctypes
from functools import partial
from typing import Any, get_args

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, types

from eh_cvx.jit import linking
from eh_cvx.jit.linking import Function, Types

_kept: dict[str, Any] = {}
"""The cells and callbacks, whose addresses compiled code holds."""

_failures: list[BaseException] = []


class _NotLoadedError(Exception):
    """An error cannot pass through a callback. Making this one raises it again."""

    def __init__(self) -> None:
        raise _failures.pop()


def share(function: Function, dispatcher: Any) -> None:
    """Let kernels call `function`, which returns nothing, a float or a tuple of floats."""
    linking.dispatchers[function] = dispatcher

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, word = linking.symbol(function, signature.args), cgutils.intp_t
        module, convention = builder.module, context.call_conv
        cell = module.globals.get(f"{name}_cell") or ir.GlobalVariable(module, word, f"{name}_cell")
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(cell))):
            fill = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(module, fill, f"{name}_fill"), [])
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(cell))):
                convention.return_user_exc(builder, _NotLoadedError, ())
        kind = convention.get_function_type(signature.return_type, signature.args)
        callee = builder.inttoptr(builder.load(cell), kind.as_pointer())
        return linking.call_checked(context, builder, callee, signature, values)

    linking.register(function, partial(_reserve, function), call)


def _reserve(function: Function, arguments: Types) -> Any:
    """Publish an empty cell with its callback, and return the declared signature."""
    name, result = linking.symbol(function, arguments), _declared(function)
    if name not in _kept:
        cell = ctypes.c_void_p()

        def fill() -> None:
            try:
                signature, address = linking.compiled(function, arguments)
                if signature.return_type != result:
                    raise TypeError(f"{function.__name__} returns {signature.return_type}")
                cell.value = address
            except BaseException as error:  # such as Ctrl-C while it compiles
                _failures.append(error)

        _kept[name] = cell, (callback := ctypes.CFUNCTYPE(None)(fill))
        llvmlite.binding.add_symbol(f"{name}_cell", ctypes.addressof(cell))
        llvmlite.binding.add_symbol(f"{name}_fill", ctypes.cast(callback, ctypes.c_void_p).value)
        linking.loaders[f"{name}_fill"] = partial(_reserve, function, arguments)
    return result(*arguments)


def _declared(function: Function) -> Any:
    kind = function.__annotations__["return"]
    if kind is None or kind is float:
        return types.float64 if kind else types.none
    if hasattr(kind, "_fields"):
        return types.NamedUniTuple(types.float64, len(kind._fields), kind)
    return types.UniTuple(types.float64, len(get_args(kind)))
