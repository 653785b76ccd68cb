"""The values of a variant's own variables for an allocation, which says nothing of them."""

from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx.conic import backends
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.balancing import balanced
from eh_cvx.conic.cones import Nonnegative
from eh_cvx.conic.conic_form import conic_form, constraint_rows, in_cones
from eh_cvx.conic.interrupts import Problem
from eh_cvx.conic.links import summing
from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.energy.draws import draws_of, table, weighted_power_w
from eh_cvx.model.errors import SolverError
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities

_ROOMS = (1e-11, 1e-9, 1e-7)
"""What each inequality is widened by in the search for the best value, so that it has an inside."""


def choose(additions: Additions, values: Quantities, sizes: Quantities) -> dict[int, float]:
    """Give them the values that violate the least, and among those serve the objective best.

    Call it within `additions.at(values)`. It returns each one's unit, by its id.
    """
    choice = _Choice(additions, values, sizes)
    choice.violate_least()
    form, x = choice.form, additions.instance
    energy_j = float(x.durations_s @ weighted_power_w(table(x), draws_of(values)))

    def at_price(_: None, q: float) -> tuple[float, float]:
        choice.minimise(max(q, 0.0) * form.cost - form.utility)
        return float(form.utility @ choice.found), energy_j + float(form.cost @ choice.found)

    if form.cost.any() and form.utility.any() and choice.can_hold:
        dinkelbach(at_price, None, 0.0, 1e-9, np.empty((20, 3)))
    elif (form.cost - form.utility).any() and choice.can_hold:
        choice.minimise(form.cost - form.utility)
    return choice.keep()


class _Choice:
    """The conic form of the parts that have own variables, with our quantities held fixed."""

    def __init__(self, additions: Additions, values: Quantities, sizes: Quantities) -> None:
        self.additions, self.can_hold = additions, True
        self._ids = {variable.id for variable in additions.own_variables}
        rules = {
            name: type(rule)(excess, 0)
            for name, rule in additions.rules.items()
            if (excess := self._open(rule.expr)) is not None
        }
        cost, utility = self._open(additions.cost), self._open(additions.utility)
        watched = [part(v) for v in additions.own_variables for part in _parts(v)]
        form = conic_form(additions.symbols, rules, cost, utility, watched)
        self.form = form = balanced(form, sizes)
        pairs = zip(form.ours, values, strict=True)
        self._constant = form.constant + sum(part @ np.ravel(value) for part, value in pairs)
        self._y, self._rows = cp.Variable(form.others.shape[1]), constraint_rows(form)
        self._missed, self.found = np.zeros(len(self._rows)), np.zeros(self._y.size)

    def _open(self, part: Any) -> Any:
        """The part with its other curves as numbers, or None if no choice has a say in it."""
        if part is None or not self._has_own(part):
            return None
        opened = self._frozen(part)
        if all(np.isfinite(abs(constant.value).sum()) for constant in opened.constants()):
            return opened
        self.can_hold = False  # it has a term such as 1/0, for a starved user
        return None

    def _has_own(self, part: Any) -> bool:
        return any(variable.id in self._ids for variable in part.variables())

    def _frozen(self, part: Any) -> Any:
        if part.is_affine():
            return part
        if self._has_own(part):
            return part.copy([self._frozen(argument) for argument in part.args])
        return cp.Constant(np.nan_to_num(part.value, nan=np.inf, posinf=np.inf, neginf=-np.inf))

    def _solve(self, objective: Any, loosened: Any, options: dict[str, Any]) -> None:
        moved = summing(self._rows, len(self._constant)) @ loosened + self.form.others @ self._y
        slack = self._constant + moved
        rules = [rule for k in self.form.cones for rule in in_cones(k, slack[k.rows.ravel()])]
        backends.run(Problem(cp.Minimize(objective), rules), "clarabel", options)
        self.found = self._y.value

    def _first_of(self, tries: list[tuple[Any, Any]]) -> None:
        first, *tighter = backends.attempts("clarabel")
        for (objective, loosened), attempt in product(tries, (*tighter, first)):
            try:
                return self._solve(objective, loosened, attempt.options)
            except SolverError as error:
                reason = error
        raise SolverError(
            f"the variables of the variant {self.additions.name} could not be chosen for this "
            f"allocation ({reason})"
        )

    def violate_least(self) -> None:
        """Each row has a slack of its own, in its own scale. So a miss in one moves no other."""
        if self._rows.size:
            loose = cp.Variable(len(self._rows))
            self._first_of([(cp.norm1(loose), loose)])
            self._missed = loose.value
        else:
            self._first_of([(0, self._missed)])

    def minimise(self, objective: Floats) -> None:
        """Of y, with no row missed by more than it must be."""
        inequalities = [k.rows.ravel() for k in self.form.cones if isinstance(k, Nonnegative)]
        widened = np.isin(self._rows, np.concatenate([[], *inequalities]))
        scaled = objective / np.abs(objective).max() @ self._y
        try:
            self._first_of([(scaled, self._missed + room * widened) for room in _ROOMS])
        except SolverError:
            self.keep()
            parts = (part.value for _, part in self.additions.expressions)
            if all(np.isfinite(value).all() for value in parts):  # or it may be infinite throughout
                raise

    def keep(self) -> dict[int, float]:
        """Give the variables their values, and return their units."""
        places, units = iter(self.form.watched), {}
        for variable in self.additions.own_variables:
            own = [next(places) for _ in _parts(variable)]
            real, *imaginary = ((self.form.units * self.found)[place] for place in own)
            variable.save_value(variable.project(real + 1j * imaginary[0] if imaginary else real))
            units[variable.id] = float(np.exp(np.log(self.form.units[own[0]]).mean()))
        return units


def _parts(variable: Any) -> list[Any]:
    return [cp.real, cp.imag] if variable.is_complex() else [lambda whole: whole]
