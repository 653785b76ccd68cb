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

from eh_cvx.conic.ownership import Owner
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, unit_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities


class Additions:
    """`rules` maps a name to its constraints, and `costs` to its weighted joules."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.instance, self.name, self.typical = instance, name, _typical(instance)
        self.symbols = Quantities._make(
            cp.Variable(value.shape, name=key) for key, value in self.typical._asdict().items()
        )
        self.rules, self.costs = dict[str, list[Any]](), dict[str, Any]()
        self._owner = Owner(self.symbols)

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
        self._owner.require_no_stranger(name, part)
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

    @property
    def expressions(self) -> list[tuple[str, Any]]:
        """Each constraint's excess and each cost, with its name."""
        return [(name, piece.expr) for name, piece in self.pieces] + [*self.costs.items()]

    @property
    def curved(self) -> list[str]:
        """The names of the parts that are not affine."""
        return list(dict.fromkeys(name for name, e in self.expressions if not e.is_affine()))

    @property
    def own_variables(self) -> list[Any]:
        """The variables that are not our symbols."""
        found = {v.id: v for _, e in self.expressions for v in e.variables()}
        return [found[key] for key in sorted(found.keys() - {s.id for s in self.symbols})]

    @property
    def bounds(self) -> list[Any]:
        """The constraints that own variables carry as their `bounds`."""
        bounded = (variable for variable in self.own_variables if variable.bounds is not None)
        return [limit for v in bounded for limit in v.domain if isinstance(limit, Inequality)]

    def uses(self, symbol: Any) -> bool:
        """Whether any part speaks of the symbol."""
        return any(v is symbol for _, e in self.expressions for v in e.variables())

    def substituted(self, expression: Any, values: Quantities, own: Mapping[int, Any]) -> Any:
        """An expression with each symbol replaced, and each own variable by `own` at its id."""
        pairs = zip(self.symbols, values, strict=True)
        replacements = {id(s): cp.Expression.cast_to_const(v) for s, v in pairs}
        return expression.tree_copy(replacements | {id(v): own[v.id] for v in self.own_variables})

    @contextmanager
    def at(self, values: Quantities) -> Iterator[None]:
        """Within this, the expressions have their values there."""
        for symbol, value in zip(self.symbols, values, strict=True):
            symbol.save_value(np.asarray(value, float))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield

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
                found = by_entry(slope @ rows.astype(float), symbol.shape) > 0
                silent |= found if symbol.id == power.id else found[:, None, None]
        return silent


def by_entry(slope: Any, shape: tuple[int, ...]) -> Floats:
    """A gradient of CVXPY's, in the shape of its variable."""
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
