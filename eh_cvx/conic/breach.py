"""How far a CVXPY constraint is from holding, whatever its units and its form.

A violation is the least move of the variables that mends it, as a part of their own size. The size
of the constraint's sides says nothing, since a constant may be added to both. For a linear
constraint the move has a closed form. For any other, directions are proposed, the last of them by a
solver on the conic form, and the constraint is evaluated along each. No function is a special case.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from numpy.typing import NDArray

from eh_cvx.conic import backends
from eh_cvx.conic.backends import InterruptibleProblem
from eh_cvx.conic.balancing import balanced
from eh_cvx.conic.conic_form import ConicForm, all_in_cones, conic_form, own_places, real_parts
from eh_cvx.conic.links import summing
from eh_cvx.model.errors import SolverError
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities

Steps = Mapping[int, Any]
"""By a variable's id: how far a move of size 1 takes each entry."""

Path = Callable[[float], Mapping[int, Any]]
"""From the size of a move to the variables' values after it, by id."""

_MOVES = np.logspace(-12, 0, 25)

_SMALL = 1e-7
"""Below this move, a shorter one is not worth a solver's time."""

_RADIUS = 1e-4
"""The solver looks this far for the way down, so that its own tolerance plays no part."""

_ROUNDING = 2 * np.finfo(float).eps


class Rule:
    """A constraint on our `symbols`, and perhaps on variables of the variant's own."""

    def __init__(self, constraint: Any, symbols: Quantities) -> None:
        self.constraint, self.symbols, self.variables = constraint, symbols, constraint.variables()
        self.own = [v for v in self.variables if v.id not in {s.id for s in symbols}]

    @cached_property
    def form(self) -> ConicForm:
        """Of this constraint alone."""
        return conic_form(self.symbols, {"": self.constraint}, None, None, real_parts(self.own))

    @np.errstate(all="ignore")
    def breach(self, sizes: Steps) -> tuple[Floats, Floats]:
        """By entry, at the variables' values: the excess, and the scale to take it relative to.

        Each quantity moves by a part of its own value. But against a limit of zero, which no such
        move would reach, it moves by a part of its size.
        """
        sides = np.full(self.constraint.shape, 1e-200)
        for side in self.constraint.args:
            sides = np.maximum(sides, np.nan_to_num(np.abs(_dense(side.value)), posinf=0.0))
        excess, scale = self._excess(sides), np.zeros(sides.shape)
        if not (excess > 0).any():
            return excess, sides
        with moved(self.variables, {v.id: np.zeros(v.shape) for v in self.variables}):
            at_zero = self._excess(0 * sides)
        values = {s.id: np.abs(s.value) for s in self.symbols}
        for rows, steps in ((at_zero != 0, {**sizes, **values}), (at_zero == 0, sizes)):
            if not (rows := rows & (excess > 0)).any():
                continue
            if self.constraint.expr.is_affine():
                scale = np.maximum(scale, rows * self._reach(steps))
            else:
                move = self._mending_move(np.where(rows, excess, 0.0), sides, steps, at_zero >= 0)
                excess = np.where(np.isinf(excess) & np.isfinite(move), move * sides, excess)
                scale = np.fmax(scale, excess / move)
        # No move that was tried mends the rest.
        return excess, np.where(scale > 0, scale, np.where(np.isinf(excess), 1.0, np.abs(excess)))

    def _excess(self, sides: Floats) -> Floats:
        """Infinite outside a function's domain, and zero within the rounding of the `sides`."""
        excess = _dense(self.constraint.expr.value)
        excess = np.abs(excess) if isinstance(self.constraint, Equality) else np.real(excess)
        excess = np.where(np.isnan(excess), np.inf, excess)
        return np.where(np.abs(excess) > _ROUNDING * sides, excess, 0.0)

    def terms(self, steps: Steps) -> tuple[Floats, Floats]:
        """By row of the conic form, Σ |coefficient|·step: of our quantities, and of the others."""
        form, others = self.form, abs(self.form.others)
        pairs = zip(form.ours, self.symbols, strict=True)
        ours: Any = sum(abs(a) @ np.broadcast_to(steps[s.id], s.shape).ravel() for a, s in pairs)
        own = np.zeros(others.shape[1])
        for variable, places in own_places(form, self.own):
            copies = np.isin(np.arange(len(own)), places)  # each is set equal to the variable's own
            own[((others @ copies) @ others > 0) & ~copies] = np.max(steps[variable.id])
        return ours, others @ own

    def _reach(self, steps: Steps) -> Floats:
        """The most that a linear constraint's excess changes in a move of size 1."""
        return np.asarray((np.add(*self.terms(steps)) / abs(self.form.factors))[self.form.rows[""]])

    def _mending_move(
        self, excess: Floats, sides: Floats, steps: Steps, may_be_flat: NDArray[np.bool_]
    ) -> Floats:
        """The size of a move that brings each positive excess to zero. Infinite if none is found.

        A set that `may_be_flat`, as ‖x − c‖ ≤ 0 is, has no inside that a path could reach.
        """
        move, now = np.full(excess.shape, np.inf), {v.id: v.value for v in self.variables}
        for path in self._paths(now, steps):
            for size in _MOVES[4 * move[excess > 0].max() > _MOVES]:
                with moved(self.variables, path(size)):
                    left = self._excess(sides)
                part = np.where(np.isinf(excess), 1.0, excess / (excess - left))  # below its chord
                move = np.where((excess > 0) & (left <= 0), np.fmin(move, size * part), move)
                if move[excess > 0].max() <= size:
                    break
            if move[excess > 0].max() <= _SMALL:
                return move
        if (flat := may_be_flat & (excess > 0) & np.isfinite(excess) & np.isinf(move)).any():
            with suppress(SolverError):
                move[flat] = self._solved(now, steps, None)[0]
        return move

    def _paths(self, now: Steps, steps: Steps) -> Iterator[Path]:
        """Towards zero, away from it, and the solver's way down."""
        yield lambda t: {
            k: x - np.sign(x) * np.minimum(abs(x), t * steps[k]) for k, x in now.items()
        }
        yield lambda t: {k: x + np.sign(x) * t * steps[k] for k, x in now.items()}
        with suppress(SolverError):
            far, lowest = self._solved(now, steps, _RADIUS)
            yield lambda t: {k: x + (lowest[k] - x) * t / far for k, x in now.items()}

    def _solved(self, now: Steps, steps: Steps, radius: float | None) -> tuple[float, Steps]:
        """The move to the least excess within a radius, or else to none. And where it ends."""
        if not self.constraint.is_dcp():  # a function's domain need not be
            raise SolverError("it has no conic form")
        form = balanced(self.form, Quantities._make(steps[s.id] for s in self.symbols))
        y, least = cp.Variable(max(form.others.shape[1], 1)), cp.Variable()
        slack, unit, moves, points = form.constant, radius or 1.0, [], {}
        for matrix, symbol in zip(form.ours, self.symbols, strict=True):
            if symbol.id in now:
                moves.append(cp.Variable(symbol.size))
                step = unit * np.broadcast_to(steps[symbol.id], symbol.shape).ravel()
                points[symbol.id] = now[symbol.id].ravel() + cp.multiply(step, moves[-1])
                slack = slack + matrix @ points[symbol.id]
        for variable, places in own_places(form, self.own):
            parts = [cp.multiply(form.units[p.ravel()], y[p.ravel()]) for p in places]
            value, step = np.ravel(now[variable.id]), unit * steps[variable.id]
            moves += [
                (p - at) / step for p, at in zip(parts, (value.real, value.imag), strict=False)
            ]
            points[variable.id] = parts[0] + 1j * parts[1] if parts[1:] else parts[0]
        rows, slack = form.rows[""].ravel(), slack + form.others @ y
        if radius:
            slack = slack + summing(rows, len(form.constant)) @ np.full(len(rows), radius) * least
        rules = [*all_in_cones(form, slack), cp.abs(cp.hstack(moves)) <= (1 if radius else least)]
        problem = InterruptibleProblem(cp.Minimize(least), rules)
        backends.run(problem, "clarabel", backends.attempts("clarabel")[1].options)
        far = max(unit * np.abs(cp.hstack(moves).value).max(), _MOVES[0])
        return far, {k: p.value.reshape(now[k].shape) for k, p in points.items()}


@np.errstate(all="ignore")
def gain(utility: Any, steps: Steps, move: float = 1e-6) -> float:
    """About the most that a small move gains, over its size. No step is above the entry's value.

    Each variable moves alone: as a whole, and with its entries in a few fixed random directions.
    """
    total, value, generator = 0.0, utility.value, np.random.default_rng(0)
    for v in utility.variables():
        now, rises = v.value, []
        step = move * np.sign(now) * np.minimum(np.abs(now), steps.get(v.id, 0.0))
        for way in (1.0, *generator.choice((-1.0, 1.0), (4, *v.shape))) if np.any(step) else ():
            for sign in (1, -1):
                with moved([v], {v.id: now + sign * way * step}):
                    rises.append(float(utility.value - value))
        total += max([0.0, *filter(np.isfinite, rises)])
    return total / move


@contextmanager
def moved(variables: list[Any], values: Mapping[int, Any]) -> Iterator[None]:
    """Within this, the variables have those values, whatever their attributes allow."""
    saved = [v.value for v in variables]
    try:
        for variable in variables:
            variable.save_value(np.asarray(values[variable.id]))
        yield
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable.save_value(value)


def _dense(value: Any) -> Any:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value) + 0.0
