"""How far a CVXPY constraint is from holding, whatever its units and its form.

A breach is small if a small move of the variables would mend it. The size of its sides says
nothing, since a constant may be added to both. The move is tried, not estimated: a steep function's
slope or swing would promise far more than a move delivers.
"""

from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality

from eh_cvx.model.values import Floats

Steps = Mapping[int, Any]
"""By a variable's id: how far a move of size 1 takes each entry. One that is left out stays."""

_MOVES = np.logspace(-12, -1, 23)

_LEAST_STEP = 1e-2
"""Against a limit other than zero, an entry moves by its own size, or by this part of its step."""

_ROUNDING = 2 * np.finfo(float).eps


@np.errstate(all="ignore")
def breach(constraint: Any, steps: Steps, fixed: Container[int] = ()) -> tuple[Floats, Floats]:
    """By entry, at the variables' values: the excess, and the scale to take it relative to.

    The variables whose ids are `fixed` keep their steps, whatever their values.
    """
    excess, shape = _dense(constraint.expr.value), constraint.expr.shape
    excess = np.abs(excess) if isinstance(constraint, Equality) else excess
    excess = np.where(np.isnan(excess), np.inf, excess)  # outside a function's domain
    has_limit, sides = np.zeros(shape, bool), np.full(shape, 1e-200)
    for side in constraint.args:
        size = np.nan_to_num(np.abs(_dense(side.value)), posinf=0.0)
        has_limit, sides = has_limit | (side.is_constant() & (size > 0)), np.maximum(sides, size)
    excess = np.where(np.abs(excess) > _ROUNDING * sides, excess, 0.0)
    own_steps = {
        v.id: steps[v.id]
        if v.id in fixed
        else np.maximum(np.abs(v.value), _LEAST_STEP * steps[v.id])
        for v in constraint.variables()
    }
    scale = np.zeros(shape)
    for rows, chosen in ((has_limit, own_steps), (~has_limit, steps)):
        if constraint.expr.is_affine():
            scale = np.maximum(scale, rows * reach(constraint.expr, chosen))
        elif (rows := rows & (excess > 0)).any():
            move = _mending_move(constraint.expr, np.where(rows, excess, 0.0), chosen)
            excess = np.where(np.isinf(excess) & np.isfinite(move), move * sides, excess)
            scale = np.fmax(scale, excess / move)
    # No move that was tried mends the rest.
    return excess, np.where(scale > 0, scale, np.clip(excess / _MOVES[-1], 1e-200, sides))


@np.errstate(all="ignore")
def gain(utility: Any, steps: Steps, move: float = 1e-6) -> float:
    """The most that a small move gains, over its size. No entry's step is above its own size."""
    steps = {v.id: np.minimum(np.abs(v.value), steps.get(v.id, 0.0)) for v in utility.variables()}
    rise = float(_eased(utility, steps, -1)(move) - utility.value) / move
    return rise if np.isfinite(rise) else 0.0


def _mending_move(expression: Any, excess: Floats, steps: Steps) -> Floats:
    """The size of a move that brings each positive excess to zero. Infinite if none is found."""
    lowered, move = _eased(expression, steps, 1), np.full(excess.shape, np.inf)
    for size in _MOVES:
        left = _dense(lowered(size))
        part = np.where(np.isinf(excess), 1.0, excess / (excess - left))  # it is below its chord
        move = np.where((excess > 0) & (left <= 0), np.fmin(move, size * part), move)
        if np.isfinite(move[excess > 0]).all():
            break
    return move


def _eased(expression: Any, steps: Steps, way: int) -> Callable[[float], Any]:
    """The value after a move of a size: down for a `way` of 1, up for −1, and to zero for 0.

    The rules of DCP say which way each argument must go, so no function is a special case.
    """
    if expression.is_constant():
        return lambda size: expression.value
    if expression.is_affine():
        value, far = _dense(expression.value), reach(expression, steps)
        least = 0.0 if expression.is_nonneg() else -np.inf
        most = 0.0 if expression.is_nonpos() else np.inf
        if way:
            return lambda size: np.clip(value - way * size * far, least, most)
        return lambda size: value - np.clip(value, -size * far, size * far)
    arguments = [
        _eased(argument, steps, way * (1 if expression.is_incr(n) else -expression.is_decr(n)))
        if not argument.is_constant()
        else _eased(argument, steps, 0)
        for n, argument in enumerate(expression.args)
    ]
    return lambda size: expression.numeric([argument(size) for argument in arguments])


def reach(expression: Any, steps: Steps) -> Floats:
    """Σ |coefficient|·step: the most that the affine terms change in a move of size 1."""
    if isinstance(expression, cp.Variable):
        return np.full(expression.shape, steps.get(expression.id, 0.0), float)
    if expression.is_constant() or not _is_linear(expression):
        return np.zeros(expression.shape)
    parts = expression.args
    still = [abs(part.value) if part.is_constant() else np.zeros(part.shape) for part in parts]
    pairs = zip(parts, still, strict=True)
    moved = [size if part.is_constant() else reach(part, steps) for part, size in pairs]
    return _dense(abs(_dense(expression.numeric(moved)) - _dense(expression.numeric(still))))


def subexpressions(expression: Any) -> Iterator[Any]:
    """It and its parts, down to those that are affine."""
    yield expression
    for part in () if expression.is_affine() else expression.args:
        yield from subexpressions(part)


def _is_linear(atom: Any) -> bool:
    return isinstance(atom, AffAtom) or bool(atom.is_affine())


def _dense(value: Any) -> Floats:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float)
