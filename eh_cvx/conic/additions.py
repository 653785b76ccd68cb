"""A variant's constraints and costs, as CVXPY expressions in symbols of their own.

The symbols belong to no model. So the same expressions can be measured on any allocation,
replaced by their tangent, or put into a model of any form.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.conic import backends
from eh_cvx.conic.interrupts import Problem
from eh_cvx.model.added import Quantities, Tangent
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, unit_load_w
from eh_cvx.model.values import Floats

_LEAST_SCALE = 1e-2
"""A limit of zero is judged against how far the sides can move; a tiny one, this part of that."""


class Additions:
    """`rules` maps a name to its constraints, and `costs` to its weighted joules."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.instance, self.name, self.typical = instance, name, _typical(instance)
        self.symbols = Quantities._make(
            cp.Variable(value.shape, name=key) for key, value in self.typical._asdict().items()
        )
        self.rules, self.costs = dict[str, list[Any]](), dict[str, Any]()

    def add_constraint(self, name: str, constraint: Any) -> None:
        """Add a convex constraint."""
        if not isinstance(constraint, Equality | Inequality):
            raise InputError(f"constraint {name!r} is a cone: write it with <=, >= or ==")
        self._require_usable(name, constraint)
        self.rules[name] = list(_smooth_pieces(constraint))

    def add_cost(self, name: str, cost: Any) -> None:
        """Add a convex scalar."""
        self._require_usable(name, cost)
        self.costs[name] = cost

    def _require_usable(self, name: str, part: Any) -> None:
        if name in self.names or re.fullmatch(r"C(1[0-2]|[1-9])", name):
            raise InputError(f"name {name!r} is taken: choose another")
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in part.variables()):
            raise InputError(f"{name!r} has integer variables, so it is not convex: relax them")
        for constant in (*part.constants(), *part.parameters()):
            if constant.value is None or not np.isfinite(abs(constant.value).sum()):
                raise InputError(f"{name!r} holds a value that is missing or not finite: give one")

    @property
    def names(self) -> list[str]:
        """Of the constraints and the costs."""
        return [*self.rules, *self.costs]

    @property
    def pieces(self) -> list[tuple[str, Any]]:
        """Each constraint with its name."""
        return [(name, piece) for name, pieces in self.rules.items() for piece in pieces]

    @property
    def cost(self) -> Any:
        """The sum of the costs."""
        return sum(self.costs.values(), cp.Constant(0.0))

    def _expressions(self) -> list[tuple[str, Any]]:
        return [(name, piece.expr) for name, piece in self.pieces] + [*self.costs.items()]

    @property
    def curved(self) -> list[str]:
        """The names of the parts that are not affine."""
        return list(dict.fromkeys(name for name, e in self._expressions() if not e.is_affine()))

    @property
    def with_own_variables(self) -> list[str]:
        """The names of the parts that have variables of their own."""
        ours = {symbol.id for symbol in self.symbols}
        found = (name for name, e in self._expressions() if {v.id for v in e.variables()} - ours)
        return list(dict.fromkeys(found))

    def uses(self, symbol: Any) -> bool:
        """Whether any part speaks of the symbol."""
        return any(v is symbol for _, e in self._expressions() for v in e.variables())

    def substituted(self, expression: Any, values: Quantities) -> Any:
        """An expression with each symbol replaced."""
        pairs = zip(self.symbols, values, strict=True)
        return expression.tree_copy({id(s): cp.Expression.cast_to_const(v) for s, v in pairs})

    @contextmanager
    def at(self, values: Quantities) -> Iterator[None]:
        """Within this, the expressions have their values there."""
        for symbol, value in zip(self.symbols, values, strict=True):
            symbol.save_value(np.asarray(value, float))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield

    def swing(self, piece: Any, values: Quantities, steps: Quantities) -> Floats:
        """About how far a constraint moves when the quantities move by their steps."""
        rng, found = np.random.default_rng(0), []
        for size in (0.0, 1.0, 1.0):
            moved = (v + size * s * rng.random(v.shape) for v, s in zip(values, steps, strict=True))
            with self.at(Quantities._make(moved)):
                found.append(np.zeros(piece.shape) + (0 if (e := piece.expr.value) is None else e))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(np.abs(np.array(found) - found[0]).max(0), posinf=0.0))

    def measure(self, values: Quantities) -> tuple[dict[str, tuple[Floats, Floats]], float]:
        """Each constraint's excess and scale, at its worst piece; and the cost."""
        if self.with_own_variables:
            self._choose_own_variables(values)
        found: dict[str, list[tuple[Floats, Floats]]] = {name: [] for name in self.names}
        for name, piece in self.pieces:
            found[name].append(self._excess(piece, values))
        for name, expression in self._expressions():  # such as x ≥ 0, for a cost x³
            found[name] += [
                self._excess(limit, values)
                for limit in expression.domain
                if isinstance(limit, Inequality)
            ]
        with self.at(values):
            cost_j = float(self.cost.value)
        worst = {
            name: max(pairs, key=lambda pair: np.max(pair[0] / pair[1]))
            for name, pairs in found.items()
            if pairs
        }
        return worst, cost_j

    def _excess(self, piece: Any, values: Quantities) -> tuple[Floats, Floats]:
        pairs = zip(values, self.typical, strict=True)
        steps = Quantities._make(max(np.abs(v).max(), 1e-2 * usual.max()) for v, usual in pairs)
        scale = self.swing(piece, values, steps) + 1e-200
        with self.at(values):
            for limit in (side.value for side in piece.args if side.is_constant()):
                scale = scale * np.where(limit == 0, 1.0, _LEAST_SCALE)
            excess = piece.expr.value
            for side in piece.args:
                scale = np.maximum(scale, np.nan_to_num(np.abs(side.value), posinf=0.0))
        excess = np.abs(excess) if isinstance(piece, Equality) else excess
        return np.where(np.isnan(excess), np.inf, excess), scale

    def _choose_own_variables(self, values: Quantities) -> None:
        """Give them the values that violate the least, and then cost the least."""
        worst = cp.Variable(nonneg=True)
        rules = []
        for name, piece in self.pieces:
            if name in self.with_own_variables:
                excess = self.substituted(piece.expr, values)
                rules.append((cp.abs(excess) if isinstance(piece, Equality) else excess) <= worst)
        settings = backends.attempts("clarabel")[1].options
        backends.run(Problem(cp.Minimize(worst), rules), "clarabel", settings)
        if self.costs:
            rules.append(worst <= worst.value * (1 + 1e-9) + 1e-12)
            cheapest = Problem(cp.Minimize(self.substituted(self.cost, values)), rules)
            backends.run(cheapest, "clarabel", settings)

    def silenced(self) -> NDArray[np.bool_]:
        """The links that a constraint such as `power_w[:, 3] == 0` allows no power at all."""
        silent, (power, total) = np.zeros(self.instance.shape, bool), self.symbols[1:3]
        for _, piece in self.pieces:
            ids = {variable.id for variable in piece.variables()}
            if not piece.expr.is_affine() or not ids or ids - {power.id, total.id}:
                continue
            with self.at(Quantities._make(0 * value for value in self.typical)):
                if not (rows := np.ravel(piece.expr.value, order="F") == 0).any():
                    continue
                slopes = {
                    v: sparse.csc_array(np.atleast_2d(g) if np.isscalar(g) else g)
                    for v, g in piece.expr.grad.items()
                }
            for slope in slopes.values():
                rows &= (slope < 0).sum(axis=0) == 0
            for symbol, slope in slopes.items():
                found = _dense(slope @ rows.astype(float), symbol.shape) > 0
                silent |= found if symbol.id == power.id else found[:, None, None]
        return silent

    def held(self, values: Quantities) -> Quantities:
        """Which quantities a cost or a tight constraint has a say in, as prices that are not 0."""
        pairs = (self._excess(piece, values) for _, piece in self.pieces)
        rng = np.random.default_rng(0)  # so that no two slopes cancel
        tight = [(e > -1e-5 * s) * rng.uniform(1, 2, np.shape(e)) for e, s in pairs]
        found = self.tangent(values, tight, 1.0)
        return self.typical if found is None else found.prices

    def tangent(self, values: Quantities, multipliers: list[Floats], q: float) -> Tangent | None:
        """The tangent of Σ multiplier·constraint + q·cost, which is convex. None if it has none."""
        if self.with_own_variables:
            return None
        total = q * self.cost
        for (_, piece), price in zip(self.pieces, multipliers, strict=True):
            price = price if isinstance(piece, Equality) else np.maximum(price, 0.0)
            total = total + cp.sum(cp.multiply(np.reshape(price, piece.shape), piece.expr))
        with self.at(values):
            try:
                height, slopes = float(total.value), total.grad
            except NotImplementedError:
                return None
        if any(slope is None for slope in slopes.values()):
            return None
        slopes = {symbol.id: slope for symbol, slope in slopes.items()}
        prices = Quantities._make(_dense(slopes.get(s.id), s.shape) for s in self.symbols)
        found = Tangent(prices, height - Tangent(prices).at(values), self.cost.is_nonneg())
        return found if self._lies_below(found, total, values) else None

    def _lies_below(self, tangent: Tangent, total: Any, values: Quantities) -> bool:
        """A check of CVXPY's gradient, on both sides of the point where it touches."""
        rng = np.random.default_rng(0)
        steps = [1e-3 * value * rng.random(value.shape) for value in values]
        sizes = Quantities._make(map(np.abs, tangent.prices)), Quantities._make(map(np.abs, values))
        size = Tangent(sizes[0], abs(tangent.constant)).at(sizes[1])
        for sign in (-1, 1):
            moved = Quantities._make(v + sign * s for v, s in zip(values, steps, strict=True))
            with self.at(moved):
                if total.value < tangent.at(moved) - 1e-11 * size:
                    return False
        return bool(np.isfinite(size))


def _dense(slope: Any, shape: tuple[int, ...]) -> Floats:
    if slope is None:
        return np.zeros(shape)
    return np.asarray(slope.toarray() if hasattr(slope, "toarray") else slope).reshape(
        shape, order="F"
    )


def _smooth_pieces(rule: Any) -> Iterator[Any]:
    """max(x) ≤ c as x ≤ c, and the like. At a kink, one tangent would give a loose bound."""
    low, high = rule.args
    lows: Mapping[type, Any] = {
        cp.maximum: lambda: low.args,
        cp.abs: lambda: (low.args[0], -low.args[0]),
        cp.max: lambda: low.args if low.is_scalar() and high.is_scalar() else (),
        cp.norm_inf: lambda: [cp.abs(low.args[0])] if low.is_scalar() and high.is_scalar() else (),
    }
    highs: Mapping[type, Any] = {
        cp.minimum: lambda: high.args,
        cp.min: lambda: high.args if low.is_scalar() and high.is_scalar() else (),
    }
    pieces = [part <= high for part in lows.get(type(low), tuple)()]
    pieces = pieces or [low <= part for part in highs.get(type(high), tuple)()]
    if isinstance(rule, Equality) or not pieces or not all(piece.is_dcp() for piece in pieces):
        yield rule
    else:
        for piece in pieces:
            yield from _smooth_pieces(piece)


def _typical(instance: Instance) -> Quantities:
    """The order of each quantity's size."""
    (epochs, subcarriers, users), length = instance.shape, instance.durations_s
    load_w, most_w = unit_load_w(instance), instance.max_transmit_power_w
    return Quantities(
        np.ones(instance.shape),
        np.full(instance.shape, most_w / subcarriers),
        np.full(epochs, most_w),
        np.full(epochs, load_w),
        np.full(epochs, load_w),
        np.full(epochs, load_w * length.mean()),
        np.full(users, instance.subcarrier_bandwidth_hz * length.sum() * subcarriers / users),
    )
