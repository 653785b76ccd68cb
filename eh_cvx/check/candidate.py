"""From an iterative solver's answer to a checked solution: repaired, and then judged."""

from functools import partial

from eh_cvx.check.bound import upper_bound, with_best_levels
from eh_cvx.check.repair import within_limits, without_padding, without_waste
from eh_cvx.check.report import Measure, assess, measured_fields
from eh_cvx.check.verdict import Tolerance
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats
from eh_cvx.results.added import quantities_of
from eh_cvx.results.allocation import delivered_bits, with_cheapest_draws
from eh_cvx.results.solution import Candidate, Solution, Timings
from eh_cvx.results.utility import tangent

USUAL_ADVICE = "Allow more iterations, or try another solver."


def checked(
    instance: Instance,
    solver: str,
    tolerance: Tolerance,
    candidate: Candidate,
    measure: Measure | None = None,
    modelled: Instance | None = None,
    has_levels: bool = False,
) -> Solution:
    """Repair the allocation, measure it, and bound it with the solver's own multipliers.

    `measure` is a variant's. `modelled` is the stand-in with lower limits, if one was solved.
    If the candidate `has_levels`, the search for the best is spared where they prove it.
    The caller fills in the history and the timings.
    """
    modelled = modelled or instance
    added_w = _added_load_w(instance, candidate, measure)
    allocation = candidate.allocation
    if not measure:
        allocation = without_padding(instance, without_waste(instance, allocation))
    allocation = within_limits(modelled, allocation, added_w)
    if fixed_q(instance) == 0 and not measure:  # any supply would do
        allocation = within_limits(modelled, with_cheapest_draws(modelled, allocation))
    judge = partial(judged, instance, solver, tolerance, candidate._replace(allocation=allocation))
    if has_levels and (found := judge(measure, has_levels)).status != "suboptimal":
        return found
    return judge(measure)


def _added_load_w(x: Instance, candidate: Candidate, measure: Measure | None) -> Floats | float:
    if not (measure and candidate.added.has_loads):
        return 0.0
    found = candidate.allocation
    load_w = measure(quantities_of(x, found, delivered_bits(x, found))).load_w
    return 0.0 if load_w is None else load_w


def judged(
    instance: Instance,
    solver: str,
    tolerance: Tolerance,
    candidate: Candidate,
    measure: Measure | None = None,
    has_levels: bool = False,
) -> Solution:
    """`checked`, for an allocation that needs no repair."""
    allocation = candidate.allocation
    traffic, linear = candidate.traffic_prices, tangent(instance, candidate.fair_weights)
    multipliers = candidate.multipliers
    if not has_levels:
        multipliers = with_best_levels(linear, multipliers, traffic, candidate.added)
    bound = upper_bound(linear, multipliers, traffic, candidate.added)
    report = assess(instance, allocation, bound, tolerance.violation, measure=measure)
    status, message = tolerance.judge(report.gap, report.worst_violation, USUAL_ADVICE)
    return Solution(
        instance=instance,
        allocation=allocation,
        solver=solver,
        status=status,
        message=" ".join(filter(None, (message, *report.notes))),
        **measured_fields(report),
        traffic_prices=traffic,
        fair_weights=linear.user_weights if instance.fairness else None,
        multipliers=multipliers,
        history=(),
        timings=Timings(0.0, 0.0, 0.0),
    )
