"""Of the cheapest answers, one that uses the least energy.

Where a source is free, the objective "energy" has many optima, and most of them waste it. The dual
solver's merit order breaks that tie exactly. A search on minimum rates or an interior point method
cannot see so small a difference. They solve again, with a small surcharge on every joule. The cost
then moves only by the surcharge's square, and the first solve's bound still judges it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

from eh_cvx.check.repair import repair
from eh_cvx.check.report import Measure, assess
from eh_cvx.check.verdict import Tolerance
from eh_cvx.energy.draws import joule_costs, lowest_price, table
from eh_cvx.energy.sources import surcharged
from eh_cvx.model.errors import InfeasibleError, SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.results.allocation import Allocation, with_cheapest_draws
from eh_cvx.results.score import score_fields, score_of
from eh_cvx.results.solution import Solution

_SURCHARGES = (1e-4, 1e-6)
"""Of the lowest price above zero. The second is for prices so close that the first swaps them."""

_OUTSIDE_LAST = 1.001
"""Their surcharge over the harvest's: at a tie the harvest serves, which might spill."""


def may_waste(solution: Solution) -> bool:
    """Whether another optimum may use less energy."""
    x = solution.instance
    if x.objective != "energy" or solution.status != "optimal":
        return False
    if not (free := joule_costs(x) == 0).any():
        return False
    outside = zip(free[1:], table(x).outside, strict=True)
    return bool(free[0].any()) or any(
        (cheap & (source.end_w > 0)).any() for cheap, source in outside
    )


def with_least_energy(
    solution: Solution,
    solve: Callable[[Instance], Solution],
    tolerance: Tolerance,
    measure: Measure | None = None,
    is_exact: bool = False,
) -> Solution:
    """The same proof with a less wasteful allocation. `solve` is the solver that made it.

    Unless that `is_exact`, it cannot tell the sources' surcharges apart, and we do that for it.
    """
    instance, started = solution.instance, perf_counter()
    for allocation in _less_wasteful(instance, solve, is_exact):
        report = assess(instance, allocation, solution.bound, tolerance.violation, measure=measure)
        if tolerance.judge(report.gap, report.worst_violation)[0] == "optimal":
            found = replace(
                solution,
                allocation=allocation,
                **score_fields(score_of(report), report.energy_efficiency),
                worst_violation=report.worst_violation,
                user_bits=report.user_bits,
            )
            break
    else:
        note = "It is a cheapest answer, but it may use more free energy than it needs."
        found = replace(solution, message=f"{solution.message} {note}".strip())
    solve_s = solution.timings.solve_s + perf_counter() - started
    return replace(found, timings=solution.timings._replace(solve_s=solve_s))


def _less_wasteful(
    x: Instance, solve: Callable[[Instance], Solution], is_exact: bool
) -> Iterator[Allocation]:
    for part in _SURCHARGES:
        extra = part * lowest_price(x)
        try:
            found = solve(surcharged(x, extra, _OUTSIDE_LAST * extra)).allocation
        except (InfeasibleError, SolverError):
            continue
        if not is_exact:
            ordered = surcharged(x, extra, 2 * extra)
            yield repair(x, with_cheapest_draws(ordered, found))
        yield found
