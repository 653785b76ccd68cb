"""The variables that a variant brings along: their sizes, and their values for an allocation."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality

from eh_cvx.conic import backends
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.breach import Steps, offset, reach, row_sizes, subexpressions
from eh_cvx.conic.interrupts import Problem
from eh_cvx.model.errors import SolverError
from eh_cvx.results.added import Quantities

_SHAPED = ("symmetric", "diag", "PSD", "NSD", "sparsity")

_ROOM = 1e-11
"""What each constraint is widened by in the search for the least cost, so that it has an inside."""


def with_own_steps(additions: Additions, steps: Steps) -> dict[int, Any]:
    """`steps`, and a size for each own variable: that of the terms which it stands beside."""
    known = dict(steps)
    terms = [
        part
        for _, expression in additions.expressions
        for part in subexpressions(expression)
        if part.is_affine()
    ]
    # Our quantities tell it best, then the variables that those have told, then the constants.
    for beside in (reach, reach, lambda term, _: np.abs(offset(term))):
        for variable in (v for v in additions.own_variables if v.id not in known):
            ratios = []
            for term in (term for term in terms if any(v is variable for v in term.variables())):
                others, slope = beside(term, known), reach(term, {variable.id: 1.0})
                if (both := (others > 0) & (slope > 0)).any():
                    ratios.append(np.median(others[both] / slope[both]))
            if ratios:
                known[variable.id] = float(np.exp(np.log(ratios).mean()))
    return {variable.id: 1.0 for variable in additions.own_variables} | known


def stand_ins(additions: Additions, steps: Steps) -> dict[int, Any]:
    """By id: each own variable as its size times a new one, with its sign but not its bounds."""
    found = {}
    for variable in additions.own_variables:
        kind = {key: value for key in _SHAPED if (value := variable.attributes.get(key))}
        if not kind and (variable.is_nonneg() or variable.is_nonpos()):
            kind = {"nonneg" if variable.is_nonneg() else "nonpos": True}
        found[variable.id] = steps[variable.id] * cp.Variable(variable.shape, **kind)
    return found


def choose(additions: Additions, values: Quantities, steps: Steps) -> None:
    """Give them the values that violate the least, and among those cost the least.

    Each row has a slack of its own, in its own scale. So a miss in one moves no other.
    """
    scaled = stand_ins(additions, steps)

    def fixed(expression: Any) -> Any:
        return additions.substituted(expression, values, scaled)

    rows = []
    for _, piece in additions.pieces:
        if not (excess := fixed(piece.expr)).is_constant():
            excess = cp.multiply(1 / row_sizes(piece.expr, steps), excess)
            rows += [excess, -excess] if isinstance(piece, Equality) else [excess]
    can_hold, rows = all(map(_is_finite, rows)), list(filter(_is_finite, rows))
    bounds = [fixed(bound.expr) / row_sizes(bound.expr, steps) <= 0 for bound in additions.bounds]
    for stand_in in scaled.values():
        stand_in.variables()[0].save_value(np.zeros(stand_in.shape))

    def keep() -> None:
        for variable in additions.own_variables:
            variable.save_value(variable.project(scaled[variable.id].value))

    slacks = [cp.Variable(row.shape, nonneg=True) for row in rows]
    loose = [row <= slack for row, slack in zip(rows, slacks, strict=True)]
    if loose or bounds:
        _minimise(sum(map(cp.sum, slacks), cp.Constant(0.0)), [*loose, *bounds], additions)
    keep()
    costs = [cost for cost in map(fixed, additions.costs.values()) if not cost.is_constant()]
    if costs and can_hold and all(map(_is_finite, costs)):
        held = [row <= np.maximum(row.value, 0.0) + _ROOM for row in rows]
        size = float(row_sizes(additions.cost, steps).max())
        try:
            _minimise(sum(costs) / size, [*held, *bounds], additions)
        except SolverError:
            if np.isfinite(additions.cost.value):  # or else it may well be infinite throughout
                raise
        else:
            keep()


def _is_finite(expression: Any) -> bool:
    """Whether it is free of terms such as 1/0 for a starved user, which no choice can mend."""
    parts = (offset(part) for part in subexpressions(expression) if part.is_affine())
    return all(np.isfinite(np.sum(abs(part))) for part in parts)


def _minimise(objective: Any, constraints: list[Any], additions: Additions) -> None:
    first, *tighter = backends.attempts("clarabel")
    for attempt in (*tighter, first):
        try:
            backends.run(Problem(cp.Minimize(objective), constraints), "clarabel", attempt.options)
        except SolverError as error:
            reason = error
        else:
            return
    raise SolverError(
        f"the variables of the variant {additions.name} could not be chosen for this allocation: "
        f"{reason}. State them in units in which they are near 1."
    )
