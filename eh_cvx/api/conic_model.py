"""The CVXPY model of (17), open to constraints of your own."""

from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx.api.solving import MAX_ITERATIONS, default_tolerance, verify
from eh_cvx.check.verdict import checked
from eh_cvx.conic.model import ScaledModel
from eh_cvx.conic.solver import ConicRun
from eh_cvx.model.balance import require_energy_balance
from eh_cvx.model.errors import InputError, SolverError, unknown_name
from eh_cvx.model.instance import Instance
from eh_cvx.model.score import score_fields, score_of
from eh_cvx.model.solution import Solution, judge
from eh_cvx.model.values import Floats, require_type


class ConicModel:
    """Problem (17) with every user on every subcarrier, as CVXPY expressions in SI units.

    Attributes
    ----------
    share, power_w : (epochs, subcarriers, users)
    transmit_power_w, battery_draw_w, grid_draw_w : (epochs,)
    battery_level_j : (epochs,)
        At the end of each epoch. Under "spill" it is at most the true level.
    user_bits : (users,)
        At most the bits delivered, so bound it from below.
    """

    def __init__(self, instance: Instance) -> None:
        require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
        self._model = model = ScaledModel(instance, full=True, one_shot=False)
        self._added: list[str] = []
        self._solved = False
        v, units = model.v, model.units
        self.share = cp.reshape(v.share, instance.shape, order="C")
        self.power_w = cp.reshape(
            cp.multiply(units.link_power_w, v.power), instance.shape, order="C"
        )
        self.transmit_power_w = v.transmit * units.transmit_w
        self.battery_draw_w = (v.battery - v.charging) * units.draw_w
        self.grid_draw_w = v.grid * units.draw_w
        self.battery_level_j = v.stored * units.energy_j
        self.user_bits = v.user_bits * units.bits

    @property
    def constraints(self) -> dict[str, Any]:
        """The scaled constraints by name: the paper's, and yours."""
        return dict(self._model.constraints)

    def add_constraint(self, name: str, constraint: Any) -> None:
        """Add a convex constraint. Solvers do best when both of its sides are of order one."""
        if name in self._model.constraints:
            raise InputError(f"name {name!r} is taken: choose another")
        if not isinstance(constraint, cp.Constraint) or not constraint.is_dcp():
            raise InputError(
                f"constraint {name!r} is not a convex CVXPY constraint: see CVXPY's DCP rules"
            )
        self._model.constraints[name] = constraint
        self._model.problems.clear()
        self._added.append(name)
        self._solved = False

    def solve(self, solver: str = "clarabel", **solver_options: Any) -> Solution:
        """Run Table I.

        The bound is that of (17) without your constraints. If they bind, the status is
        therefore "suboptimal", and the gap is what they cost.
        """
        instance, solver = self._model.instance, solver.lower()
        require_energy_balance(instance)
        tolerance = default_tolerance(solver)
        check = partial(checked, instance, solver, tolerance)
        run = ConicRun(self._model, solver, check, tolerance, MAX_ITERATIONS, solver_options)
        self._solved = False
        try:
            solution = run.solve(perf_counter(), self._acceptable if self._added else None)
        except SolverError as error:
            hint = f" Check that {', '.join(self._added)} can hold." if self._added else ""
            raise SolverError(f"{error}{hint}") from None
        if self._added and not self._acceptable(solution, run.status):
            raise SolverError(
                f"{solver} did not solve the model with {', '.join(self._added)} accurately: "
                "rescale them, or try another solver"
            )
        self._solved = True
        if not self._added or solution.status == "optimal":
            return solution
        # The solver's multipliers include yours, and so say little about (17) itself.
        report = verify(instance, solution.allocation)
        advice = (
            f"That is the cost of {', '.join(self._added)}, against the dual solver's bound "
            f"on (17). {solver} reports an optimum."
        )
        status, message = judge(report.gap, solution.worst_violation, tolerance, advice)
        return replace(
            solution,
            **score_fields(score_of(report), report.energy_efficiency),
            status=status,
            message=message,
        )

    def _acceptable(self, solution: Solution, said: str) -> bool:
        for rule in (self._model.constraints[name] for name in self._added):
            size = max(1.0, *(np.abs(side.value).max() for side in rule.args))
            if np.max(rule.violation()) > 1e-6 * size:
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
        per_unit |= dict.fromkeys(("C3", "C4"), units.draw_w * instance.durations_s)
        per_unit["C11"] = units.bits
        per_unit["C6"] = units.transmit_w * instance.durations_s
        values = model.constraints[name].dual_value * model.utility_unit / per_unit.get(name, 1.0)
        return np.asarray(values.reshape(instance.shape[:2]) if name == "C8" else values)
