"""The prices that a variant puts on our quantities: the slopes of a tangent to it."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality

from eh_cvx.conic.additions import Additions, by_entry
from eh_cvx.conic.breach import breach
from eh_cvx.conic.measuring import steps_at
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities, Tangent


def held(additions: Additions, values: Quantities) -> Quantities:
    """Which quantities a cost or a tight constraint has a say in, as prices that are not 0."""
    if additions.own_variables:
        return additions.typical
    steps = steps_at(additions, values)
    with additions.at(values):
        pairs = [breach(piece, steps) for _, piece in additions.pieces]
    rng = np.random.default_rng(0)  # so that no two slopes cancel
    tight = [(e > -1e-5 * s) * rng.uniform(1, 2, np.shape(e)) for e, s in pairs]
    found = tangent(additions, values, tight, 1.0)
    return additions.typical if found is None else found.prices


def tangent(
    additions: Additions, values: Quantities, multipliers: list[Floats], q: float
) -> Tangent | None:
    """The tangent of Σ multiplier·constraint + q·cost, which is convex. None if it has none."""
    if additions.own_variables:
        return None
    total = q * additions.cost
    for (_, piece), price in zip(additions.pieces, multipliers, strict=True):
        price = price if isinstance(piece, Equality) else np.maximum(price, 0.0)
        total = total + cp.sum(cp.multiply(np.reshape(price, piece.shape), piece.expr))
    with additions.at(values):
        try:
            height, slopes = float(total.value), total.grad
        except NotImplementedError:
            return None
    if any(slope is None for slope in slopes.values()):
        return None
    slopes = {symbol.id: slope for symbol, slope in slopes.items()}
    prices = Quantities._make(by_entry(slopes.get(s.id), s.shape) for s in additions.symbols)
    found = Tangent(prices, height - Tangent(prices).at(values), additions.cost.is_nonneg())
    return found if _lies_below(additions, found, total, values) else None


def _lies_below(additions: Additions, found: Tangent, total: Any, values: Quantities) -> bool:
    """A check of CVXPY's gradient, on both sides of the point where it touches."""
    rng = np.random.default_rng(0)
    steps = [1e-3 * value * rng.random(value.shape) for value in values]
    sizes = Quantities._make(map(np.abs, found.prices)), Quantities._make(map(np.abs, values))
    size = Tangent(sizes[0], abs(found.constant)).at(sizes[1])
    for sign in (-1, 1):
        moved = Quantities._make(v + sign * s for v, s in zip(values, steps, strict=True))
        with additions.at(moved):
            if total.value < found.at(moved) - 1e-11 * size:
                return False
    return bool(np.isfinite(size))
