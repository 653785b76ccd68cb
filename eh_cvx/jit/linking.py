"""How one kernel calls another, so that nothing is compiled twice.

Numba optimises and assembles each function with all that it calls, again at every level of the
call tree, and again for every entry. Here a kernel is only translated, and is optimised once,
inside its caller. A shared kernel is compiled on its own, kept on disk and called by its address.
"""

import ctypes
import hashlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any, get_args

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from eh_cvx.jit.progress import reporter

Function = Callable[..., Any]
Types = tuple[Any, ...]

dispatchers: dict[Function, Any] = {}
loaders: dict[str, Callable[[], Any]] = {}


class _Unassembled(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code, and optimised and assembled there."""

    def _optimize_functions(self, module: Any) -> None:
        """Optimised on their own, some loops take a form that no longer vectorises."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def link_in(function: Function, options: dict[str, Any]) -> None:
    """Let kernels call `function`, and take a copy of it."""

    @cache
    def translate(arguments: Types) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Unassembled(target.codegen(), function.__qualname__)
        contexts = cpu_target.typing_context, target
        found = compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)
        reporter.passed(function)
        return found

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = translate(signature.args)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, values)

    register(function, lambda arguments: translate(arguments).signature, call)


def share(function: Function, dispatcher: Any) -> None:
    """Let kernels call `function` where `dispatcher` has compiled or loaded it."""
    dispatchers[function] = dispatcher

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        name = symbol(function, signature.args)
        callee = cgutils.get_or_insert_function(builder.module, kind, name)
        return call_checked(context, builder, callee, signature, values)

    register(function, partial(_load, function), call)


def call_checked(context: Any, builder: Any, callee: Any, signature: Any, values: Any) -> Any:
    """Emit a call that passes an error on."""
    result, convention = signature.return_type, context.call_conv
    status, value = convention.call_function(builder, callee, result, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def loaders_for(caller: Any) -> list[Callable[[], Any]]:
    """What must run before a compiled function is read from disk: it loads the shared callees."""
    names = (callee.name for callee in caller.library._final_module.functions)
    return [loaders[name] for name in names if name in loaders]


def compiled(function: Function, arguments: Types) -> tuple[Any, int]:
    """Compile or load a shared kernel, and return its signature and its address."""
    dispatchers[function].compile(arguments)
    found = dispatchers[function].overloads[arguments]
    return found.signature, found.library.get_pointer_to_function(found.fndesc.llvm_func_name)


def _load(function: Function, arguments: Types) -> Any:
    """Publish a shared kernel's address, and return its signature."""
    if (name := symbol(function, arguments)) not in loaders:
        llvmlite.binding.add_symbol(name, compiled(function, arguments)[1])
        loaders[name] = partial(_load, function, arguments)
    return dispatchers[function].overloads[arguments].signature


def symbol(function: Function, arguments: Types) -> str:
    """The name under which compiled code finds it."""
    digest = hashlib.sha256(repr(arguments).encode()).hexdigest()[:16]
    return f"{function.__module__}.{function.__name__}.{digest}".replace(".", "_")


def register(function: Function, signature_for: Callable[[Types], Any], call: Function) -> None:
    """Tell Numba the type of a call to `function`, and what code to emit for it."""

    class Typer(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Types, keywords: dict[str, Any]) -> Any:
            return None if keywords else signature_for(tuple(map(types.unliteral, arguments)))

    infer_global(function, types.Function(Typer))
    lower_builtin(function, types.VarArg(types.Any))(call)


# Kernels that few instances need. Each is compiled or loaded when it is first reached.
#
# The caller reads the kernel's address from a cell. While that is zero, it calls back into Python.

_kept: dict[str, Any] = {}
"""The cells and callbacks, whose addresses compiled code holds."""

_failures: list[BaseException] = []


class _NotLoadedError(Exception):
    """An error cannot pass through a callback. Making this one raises it again."""

    def __init__(self) -> None:
        raise _failures.pop()


def share_late(function: Function, dispatcher: Any) -> None:
    """Let kernels call `function`, which returns nothing, a float or a tuple of floats."""
    dispatchers[function] = dispatcher

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, word = symbol(function, signature.args), cgutils.intp_t
        module, convention = builder.module, context.call_conv
        cell = module.globals.get(f"{name}_cell") or ir.GlobalVariable(module, word, f"{name}_cell")
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(cell))):
            fill = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(module, fill, f"{name}_fill"), [])
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(cell))):
                convention.return_user_exc(builder, _NotLoadedError, ())
        kind = convention.get_function_type(signature.return_type, signature.args)
        callee = builder.inttoptr(builder.load(cell), kind.as_pointer())
        return call_checked(context, builder, callee, signature, values)

    register(function, partial(_reserve, function), call)


def _reserve(function: Function, arguments: Types) -> Any:
    """Publish an empty cell with its callback, and return the declared signature."""
    name, result = symbol(function, arguments), _declared(function)
    if name not in _kept:
        cell = ctypes.c_void_p()

        def fill() -> None:
            try:
                signature, address = compiled(function, arguments)
                if signature.return_type != result:
                    raise TypeError(f"{function.__name__} returns {signature.return_type}")
                cell.value = address
            except BaseException as error:  # such as Ctrl-C while it compiles
                _failures.append(error)

        _kept[name] = cell, (callback := ctypes.CFUNCTYPE(None)(fill))
        llvmlite.binding.add_symbol(f"{name}_cell", ctypes.addressof(cell))
        llvmlite.binding.add_symbol(f"{name}_fill", ctypes.cast(callback, ctypes.c_void_p).value)
        loaders[f"{name}_fill"] = partial(_reserve, function, arguments)
    return result(*arguments)


def _declared(function: Function) -> Any:
    kind = function.__annotations__["return"]
    if kind is None or kind is float:
        return types.float64 if kind else types.none
    if hasattr(kind, "_fields"):
        return types.NamedUniTuple(types.float64, len(kind._fields), kind)
    return types.UniTuple(types.float64, len(get_args(kind)))
