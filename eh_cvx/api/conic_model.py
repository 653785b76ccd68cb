"""The CVXPY model of (17), open to constraints of your own."""

from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from eh_cvx.api.reference import Reference
from eh_cvx.api.runs import MAX_ITERATIONS
from eh_cvx.api.solvers import require_conic, usual_request
from eh_cvx.check.candidate import checked
from eh_cvx.check.verdict import Tolerance
from eh_cvx.conic.additions import UTILITY
from eh_cvx.conic.breach import breach, gain
from eh_cvx.conic.convexity import (
    Owner,
    in_joules,
    require_constraint,
    require_cost,
    require_utility,
)
from eh_cvx.conic.links import cones_in, require_cones
from eh_cvx.conic.model import ScaledModel
from eh_cvx.conic.solver import ConicRun
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.model.errors import InputError, SolverError, unknown_name
from eh_cvx.model.gains import require_dense
from eh_cvx.model.instance import Instance, refuse_negative_prices
from eh_cvx.model.values import Floats, require_type
from eh_cvx.results.added import Quantities
from eh_cvx.results.score import score_fields, score_of
from eh_cvx.results.solution import Solution


class ConicModel:
    """Problem (17) with every user on every subcarrier, as CVXPY expressions in SI units.

    Attributes
    ----------
    instance : Instance
    share, power_w : (epochs, subcarriers, users)
    transmit_power_w, battery_draw_w, grid_draw_w, generator_draw_w : (epochs,)
    awake : (epochs,)
        τ. It is 1 if the instance has no `sleep_power_w`.
    battery_level_j : (epochs,)
        At the end of each epoch. Under "spill" it is at most the true level; in a variant it is
        the true level.
    user_bits : (users,)
    epoch_bits : (epochs,)
    epoch_user_bits : (epochs, users)
        At most the bits delivered, so bound them from below. In a variant they are the true bits.
    """

    def __init__(self, instance: Instance) -> None:
        require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
        refuse_negative_prices(instance, "the conic model could then gain by dumping energy")
        require_dense(instance.shape, "ConicModel", "use fewer epochs")
        self.instance, self._model = instance, ScaledModel(instance, full=True, one_shot=False)
        self._added: list[str] = []
        self._costs: list[str] = []
        self._solved = False
        flat = self._model.flat_quantities()
        share, power_w = (cp.reshape(links, instance.shape, order="C") for links in flat[:2])
        bits = cp.reshape(flat.epoch_user_bits, instance.shape[::2], order="C")
        quantities = flat._replace(share=share, power_w=power_w, epoch_user_bits=bits)
        self._expose(quantities)
        self._owner = Owner([*quantities, *self._model.constraints.values()])
        self._cones = len(self._model.links.epoch)

    def _expose(self, quantities: Quantities) -> None:
        self.share, self.power_w, self.transmit_power_w, self.awake = quantities[:4]
        self.battery_draw_w, self.grid_draw_w, self.generator_draw_w = quantities[4:7]
        self.battery_level_j, self.user_bits, self.epoch_bits, self.epoch_user_bits = quantities[7:]

    @property
    def constraints(self) -> dict[str, Any]:
        """The scaled constraints by name: the paper's, and yours."""
        return dict(self._model.constraints)

    def add_constraint(self, name: str, constraint: Any) -> None:
        """Add a convex constraint. Solvers do best when both of its sides are of order one."""
        require_constraint(name, constraint)
        self._take(name, constraint, constraint.args)
        self._model.constraints[name] = constraint
        self._added.append(name)

    def add_cost(self, name: str, cost: Any, *, unit: str | None = None) -> None:
        """Add a convex scalar to U_TP: in weighted "joules", or in "money" of the currency."""
        require_cost(name, cost, self.instance)
        cost = in_joules(name, cost, unit, self.instance)
        self._take(name, cost, [cost])
        self._model.added_cost_j = self._model.added_cost_j + cost
        self._costs.append(name)

    def set_utility(self, utility: Any) -> None:
        """Replace U, the weighted bits, by a concave scalar.

        Outside a variant nothing rescales it, so give its functions arguments of order one.
        """
        require_utility(utility, self.instance, self._model.utility)
        self._take(UTILITY, utility, [utility])
        for variable in utility.variables():  # the model's are of order one
            variable.save_value(np.ones(variable.shape))
        slope = gain(cp.sum(utility), {variable.id: 1.0 for variable in utility.variables()})
        self._model.replace_utility(cp.sum(utility), slope or 1.0)
        self._costs.append(UTILITY)

    def _take(self, name: str, part: Any, expressions: list[Any]) -> None:
        if name in (*self._model.constraints, *self._costs):
            raise InputError(f"name {name!r} is taken: choose another")
        self._owner.require_no_stranger(name, part)
        cones = self._cones + cones_in(expressions)
        require_cones(cones, f"the model with {name!r}", "use fewer epochs")
        self._cones = cones
        self._model.problems.clear()
        self._solved = False

    def solve(self, solver: str = "clarabel", **solver_options: Any) -> Solution:
        """Run Table I.

        The bound is that of (17) without what you added, and so is the value. If that makes a
        difference, the status is therefore "suboptimal", and the gap is what it costs. To prove
        the answer to your own problem, pass a `variant` to `eh_cvx.solve`.
        """
        instance, solver = self._model.instance, solver.lower()
        require_conic(solver)
        require_energy_balance(instance)
        added = self._added + self._costs
        tolerance = usual_request(solver).tolerance
        acceptable = partial(self._acceptable, tolerance)
        check = partial(checked, instance, solver, tolerance)
        run = ConicRun(self._model, solver, check, tolerance.gap, MAX_ITERATIONS, solver_options)
        self._solved = False
        try:
            solution = run.solve(perf_counter(), acceptable if added else None)
        except SolverError as error:
            hint = f" Check that {', '.join(added)} can hold." if added else ""
            raise SolverError(f"{error}{hint}") from None
        if added and not acceptable(solution, run.status):
            raise SolverError(
                f"{solver} did not solve the model with {', '.join(added)} accurately: "
                "rescale them, or try another solver"
            )
        self._solved = True
        if not added or solution.status == "optimal":
            return solution
        # The solver's multipliers include yours, and so say little about (17) itself.
        report = Reference(instance).measure(solution.allocation, tolerance.gap)
        advice = (
            f"That is the cost of {', '.join(added)}, against the dual solver's bound "
            f"on (17). {solver} reports an optimum, which is not proved: for a proof, pass a "
            "variant to eh_cvx.solve."
        )
        status, message = tolerance.judge(report.gap, solution.worst_violation, advice)
        return replace(
            solution,
            **score_fields(score_of(report), report.energy_efficiency),
            status=status,
            message=message,
        )

    def _acceptable(self, tolerance: Tolerance, solution: Solution, said: str) -> bool:
        if any(_violation(self._model.constraints[n]) > tolerance.violation for n in self._added):
            return False
        return solution.status == "optimal" or (said == "optimal" and solution.status != "violated")

    def dual(self, name: str) -> Floats:
        """A constraint's multiplier at the last solve.

        C1 to C6 and C10 come in the units of (18), as in `Solution.duals`. C8 is η in weighted
        bits, and your own are in weighted bits per unit of the constraint.
        """
        model, instance = self._model, self._model.instance
        if not self._solved:
            raise InputError(f"dual {name!r} has no value yet: call solve() first")
        if name in ("C5", "C10"):
            prices = model.multipliers()
            return np.asarray(prices.rate_price if name == "C5" else prices.user_rate_prices)
        if name not in model.constraints:
            raise unknown_name("constraint", name, model.constraints)
        units = model.units
        per_unit: dict[str, Any] = dict.fromkeys(("battery", "C1", "C2", "C12"), units.energy_j)
        draws = ("C3", "C4", *model.families.keys() & {"C14", "C15"})
        per_unit |= dict.fromkeys(draws, units.draw_w * instance.durations_s)
        if "C13" in model.families:
            per_unit["C13"] = instance.durations_s
        per_unit["C11"] = units.bits
        per_unit["C6"] = units.transmit_w * instance.durations_s
        values = model.constraints[name].dual_value * model.utility_unit / per_unit.get(name, 1.0)
        return np.asarray(values.reshape(instance.shape[:2]) if name == "C8" else values)


def _violation(rule: Any) -> float:
    """Relative, at the solver's values. The model's variables are scaled to be of order one."""
    if not isinstance(rule, Equality | Inequality):
        size = max(np.abs(side.value).max() for side in rule.args)
        return float(np.max(rule.violation()) / max(size, 1.0))
    excess, scale = breach(rule, {v.id: max(np.abs(v.value).max(), 1.0) for v in rule.variables()})
    return float(np.max(excess / scale))
