"""`verify`: anyone's allocation against the proved optimum."""

import math
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

from eh_cvx.api.reference import Reference
from eh_cvx.api.runs import measure_of
from eh_cvx.api.user_code import Solver, Variant, answer_of, name_of
from eh_cvx.check.report import Report, assess, measured_fields
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.model.errors import InfeasibleError, SeemsInfeasibleError
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import number, require_type
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.solution import Solution, Timings

if TYPE_CHECKING:
    from eh_cvx.conic.additions import Additions


def additions_for(instance: Instance, variant: Variant | str | None) -> "Additions | None":
    """What a variant adds, if there is one. Only then is CVXPY loaded."""
    if variant is None:
        return None
    from eh_cvx.api.conic_model import additions_of

    return additions_of(instance, variant)


def verify(
    instance: Instance,
    allocation: Allocation,
    *,
    tolerance: float = USUAL_TOLERANCE,
    variant: Variant | str | None = None,
) -> Report:
    """Judge anyone's allocation: each constraint, the objective, and the gap to the optimum.

    The bound is the dual function, evaluated in plain NumPy at the multipliers of the dual solver,
    or of Clarabel for a variant. Wrong multipliers could loosen it, but not make it false.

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
    tolerance, additions = number("tolerance", tolerance), additions_for(instance, variant)
    try:
        reference = Reference(instance, additions)
    except InfeasibleError as error:
        is_proved = not isinstance(error, SeemsInfeasibleError)
        note = f"The instance {'is' if is_proved else 'seems'} infeasible. {error}"
        return assess(instance, allocation, math.nan, tolerance, note, measure_of(additions))
    return reference.report(allocation, tolerance)


def solve_own(reference: Reference, solver: Solver, tolerance: float | None = None) -> Solution:
    """A user's answer, as it is: never repaired. The multipliers are the reference's."""
    tolerance, started = tolerance or USUAL_TOLERANCE, perf_counter()
    allocation, solve_s = answer_of(solver, reference.instance, reference.additions)
    report = reference.report(allocation, tolerance)
    advice = report.diagnosis.replace("\n", " ")
    judge = Tolerance.for_anyone(tolerance).judge
    status, message = judge(report.gap, report.worst_violation, advice)
    return replace(
        reference.best,
        allocation=allocation,
        solver=name_of(solver),
        status=status,
        message=" ".join(filter(None, (message, *report.notes))),
        **measured_fields(report),
        history=(),
        timings=Timings(0.0, solve_s, reference.seconds + perf_counter() - started - solve_s),
    )
