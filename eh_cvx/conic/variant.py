"""The scaled model with a variant's constraints and costs in it."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from numpy.typing import NDArray

from eh_cvx.conic import backends
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.breach import offset, row_sizes
from eh_cvx.conic.interrupts import Problem
from eh_cvx.conic.links import Links
from eh_cvx.conic.model import ScaledModel
from eh_cvx.conic.own_variables import stand_ins, with_own_steps
from eh_cvx.conic.tangent import tangent
from eh_cvx.model.instance import Instance
from eh_cvx.results.added import Quantities
from eh_cvx.results.solution import Candidate

_LIMITS = ("C1", "C2", "C3", "C5", "C6", "C8", "C10", "C11", "C12")
"""The paper's constraints that a variant can be in conflict with."""


class VariantModel(ScaledModel):
    """`kept` marks the links that it holds. The one-shot form needs affine additions."""

    def __init__(
        self, instance: Instance, additions: Additions, kept: NDArray[np.bool_], one_shot: bool
    ) -> None:
        self.additions, self._kept = additions, kept
        self._has_level = additions.uses(additions.symbols.battery_level_j)
        super().__init__(instance, bool(kept.all()), one_shot)
        self._exposed = self.quantities()
        if self._has_level and self.instance.overflow == "spill":
            self._exposed = self._exposed._replace(battery_level_j=self._level_before_arrival())
        pairs = zip(additions.symbols, additions.typical, strict=True)
        steps = with_own_steps(additions, {symbol.id: usual for symbol, usual in pairs})
        self._own = stand_ins(additions, steps)
        self._scales, self._keys = list[float](), list[str]()
        for number, (name, piece) in enumerate(additions.pieces):
            self._scales.append(float(row_sizes(piece.expr, steps).max()))
            self._keys.append(f"{name}, piece {number}")
            excess = self._inside(piece.expr) / self._scales[-1]
            rule = excess == 0 if isinstance(piece, Equality) else excess <= 0
            self.constraints[self._keys[-1]] = rule
        for number, bound in enumerate(additions.bounds):
            excess = self._inside(bound.expr) / row_sizes(bound.expr, steps)
            self.constraints[f"bound {number}"] = excess <= 0
        self.added_cost_j = self._inside(additions.cost)

    def _links(self, instance: Instance, full: bool) -> Links:
        return super()._links(instance, True) if full else Links(*np.nonzero(self._kept))

    def _draw_data(self) -> dict[str, Any]:
        return self.units.draw_data(self.instance, true_levels=self._has_level)

    def _level_before_arrival(self) -> Any:
        """`stored` leaves out what the next arrival will spill. The true level does not."""
        v, unit_j = self.v, self.units.energy_j
        room: Any = self.d.room
        level = cp.Variable(self.instance.shape[0], name="level")
        most = cp.minimum(v.stored + v.losses["spilled"], room[-1])  # no arrival follows the last
        self.constraints |= {"least level": level >= v.stored, "most level": level <= most}
        return level * unit_j

    def _inside(self, expression: Any) -> Any:
        """An expression in the model's variables. In the one-shot form its constant scales too."""
        inside = self.additions.substituted(expression, self._exposed, self._own)
        if self.form.one.is_constant():
            return inside
        return inside + offset(expression) * (self.form.one - 1)

    def candidate(self) -> Candidate:
        """The solver's answer, with the tangent at its multipliers."""
        found = super().candidate()
        q = 1.0 if self.instance.objective == "energy" else found.multipliers.q
        return self._with_tangent(found, q)

    def _with_tangent(self, found: Candidate, q: float) -> Candidate:
        one, pairs = float(self.form.one.value), zip(self._keys, self._scales, strict=True)
        prices = [self.constraints[key].dual_value * self.utility_unit / s for key, s in pairs]
        values = [np.asarray(quantity.value) / one for quantity in self._exposed]
        for n in (0, 1):  # a share or power of −1e-12 may lie outside a function's domain
            values[n] = np.maximum(values[n], 1e-12 * self.additions.typical[n])
        return found._replace(
            added=tangent(self.additions, Quantities._make(values), prices, max(float(q), 0.0))
        )

    def conflict(self, solver: str) -> tuple[list[str], Candidate] | None:
        """The constraints that cannot hold together, and multipliers that should prove it."""
        slack, rules = cp.Variable(nonneg=True), self.constraints
        for key in self._keys:
            excess = rules[key].expr
            if isinstance(rules[key], Equality):
                loose = cp.Variable(excess.shape)
                rules[key], rules[f"loose {key}"] = excess == loose, cp.abs(loose) <= slack
            else:
                rules[key] = excess <= slack
        self.objective_scale, self.form.q.value = 1.0, 0.0
        problem = Problem(cp.Minimize(slack), [*rules.values()])
        backends.run(problem, solver, backends.attempts(solver)[0].options)
        if slack.value < 1e-7:
            return None
        size = {key: float(np.abs(rule.dual_value).sum()) for key, rule in rules.items()}
        keys = zip(self.additions.pieces, self._keys, strict=True)
        names = [name for (name, _), key in keys if size[key] > 1e-4]
        names += [name for name in _LIMITS if size.get(name, 0.0) > 1e-4]
        return list(dict.fromkeys(names)), self._with_tangent(super().candidate(), 0.0)
