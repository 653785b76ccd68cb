"""The values of a variant's own variables for an allocation, which says nothing of them."""

from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from eh_cvx.conic import backends
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.backends import InterruptibleProblem
from eh_cvx.conic.balancing import REFINEMENTS, Near, balanced, is_finer
from eh_cvx.conic.breach import gain
from eh_cvx.conic.cones import Nonnegative
from eh_cvx.conic.conic_form import (
    ConicForm,
    all_in_cones,
    conic_form,
    constraint_rows,
    own_places,
    real_parts,
)
from eh_cvx.conic.links import summing
from eh_cvx.conic.posing import SUPPLY
from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.energy.draws import draws_of, table, weighted_power_w
from eh_cvx.model.errors import SolverError
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities
from eh_cvx.results.utility import utility as utility_of

_ROOMS = (1e-11, 1e-9, 1e-7)
"""What each inequality is widened by in the search for the best value, so that it has an inside."""


def choose(additions: Additions, values: Quantities, sizes: Quantities) -> dict[int, float]:
    """Give them the values that violate the least, and among those serve the objective best.

    Call it within `additions.at(values)`. It returns each one's unit in the fine form, by its id:
    so small that a miss by a part of it brings no more than that part of the allocation would.
    """
    opened = _Opened(additions)
    choice = _Choice(opened, balanced(opened.form, sizes), values)
    for _ in range(REFINEMENTS):
        fine = balanced(opened.form, sizes, near_at(additions, values, choice.y))
        if not is_finer(fine, choice.form):
            break
        try:
            choice = _Choice(opened, fine, values)
        except SolverError:  # the coarse values are then held to the fine units
            choice.keep()
            break
    places = own_places(opened.form, additions.own_variables)
    return {v.id: float(np.exp(np.log(fine.units[own[0]]).mean())) for v, own in places}


def near_at(additions: Additions, values: Quantities, y: Floats) -> Near:
    """A first answer. Call it within `additions.at(values)`, once the variables are chosen."""
    utility, energy_j = additions.utility, _energy_j(additions, values) + abs(additions.cost.value)
    ours = {symbol.id: np.inf for symbol in additions.symbols}
    size = 0.0 if utility is None else abs(utility.value) + gain(utility, ours)
    if utility is None and additions.states_rates:
        bits = values.epoch_user_bits if additions.bits is None else additions.bits.value
        size = utility_of(additions.instance, np.nan_to_num(bits).clip(0).sum(axis=0))
    return Near(y, *np.nan_to_num([energy_j, size], posinf=0.0))


def is_curved_in(part: Any, variables: list[Any]) -> bool:
    """Whether it would not be affine if all but these variables were constants."""
    if part.is_affine() or not {v.id for v in variables} & {v.id for v in part.variables()}:
        return False
    return not isinstance(part, AffAtom) or any(is_curved_in(a, variables) for a in part.args)


def _energy_j(additions: Additions, values: Quantities) -> float:
    x = additions.instance
    return float(x.durations_s @ weighted_power_w(table(x), draws_of(values)))


class _Opened:
    """The conic form of the parts that have own variables. Their other curves are numbers."""

    def __init__(self, additions: Additions) -> None:
        self.additions, self.can_hold = additions, True
        posed, rules, given = additions.posed, {}, {}
        self._ids = {v.id for part in posed.parts for v in part.variables()}
        self._ids -= {symbol.id for symbol in additions.symbols}
        for name, rule in posed.rules.items():
            self._largest = 0.0
            if (excess := self._open(rule.expr)) is not None:
                is_exact = name == SUPPLY and excess.is_affine()  # C4 is an equality
                rules[name] = excess == 0 if is_exact else type(rule)(excess, 0)
                given[name] = self._largest
        cost, utility = self._open(posed.cost), self._open(posed.utility)
        if cost is None and utility is None and additions.bits is not None:  # count all there are
            utility = self._open(cp.sum(additions.bits))
        watched = real_parts(additions.own_variables)
        self.form = conic_form(additions.symbols, rules, cost, utility, watched)
        for name, size in given.items():
            self.form.given[self.form.rows[name]] = size
        self.of_the_allocation = [
            name
            for name in rules
            if any(v.id not in self._ids for v in posed.rules[name].variables())
        ]

    def _open(self, part: Any) -> Any:
        """The part with its other curves as numbers, or None if no choice has a say in it."""
        if part is None or not self._has_own(part):
            return None
        opened = self._frozen(part)
        if all(np.isfinite(np.sum(abs(constant.value))) for constant in opened.constants()):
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
        value = np.nan_to_num(part.value, nan=np.inf, posinf=np.inf, neginf=-np.inf)
        self._largest = max(self._largest, np.abs(value).max())
        return cp.Constant(value)


class _Choice:
    """One search, in a balanced form with our quantities held fixed. It sets the variables."""

    def __init__(self, opened: _Opened, form: ConicForm, values: Quantities) -> None:
        self.opened, self.form = opened, form
        pairs = zip(form.ours, values, strict=True)
        self._constant = form.constant + sum(part @ np.ravel(value) for part, value in pairs)
        self._y, self._rows = cp.Variable(form.others.shape[1]), constraint_rows(form)
        self._missed, self._found = np.zeros(len(self._rows)), np.zeros(self._y.size)
        energy_j = _energy_j(opened.additions, values)

        def at_price(_: None, q: float) -> tuple[float, float]:
            self._minimise(max(q, 0.0) * form.cost - form.utility)
            return float(form.utility @ self._found), energy_j + float(form.cost @ self._found)

        self._violate_least()
        if form.cost.any() and form.utility.any() and opened.can_hold:
            dinkelbach(at_price, None, 0.0, 1e-9, np.empty((20, 3)))
        elif (form.cost - form.utility).any() and opened.can_hold:
            self._minimise(form.cost - form.utility)
        self.keep()

    @property
    def y(self) -> Floats:
        """In the user's units."""
        return self.form.origin + self.form.units * self._found

    def _solve(self, objective: Any, loosened: Any, options: dict[str, Any]) -> None:
        moved = summing(self._rows, len(self._constant)) @ loosened + self.form.others @ self._y
        rules = all_in_cones(self.form, self._constant + moved)
        backends.run(InterruptibleProblem(cp.Minimize(objective), rules), "clarabel", options)
        self._found = self._y.value

    def _first_of(self, tries: list[tuple[Any, Any]]) -> Any:
        """What the rows are loosened by, in the first try that has an answer."""
        first, *tighter = backends.attempts("clarabel")
        for (objective, loosened), attempt in product(tries, (*tighter, first)):
            try:
                self._solve(objective, loosened, attempt.options)
            except SolverError as error:
                reason = error
            else:
                return loosened
        raise SolverError(
            f"the variables of the variant {self.opened.additions.name} could not be chosen for "
            f"this allocation ({reason})"
        )

    def _violate_least(self) -> None:
        """Each row has a slack of its own, in its own scale. So a miss in one moves no other.

        A constraint on the variant's variables alone is missed only if it cannot hold at all.
        """
        if not self._rows.size:
            self._first_of([(0, self._missed)])
            return
        loose = cp.Variable(len(self._rows))
        ours = np.isin(self._rows, constraint_rows(self.form, self.opened.of_the_allocation))
        tries = [cp.multiply(1.0 * ours, loose), loose][int(ours.all()) :]
        self._missed = self._first_of([(cp.norm1(loose), loosened) for loosened in tries]).value

    def _minimise(self, objective: Floats) -> None:
        """Of y, with no row missed by more than it must be."""
        inequalities = [k.rows.ravel() for k in self.form.cones if isinstance(k, Nonnegative)]
        widened = np.isin(self._rows, np.concatenate([[], *inequalities]))
        scaled = objective / np.abs(objective).max() @ self._y
        try:
            self._first_of([(scaled, self._missed + room * widened) for room in _ROOMS])
        except SolverError:
            self.keep()
            parts = (part.value for _, part in self.opened.additions.expressions)
            if all(np.isfinite(value).all() for value in parts):  # or it may be infinite throughout
                raise

    def keep(self) -> None:
        """Give the variables their values."""
        for variable, own in own_places(self.form, self.opened.additions.own_variables):
            real, *imaginary = (self.y[place] for place in own)
            value = variable.project(real + 1j * imaginary[0] if imaginary else real)
            variable.save_value(value.toarray() if variable.attributes["diag"] else value)
