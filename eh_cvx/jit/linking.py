"""How one kernel calls another, so that nothing is compiled twice.

Numba optimises and assembles each function with all that it calls, again at every level of the
call tree, and again for every entry. Here a kernel is only translated, and is optimised once,
inside its caller. A shared kernel is compiled on its own, kept on disk and called by its address.
"""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import llvmlite.binding
from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from eh_cvx.jit.progress import herald

Function = Callable[..., Any]
Types = tuple[Any, ...]

_dispatchers: dict[Function, Any] = {}
_loaders: dict[str, Callable[[], Any]] = {}


def link_in(function: Function, options: dict[str, Any]) -> None:
    """Let kernels call `function`, and take a copy of it."""

    @cache
    def translate(arguments: Types) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Unassembled(target.codegen(), function.__qualname__)
        found = compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, library
        )
        herald.passed(function)
        return found

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = translate(signature.args)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, values)

    register(function, lambda arguments: translate(arguments).signature, call)


def share(function: Function, dispatcher: Any) -> None:
    """Let kernels call `function` where `dispatcher` has compiled or loaded it."""
    _dispatchers[function] = dispatcher

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, arguments, convention = signature.return_type, signature.args, context.call_conv
        callee = cgutils.get_or_insert_function(
            builder.module,
            convention.get_function_type(result, arguments),
            _symbol(function, arguments),
        )
        status, value = convention.call_function(builder, callee, result, arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    register(function, partial(_load, function), call)


def loaders_for(compiled: Any) -> list[Callable[[], Any]]:
    """What must run before a compiled function is read from disk: it loads the shared callees."""
    names = (callee.name for callee in compiled.library._final_module.functions)
    return [_loaders[name] for name in names if name in _loaders]


def _load(function: Function, arguments: Types) -> Any:
    """Compile or load a shared kernel, publish its address, and return its signature."""
    dispatcher, name = _dispatchers[function], _symbol(function, arguments)
    if name not in _loaders:
        dispatcher.compile(arguments)
        found = dispatcher.overloads[arguments]
        address = found.library.get_pointer_to_function(found.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(name, address)
        _loaders[name] = partial(_load, function, arguments)
    return dispatcher.overloads[arguments].signature


def _symbol(function: Function, arguments: Types) -> str:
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


class _Unassembled(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
