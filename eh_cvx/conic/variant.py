"""The scaled model with the conic form of a variant in it."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from eh_cvx.conic import backends
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.backends import InterruptibleProblem
from eh_cvx.conic.cones import Cones
from eh_cvx.conic.conic_form import ConicForm, constraint_rows, in_cones, multipliers_of
from eh_cvx.conic.links import Links, summing
from eh_cvx.conic.model import ScaledModel
from eh_cvx.conic.posing import OWN_BITS, SUPPLY
from eh_cvx.conic.proof import minorant
from eh_cvx.conic.scaling import Units
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats
from eh_cvx.results.added import BITS, Quantities
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.solution import Candidate

_LIMITS = tuple(f"C{n}" for n in (1, 2, 3, 5, 6, 8, 10, 11, 12, 13, 14, 15, 16))
"""The paper's constraints that a variant can be in conflict with."""

SMALL_LIMIT = 1e-2
"""Of a quantity's usual size. A limit below this gets a unit of its own."""

HEADROOM = 1e3
"""With a variant's loads, the sources are cut to so many times the load of (17), not to twice."""


class VariantModel(ScaledModel):
    """`kept` marks the links that it holds. `form` is the variant's, balanced at the `sizes`."""

    def __init__(
        self,
        instance: Instance,
        additions: Additions,
        kept: NDArray[np.bool_],
        one_shot: bool,
        form: ConicForm,
        sizes: Quantities,
    ) -> None:
        self.additions, self._kept, self._sizes = additions, kept, sizes
        self.has_loads = bool(additions.loads)
        self._has_level = additions.uses("battery_level_j")
        super().__init__(instance, bool(kept.all()), one_shot)
        self._x = self.flat_quantities()
        if self._has_level and self.instance.overflow == "spill":
            self._x = self._x._replace(battery_level_j=self._level_before_arrival())
        if additions.uses(*BITS):  # or a limit on them is met by taking back
            cells = (cells := self.by_epoch_and_user)[np.flatnonzero(cells.sum(axis=1))]
            self.constraints["bits"] = cells.sign() @ self.v.rate >= 0
        elif additions.states_rates:  # nothing counts Shannon's
            self.constraints["capacity"] = self.v.rate == 0
        if self.has_loads:
            del self.constraints[SUPPLY]
        self._added = form
        self._y = cp.Variable(max(form.others.shape[1], 1), name="y")
        self._rules: list[list[Any]] = []
        self._state(np.zeros(len(form.constant)))
        if additions.costs:
            self.added_cost_j = form.cost @ self._y
        if additions.posed.utility is not None:
            self.replace_utility(form.utility @ self._y, form.utility.max())

    def _links(self, instance: Instance, full: bool) -> Links:
        return super()._links(instance, True) if full else Links(*np.nonzero(self._kept))

    def _units(self) -> Units:
        """A link that the variant holds far below the usual power is counted in a unit as small."""
        units, shape = super()._units(), self.instance.shape
        if np.shape(self._sizes.power_w) == shape:  # a coarse model has other links
            each_w = self._sizes.transmit_power_w[:, None, None] / shape[1]
            most_w = np.minimum(self._sizes.power_w, each_w)[self.links]
            is_small = most_w < SMALL_LIMIT * units.link_power_w
            units.link_power_w = np.where(is_small, most_w, units.link_power_w)
        if self.has_loads:
            units.headroom = HEADROOM
        return units

    def _may_waste(self) -> bool:
        return True

    def _known_empty(self) -> Any:
        return super()._known_empty() & (not self.has_loads)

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

    def _state(self, loosened: Any) -> None:
        """A·x + B·y + b ∈ K. In the one-shot form b scales too, which is exact for any cone."""
        form = self._added
        terms = [*zip(form.ours, self._x, strict=True), (form.others, self._y)]

        def slack(kind: Cones) -> Any:
            rows = kind.rows.ravel()
            moved = sum(part @ x for matrix, x in terms if (part := matrix[rows]).nnz)
            return form.constant[rows] * self.form.one + moved + loosened[rows]

        self._rules = [in_cones(kind, slack(kind)) for kind in form.cones]
        flat = (rule for rules in self._rules for rule in rules)
        self.constraints |= {f"cone {number}": rule for number, rule in enumerate(flat)}

    def _z(self) -> Floats:
        z = np.zeros(len(self._added.constant))
        for kind, rules in zip(self._added.cones, self._rules, strict=True):
            z[kind.rows] = multipliers_of(kind, rules)
        return z

    def _found(self) -> Floats:
        y = np.zeros(self._added.others.shape[1])
        return y if self._y.value is None else y + self._y.value / self.form.one.value

    def own_values(self) -> Floats:
        """The solver's y, in the user's units."""
        return self._added.origin + self._added.units * self._found()

    def candidate(self) -> Candidate:
        """The solver's answer, with the prices that its multipliers put on our quantities."""
        found = super().candidate()
        q = fixed_q(self.instance) or max(float(found.multipliers.q), 0.0)
        return self._priced(found, q, 1.0)

    def _priced(self, found: Candidate, q: float, weight: float) -> Candidate:
        form, shapes = self._added, Quantities._make(s.shape for s in self.additions.symbols)
        added = minorant(form, shapes, self._z() * self.utility_unit, self._found(), q, weight)
        signed = not self.additions.cost.is_nonneg()
        return found._replace(added=added._replace(cost_may_be_negative=signed))

    def counted_bits(self, allocation: Allocation) -> Floats:
        """If the variant limits them, the links can carry more than the model counts."""
        if "bits" not in self.constraints:
            return super().counted_bits(allocation)
        bits = self._x.epoch_user_bits.value / self.form.one.value
        return np.asarray(bits.reshape(self.instance.shape[::2]))

    def conflict(self, solver: str) -> tuple[list[str], Candidate] | None:
        """The constraints that cannot hold together, and multipliers that should prove it."""
        form, slack = self._added, cp.Variable(nonneg=True)
        if not (rows := constraint_rows(form)).size:
            return None
        loose = cp.Variable(len(rows))
        self._state(summing(rows, len(form.constant)) @ loose)
        self.objective_scale, self.form.q.value = 1.0, 0.0
        problem = InterruptibleProblem(
            cp.Minimize(slack), [*self.constraints.values(), cp.abs(loose) <= slack]
        )
        backends.run(problem, solver, backends.attempts(solver)[0].options)
        if slack.value < 1e-7:
            return None
        z, rules = self._z(), self.constraints
        prices = {name: z[place] for name, place in form.rows.items()}
        prices |= {name: rules[name].dual_value for name in _LIMITS if name in rules}
        names = [name for name, price in prices.items() if np.abs(price).sum() > 1e-4]
        names = [name for name in names if not name.startswith(OWN_BITS)] or [OWN_BITS]
        return names, self._priced(super().candidate(), 0.0, 0.0)
