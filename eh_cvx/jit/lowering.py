"""Shorter ways from a kernel to LLVM's code, which means the same as Numba's own.

Numba writes that code in Python, an instruction at a time, and LLVM then throws most of it away.
"""

import operator
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba.core import analysis, compiler_machinery, ir, lowering, typed_passes, types
from numba.core.datamodel import default_manager, models

_TUPLES = {types.NamedTuple: models.TupleModel, types.NamedUniTuple: models.UniTupleModel}

_usual_call_type = types.Function.get_call_type
_call_types: dict[tuple[Any, ...], Any] = {}


@contextmanager
def quick_call_types() -> Iterator[None]:
    """Within this, under Numba's lock, each call of a built-in is typed only once."""
    before, types.Function.get_call_type = types.Function.get_call_type, _call_type
    try:
        yield
    finally:
        types.Function.get_call_type = before


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Numba tries every template, NumPy's too, several times for each `+` that it meets."""
    key = function, *arguments
    if keywords or (signature := _call_types.get(key)) is None:
        signature = _usual_call_type(function, context, arguments, keywords)
        # An overload has code of its own for each caller's flags, which typing it must select.
        if not keywords and function.get_impl_key(signature) is function.typing_key:
            _call_types[key] = signature
    return signature


class _Lower(lowering.Lower):  # type: ignore[misc]
    """Keeps arrays and tuples out of stack slots, where no reference counts need them there."""

    def _find_singly_assigned_variable(self) -> None:
        """A variable that is set once, before all its uses, is a plain value."""
        super()._find_singly_assigned_variable()
        if self.context.enable_nrt:
            return
        homes = defaultdict(list)
        for label, block in self.blocks.items():
            for statement in block.find_insts(ir.Assign):
                homes[statement.target.name].append(label)
        plain = {name for name, labels in homes.items() if len(labels) == 1}
        before = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        for label, names in analysis.compute_use_defs(self.blocks).usemap.items():
            earlier = {other for other in before.get(label, ()) if other < label}
            plain -= {name for name in names if earlier.isdisjoint(homes[name])}
        self._singly_assigned_vars |= plain - analysis.must_use_alloca(self.blocks)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        """Only a power has a quicker form for a constant, and looking for one is slow."""
        if operation is not operator.pow:
            expression.static_lhs = expression.static_rhs = ir.UNDEFINED
        return super().lower_binop(kind, expression, operation)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    """Numba's own pass, around `_Lower`."""

    _name, lowering_class = "eh_cvx_lowering", _Lower


class _Whole:
    """A tuple that is passed as one value. Numba would take it apart at each call."""

    def get_argument_type(self: Any) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def _model(usual: type, whole: type, manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.startswith("eh_cvx.")
    return (whole if is_ours else usual)(manager, kind)


@contextmanager
def trying_whole_tuples() -> Iterator[None]:
    """Pass our named tuples whole from here on, unless what is within this fails."""
    try:
        for kind, usual in _TUPLES.items():
            whole = type(usual.__name__, (_Whole, usual), {})
            default_manager.register(kind, partial(_model, usual, whole))
        yield
    except Exception:
        for kind, usual in _TUPLES.items():
            default_manager.register(kind, usual)
        raise
