"""One draw of a study: its instance and variant, and the row of each answer to them."""

from numbers import Real
from typing import Any, cast

import numpy as np

from eh_cvx.api.reference import Reference
from eh_cvx.api.runs import measure_of
from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import drawn, failure
from eh_cvx.api.verifying import additions_for, solve_own
from eh_cvx.energy.battery import battery_path
from eh_cvx.model.errors import InfeasibleError, InputError, SeemsInfeasibleError
from eh_cvx.model.values import number
from eh_cvx.online.run import Run, broken_of, under_variant
from eh_cvx.results.allocation import weighted_energy_j
from eh_cvx.results.queued import queue_report
from eh_cvx.results.score import Score, credit_j, score_of
from eh_cvx.results.solution import Solution
from eh_cvx.results.utility import utility
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.own_code import Function, Work
from eh_cvx.study.rows import Result, spelt

Outcome = Solution | Run | Result
"""The last stands for no answer."""


class Draw:
    """All of the user's solvers are judged against one reference."""

    def __init__(self, work: Work, scenario: Scenario | None, seed: int) -> None:
        self.work, self.scenario, self._seed = work, scenario, seed
        x = scenario.draw(seed) if scenario else drawn(cast(Function, work.draw), seed)
        self.instance = x
        self._duration_s = scenario.duration_s if scenario else float(x.durations_s.sum())
        self._additions = additions_for(x, work.variant)
        self._reference: Reference | None = None

    def solved(self, solver: Any, options: dict[str, Any]) -> Outcome:
        """The answer of one of our solvers, or of a user's function."""
        try:
            if callable(solver):
                self._reference = self._reference or Reference(self.instance, self._additions)
                tolerance = options.get("tolerance")
                if tolerance is not None:
                    tolerance = number("tolerance", tolerance, positive=True)
                solution = solve_own(self._reference, solver, tolerance)
            else:
                solution = solve(self.instance, solver, variant=self.work.variant, **options)
        except SeemsInfeasibleError as error:
            return Result("failed", reason=str(error))
        except InfeasibleError as error:
            return Result("infeasible", reason=str(error))
        is_violated = solution.status == "violated"
        return Result("failed", reason=solution.message) if is_violated else solution

    def judged(self, run: Run) -> Run:
        """A policy's run, under the variant if there is one."""
        measure = measure_of(self._additions)
        return under_variant(run, measure) if measure else run

    def row(self, found: Outcome, method: str) -> Result:
        """With the user's measures, and the columns that a scenario does not decide."""
        if isinstance(found, Result):
            return found._replace(own=self._own(np.nan, False))
        x, allocation = self.instance, found.allocation
        if isinstance(found, Run):
            energy_j = found.weighted_energy_j  # JSON could not store a variant's infinite cost
            row = Result(
                "simulated",
                found.met_floors,
                weighted_energy_j=energy_j if energy_j < np.inf else np.nan,
                spilled_j=found.spilled_j,
                outage_s=found.outage_s,
                reason=broken_of(found),
            )
        else:
            added_j = sum(cost_j for _, cost_j in score_of(found).added_j)
            row = Result(
                found.status,
                True,
                weighted_energy_j=weighted_energy_j(x, allocation) + added_j,
                spilled_j=float(battery_path(x, allocation.battery_draw_w).spilled_j.sum()),
                outage_s=0.0,
                gap=found.gap,
                reason=found.message,
            )
        is_own = self.work.is_own_problem
        return row._replace(
            energy_efficiency=found.energy_efficiency,
            weighted_bits=utility(x, found.user_bits),
            capacity_bps=float(found.user_bits.sum()) / self._duration_s,
            grid_energy_j=float(allocation.grid_draw_w @ x.durations_s),
            credit_j=credit_j(x, allocation.grid_draw_w),
            own=self._own(found.value, getattr(found, "met_constraints", True)) if is_own else {},
            measures={name: spelt(value) for name, value in queue_report(found).items()}
            | {name: self._measure(name, found, method) for name in self.work.measures},
        )

    def _own(self, value: float, met_constraints: bool) -> dict[str, Any]:
        if not self.work.is_own_problem:
            return {}
        of_utility = self._additions is not None and self._additions.utility is not None
        return {
            "met_constraints": met_constraints,
            "value": spelt(value),
            "value_unit": Score(self.instance.objective, value, value, of_utility=of_utility).unit,
            "currency": self.instance.currency,
        }

    def _measure(self, name: str, found: Solution | Run, method: str) -> str:
        where = f"the {type(found).__name__} of {method} at seed {self._seed}"
        try:
            value = self.work.measures[name](found)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"measures.{name} failed on {where} with {failure(error)}. It gets a Solution or a "
                "Run: both have instance, allocation, user_bits and value"
            ) from error
        value = (
            value.item()
            if isinstance(value, np.ndarray | np.generic) and value.size == 1
            else value
        )
        if not isinstance(value, Real):
            raise InputError(f"measures.{name} gave {value!r:.60} for {where}: return one number")
        return spelt(float(value))
