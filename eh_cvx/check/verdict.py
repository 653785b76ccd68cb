"""From an iterative solver's answer to a checked solution."""

from eh_cvx.check.bound import upper_bound, with_best_levels
from eh_cvx.check.repair import repair
from eh_cvx.check.report import assess
from eh_cvx.model.instance import Instance
from eh_cvx.model.solution import Candidate, Solution, Timings, judge


def checked(instance: Instance, solver: str, tolerance: float, candidate: Candidate) -> Solution:
    """Repair the allocation, measure it, and bound it with the solver's own multipliers.

    The caller fills in the history and the timings.
    """
    allocation = repair(instance, candidate.allocation)
    multipliers = with_best_levels(instance, candidate.multipliers)
    report = assess(instance, allocation, upper_bound(instance, multipliers), tolerance)
    advice = "Allow more iterations, or try another solver."
    status, message = judge(report.gap, report.worst_violation, tolerance, advice)
    return Solution(
        instance=instance,
        allocation=allocation,
        solver=solver,
        status=status,
        message=message,
        energy_efficiency=report.energy_efficiency,
        upper_bound=report.upper_bound,
        worst_violation=report.worst_violation,
        user_bits=report.user_bits,
        multipliers=multipliers,
        history=(),
        timings=Timings(0.0, 0.0, 0.0),
    )
