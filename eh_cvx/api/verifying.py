"""`verify`: anyone's allocation against the proved optimum."""

import math
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING

from eh_cvx.api.mistakes import likely_mistakes
from eh_cvx.api.solving import MAX_ITERATIONS, solve
from eh_cvx.api.user_code import Solver, Variant, answer_of, name_of
from eh_cvx.check.bound import upper_bound
from eh_cvx.check.diagnosis import Finding, diagnose
from eh_cvx.check.dual_function import DualFunction
from eh_cvx.check.report import Measure, Report, assess
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.model.added import NO_TANGENT, Quantities, quantities_of
from eh_cvx.model.allocation import Allocation
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.gains import fits_dense
from eh_cvx.model.instance import Instance
from eh_cvx.model.score import score_fields, score_of
from eh_cvx.model.solution import Solution, Timings
from eh_cvx.model.values import number, require_type

if TYPE_CHECKING:
    from eh_cvx.conic.additions import Additions

_REFERENCE_GAP = 2e-7
"""A variant's reference must be well inside the usual tolerance, to judge an answer at it."""


class Reference:
    """The best known solution of an instance or of its variant, and the bound that goes with it.

    Raises InfeasibleError if there is none.
    """

    def __init__(self, instance: Instance, additions: "Additions | None" = None) -> None:
        self.instance, self.additions, self._tangent = instance, additions, NO_TANGENT
        self.best = solve(instance)
        self.bound = upper_bound(instance, self.best.multipliers, self.best.traffic_prices)
        if additions:
            from eh_cvx.api.variants import VariantRun

            run = VariantRun(additions, "clarabel", _REFERENCE_GAP, MAX_ITERATIONS, {})
            self.best = run.solve(full=False, one_shot=not additions.curved)
            self.bound, self._tangent = self.best.bound, run.tangent or NO_TANGENT

    @classmethod
    def of(cls, instance: Instance, variant: Variant | str | None) -> "Reference":
        """The reference for a variant's function."""
        return cls(instance, _additions(instance, variant))

    def measure(self, allocation: Allocation, tolerance: float) -> Report:
        """Each constraint, the objective and the gap."""
        measure = _measure(self.additions)
        return assess(self.instance, allocation, self.bound, tolerance, measure=measure)

    def is_better_than(self, report: Report) -> bool:
        """Whether a gap is the answer's own, and not that of a loose bound."""
        shortfall = score_of(report)._replace(bound=self.best.value).gap
        return self.best.status != "violated" and shortfall > report.tolerance / 2

    def findings(self, allocation: Allocation, report: Report) -> list[Finding]:
        """What is wrong with an allocation, if anything."""
        instance, best = self.instance, self.best
        if report.status == "optimal":
            return []
        if report.feasible and not self.is_better_than(report):
            reason = best.message or f"The bound's own gap is {best.gap:.1e}."
            return [
                Finding("unproved", f"No better answer is known, but there is no proof. {reason}")
            ]
        held = Quantities()
        if self.additions:
            from eh_cvx.conic.measuring import measure
            from eh_cvx.conic.tangent import held as held_by

            values = quantities_of(instance, allocation, report.user_bits)
            costs_j = measure(self.additions, values).costs_j if report.feasible else {}
            for name in (name for name, cost_j in costs_j.items() if cost_j == math.inf):
                text = f"The cost {name!r} is infinite, though {best.value:.7g} can be reached."
                return [Finding("infinite", text)]
            held = held_by(self.additions, values)
        function = DualFunction(instance, best.multipliers, best.traffic_prices, self._tangent)
        found = diagnose(allocation, report, best, function.weights(), held)
        if not fits_dense(instance.shape):
            return found
        mistakes = likely_mistakes(instance, allocation, bool(self.additions))
        # The optimum of another problem has that problem's q, so the loop is not to blame.
        return [fault for fault in found if not (mistakes and fault.kind == "q")] + mistakes

    def report(self, allocation: Allocation, tolerance: float) -> Report:
        """The measures with the diagnosis."""
        report = self.measure(allocation, tolerance)
        texts = (finding.text for finding in self.findings(allocation, report))
        return replace(report, diagnosis="\n".join(texts))


def _additions(instance: Instance, variant: Variant | str | None) -> "Additions | None":
    if variant is None:
        return None
    from eh_cvx.api.variants import additions_of

    return additions_of(instance, variant)


def _measure(additions: "Additions | None") -> Measure | None:
    if additions is None:
        return None
    from eh_cvx.conic.measuring import measure

    return partial(measure, additions)


def verify(
    instance: Instance,
    allocation: Allocation,
    *,
    tolerance: float = USUAL_TOLERANCE,
    variant: Variant | str | None = None,
) -> Report:
    """Judge anyone's allocation: each constraint, the objective, and the gap to the optimum.

    The bound is the dual function, evaluated in plain NumPy. The dual solver, or Clarabel for a
    variant, only suggests where; a fault there could loosen the bound, but not make it wrong.

    Parameters
    ----------
    tolerance : float
        The relative violation up to which a constraint counts as met, and the gap up to which
        the status is "optimal".
    variant : callable, optional
        As in `solve`.
    """
    require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
    require_type("allocation", allocation, Allocation, "such as solution.allocation")
    tolerance, additions = number("tolerance", tolerance), _additions(instance, variant)
    try:
        reference = Reference(instance, additions)
    except InfeasibleError as error:
        note = f"The instance is infeasible. {error}"
        return assess(instance, allocation, math.nan, tolerance, note, _measure(additions))
    return reference.report(allocation, tolerance)


def solve_own(
    instance: Instance, solver: Solver, tolerance: float | None, variant: Variant | str | None
) -> Solution:
    """A user's answer, as it is: never repaired. The multipliers are the reference's."""
    tolerance, started = tolerance or USUAL_TOLERANCE, perf_counter()
    reference = Reference.of(instance, variant)
    allocation, solve_s = answer_of(solver, instance)
    report = reference.report(allocation, tolerance)
    advice = report.diagnosis.replace("\n", " ")
    judge = Tolerance.for_anyone(tolerance).judge
    status, message = judge(report.gap, report.worst_violation, advice)
    return replace(
        reference.best,
        allocation=allocation,
        solver=name_of(solver),
        status=status,
        message=message,
        **score_fields(score_of(report), report.energy_efficiency),
        worst_violation=report.worst_violation,
        user_bits=report.user_bits,
        history=(),
        timings=Timings(0.0, solve_s, perf_counter() - started - solve_s),
    )
