"""How each of our solvers is run, and handed its judge."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

from eh_cvx.api.negative_prices import at_true_prices
from eh_cvx.check.candidate import checked, judged
from eh_cvx.check.least_prices import least_prices
from eh_cvx.check.repair import within_limits
from eh_cvx.check.report import Measure, assess, measured_fields
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.energy.balance import muted_where_starved
from eh_cvx.energy.draws import joule_costs, lowest_price, table
from eh_cvx.energy.sources import surcharged
from eh_cvx.model.errors import InfeasibleError, SolverError, unknown_name
from eh_cvx.model.gains import fits_dense
from eh_cvx.model.instance import Instance, has_negative_prices
from eh_cvx.model.multipliers import Multipliers, scaled
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import fixed_q, with_objective
from eh_cvx.model.values import whole_number
from eh_cvx.results.allocation import Allocation, weighted_energy_j, with_cheapest_draws
from eh_cvx.results.queued import path_of
from eh_cvx.results.queues import has_data
from eh_cvx.results.solution import (
    Candidate,
    Iteration,
    Judge,
    Solution,
    Timings,
    found_multipliers,
)
from eh_cvx.results.utility import is_always_zero, out_of_reach, require_weights_count
from eh_cvx.views.progress import waiting

if TYPE_CHECKING:
    from eh_cvx.conic.additions import Additions

MAX_ITERATIONS = 60


class Request(NamedTuple):
    """The arguments of `solve`, checked. `additions` are the variant's."""

    solver: str
    tolerance: Tolerance
    max_iterations: int = MAX_ITERATIONS
    one_shot: bool | None = None
    full_model: bool = False
    solver_options: Mapping[str, Any] = {}
    additions: "Additions | None" = None


@cache
def _dual() -> Callable[[Instance, Judge, int], Solution]:
    """The dual solver, which loads Numba. An import at each call would cost time."""
    from eh_cvx.dual.solver import solve_dual

    return solve_dual


def run_dual(instance: Instance, request: Request) -> Solution:
    """The closed form. Its merit order wastes no energy, but a search on C5 or C10 may."""
    if instance.fairness:
        require_weights_count(instance)
    if has_negative_prices(instance):
        return _at_true_prices(run_dual, instance, request)
    if (instance.fairness or has_queues(instance)) and is_always_zero(instance):
        return _without_utility(run_dual, instance, request)
    if has_queues(instance):
        return _without_waste(partial(_dual_with_queues, request), instance, request)
    solution = _dual_once(request, instance)
    if instance.objective == "energy" and _has_min_rates(instance) and may_waste(solution):
        again = partial(_dual_once, request)
        return with_least_energy(solution, again, request.tolerance, is_exact=True)
    return solution


def _dual_with_queues(request: Request, instance: Instance) -> Solution:
    from eh_cvx.api.queues import solve_with_queues

    solution = solve_with_queues(instance, request.tolerance)
    vars(solution).update(_found=vars(solution).pop("multipliers"), _report=least_prices)
    return solution


def _without_waste(
    solve: Callable[[Instance], Solution], instance: Instance, request: Request
) -> Solution:
    """For an interior point method, which stops in the middle of all optimal answers."""
    solution = solve(instance)
    if not may_waste(solution):
        return solution
    return with_least_energy(solution, solve, request.tolerance, measure_of(request.additions))


def _dual_once(request: Request, instance: Instance) -> Solution:
    solution = _dual()(instance, request.tolerance.judge, request.max_iterations)
    if solution.status == "suboptimal" and solution.iterations < request.max_iterations:
        solution = _at_best_levels(solution, request)
    vars(solution)["_report"] = least_prices  # it takes longer than the solve, so only when read
    return solution


def _at_best_levels(solution: Solution, request: Request) -> Solution:
    """Where users tie, rounding can put the solver's water level off. The check finds the best."""
    if not fits_dense(solution.instance.shape):
        return solution
    prices = found_multipliers(solution), solution.traffic_prices
    candidate = Candidate(solution.allocation, *prices, fair_weights=solution.fair_weights)
    found = judged(solution.instance, request.solver, request.tolerance, candidate)
    kept = replace(found, history=solution.history, timings=solution.timings)
    return kept if found.status == "optimal" else solution


def _without_utility(
    run: Callable[[Instance, Request], Solution], instance: Instance, request: Request
) -> Solution:
    """Where U is zero whatever is done, the least energy is as good as anything."""
    require_energy_balance(instance)
    heard = muted_where_starved(instance)
    cheapest, q = run(heard.replace(**with_objective("energy")), request), instance.q or 0.0
    found, traffic = cheapest.multipliers, cheapest.traffic_prices
    scale = q * (cheapest.bound > 0)  # any prices prove a cost of zero, but only zeros prove this
    prices = scaled(found, scale)._replace(q=q * found.q)
    if has_queues(instance) and not instance.fairness:  # a bit that is queued has no price
        prices = prices._replace(queue_weights=instance.user_weights * has_data(instance))
    candidate = Candidate(cheapest.allocation, prices, None if traffic is None else scale * traffic)
    solution = judged(instance, request.solver, request.tolerance, candidate)
    users = ", ".join(map(str, out_of_reach(instance).nonzero()[0]))
    at = "at this fairness " * bool(instance.fairness)
    why = f"No bits can reach user {users}, so {at}U is zero whatever is done."
    message = f"{why} {solution.message}".strip()
    return replace(solution, message=message, history=cheapest.history, timings=cheapest.timings)


def _at_true_prices(
    run: Callable[[Instance, Request], Solution], instance: Instance, request: Request
) -> Solution:
    solution = at_true_prices(instance, lambda x: run(x, request), request.tolerance)
    if instance.objective != "energy" or not may_waste(solution):
        return solution

    def supplied(x: Instance) -> Solution:
        return replace(solution, allocation=with_cheapest_draws(x, solution.allocation))

    return with_least_energy(solution, supplied, request.tolerance, is_exact=True)


def run_binary(instance: Instance, request: Request) -> Solution:
    """Branch and bound around the dual solver."""
    from eh_cvx.dual.solver import solve_binary

    tolerance = request.tolerance
    return solve_binary(instance, tolerance.judge, tolerance.gap, request.max_iterations)


def run_numpy(instance: Instance, request: Request) -> Solution:
    """`closed_form`, and then the check."""
    from eh_cvx import closed_form

    require_energy_balance(instance)
    started = perf_counter()
    maximiser, history = closed_form.dinkelbach(instance, request.max_iterations)
    solved, q = perf_counter(), history[-1][0]
    multipliers = Multipliers(
        q=q,
        battery_price=maximiser.battery_price - q * instance.harvest_cost,
        water_level_w=0 * maximiser.battery_price,  # the check finds them
        rate_price=float(maximiser.rate_price),
        user_rate_prices=instance.user_min_bits,
    )
    allocation = Allocation(
        maximiser.share, maximiser.power_w, maximiser.battery_w, maximiser.grid_w
    )
    solution = checked(
        instance, request.solver, request.tolerance, Candidate(allocation, multipliers)
    )
    timings = Timings(0.0, solved - started, perf_counter() - solved)
    return replace(solution, history=tuple(map(Iteration._make, history)), timings=timings)


def run_subgradient(instance: Instance, request: Request) -> Solution:
    """The paper's master iteration."""
    from eh_cvx.subgradient.run import DEFAULT_STEPS, SubgradientRun

    options, tolerance = dict(request.solver_options), request.tolerance
    steps = whole_number("steps", options.pop("steps", DEFAULT_STEPS))
    for key in options:
        raise unknown_name("key in solver_options", key, ["steps"])
    require_energy_balance(instance)
    if _has_min_rates(instance):  # it cannot tell one that is slow to reach from one out of reach
        _min_rates_are_met(instance)
    check = partial(checked, instance, request.solver, tolerance)
    run = SubgradientRun(instance, check, tolerance.judge, tolerance.gap)
    return run.solve(request.max_iterations, steps)


def run_conic(instance: Instance, request: Request) -> Solution:
    """The formulation in CVXPY, with the variant if there is one."""
    require_weights_count(instance)
    if has_negative_prices(instance):
        return _at_true_prices(run_conic, instance, request)
    if is_always_zero(instance) and not request.additions:
        return _without_utility(run_conic, instance, request)
    solve = partial(_conic_once, request)
    if request.additions:
        solve = partial(_variant_once, request, request.additions)
    with waiting(f"Solving with {request.solver}"):
        return _without_waste(solve, instance, request)


def measure_of(additions: "Additions | None") -> Measure | None:
    """What measures a variant, if there is one."""
    if additions is None:
        return None
    from eh_cvx.conic.measuring import measure

    return partial(measure, additions)


def _variant_once(request: Request, additions: "Additions", instance: Instance) -> Solution:
    from eh_cvx.api.variants import VariantRun
    from eh_cvx.conic.solver import LEAST_TERMS

    settings = request.tolerance.gap, request.max_iterations, dict(request.solver_options)
    run = VariantRun(additions, request.solver, *settings, instance)
    one_shot = request.one_shot
    if one_shot is None:  # on a small model the loop costs little, and gives one or two more digits
        is_large = instance.shape[0] * instance.shape[1] >= LEAST_TERMS
        one_shot = is_large and request.max_iterations == MAX_ITERATIONS
    return run.solve(request.full_model, one_shot)


def _conic_once(request: Request, instance: Instance) -> Solution:
    from eh_cvx.conic.stand_ins import solve_in_stages

    require_energy_balance(instance)
    if has_queues(instance):
        return _conic_with_queues(request, instance)
    try:
        return solve_in_stages(instance, partial(_conic_stage, request, instance))
    except InfeasibleError as error:
        unreachable = error
    # That verdict and its limit are only the solver's word. The dual solver's are proved.
    if _min_rates_are_met(instance):
        raise SolverError(
            f"{request.solver} found {unreachable.constraint} out of reach, but it can be met. "
            "Try another solver."
        )
    raise unreachable


def _conic_with_queues(request: Request, instance: Instance) -> Solution:
    """If the solver finds nothing feasible, that is only its word. The dual solver's is proved."""
    from eh_cvx.api.deadlines import require_demands_in_reach
    from eh_cvx.conic.stand_ins import solve_in_stages

    try:
        found = solve_in_stages(instance, partial(_conic_stage, request, instance))
    except SolverError:
        require_demands_in_reach(muted_where_starved(instance))
        raise
    if found.status == "violated":
        require_demands_in_reach(muted_where_starved(instance))
    return found


def _conic_stage(request: Request, instance: Instance, modelled: Instance) -> Solution:
    from eh_cvx.conic.epoch import EpochModel, is_reusable
    from eh_cvx.conic.model import ScaledModel
    from eh_cvx.conic.solver import ConicRun, first_q

    started, form = perf_counter(), (modelled, request.full_model, bool(request.one_shot))
    epoch = EpochModel(*form) if is_reusable(modelled) else None

    def check(found: Candidate) -> Solution:
        found = epoch.unmerge(found) if epoch else found
        return checked(instance, request.solver, request.tolerance, found, modelled=modelled)

    settings = request.tolerance.gap, request.max_iterations, dict(request.solver_options)
    run = ConicRun(epoch.model if epoch else ScaledModel(*form), request.solver, check, *settings)
    is_a_loop = instance.objective == "efficiency" and not request.one_shot
    if is_a_loop and request.max_iterations == MAX_ITERATIONS:  # a capped run shows Table I itself
        run.first_q = first_q(modelled, request.solver)
    return run.solve(started)


def _has_min_rates(instance: Instance) -> bool:
    return bool(instance.min_bits > 0 or instance.user_min_bits.any())


def _min_rates_are_met(instance: Instance) -> bool:
    """Whether the dual solver meets them. Raises InfeasibleError if it proves that none can."""
    try:
        return _dual()(instance, Tolerance.for_us(USUAL_TOLERANCE).judge, 1).status != "violated"
    except SolverError:
        return False


# Of the cheapest answers, one that uses the least energy.
#
# Where a source is free, the objective "energy" has many optima, and most of them waste it. The
# dual solver's merit order breaks that tie exactly. A search on minimum rates or an interior point
# method cannot see so small a difference. They solve again, with a small surcharge on every joule.
# The cost then moves only by the surcharge's square, and the first solve's bound still judges it.
# Where data runs out, the other objectives have such ties too. Throughput gets a small q for them.

_SURCHARGES = (1e-4, 1e-6)
"""Of the lowest price above zero. The second is for prices so close that the first swaps them."""

_OUTSIDE_LAST = 1.001
"""Their surcharge over the harvest's: at a tie the harvest serves, which might spill."""


def may_waste(solution: Solution) -> bool:
    """Whether another optimum may use less energy."""
    x = solution.instance
    if solution.status != "optimal" or not (x.objective == "energy" or _runs_empty(solution)):
        return False
    return (fixed_q(x) == 0 and solution.value > 0) or _has_free_source(x)


def _runs_empty(solution: Solution) -> bool:
    if not has_queues(solution.instance):
        return False
    path = path_of(solution)
    return bool((path.end_bits <= USUAL_TOLERANCE * path.sent_bits).any())


def _has_free_source(x: Instance) -> bool:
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
    for allocation in _less_wasteful(solution, solve, is_exact):
        report = assess(instance, allocation, solution.bound, tolerance.violation, measure=measure)
        if tolerance.judge(report.gap, report.worst_violation)[0] == "optimal":
            found = replace(
                solution,
                allocation=allocation,
                **measured_fields(report),
            )
            break
    else:
        note = "It is a best answer, but it may use more free energy than it needs."
        found = replace(solution, message=f"{solution.message} {note}".strip())
    solve_s = solution.timings.solve_s + perf_counter() - started
    return replace(found, timings=solution.timings._replace(solve_s=solve_s))


def _less_wasteful(
    solution: Solution, solve: Callable[[Instance], Solution], is_exact: bool
) -> Iterator[Allocation]:
    x = solution.instance
    for part in _SURCHARGES:
        extra = part * lowest_price(x)
        dearer = surcharged(x, extra, _OUTSIDE_LAST * extra)
        if fixed_q(x) == 0:
            energy_j = weighted_energy_j(dearer, solution.allocation) or 1.0
            dearer = dearer.replace(objective="subtractive", q=part * solution.value / energy_j)
        try:
            found = solve(dearer).allocation
        except (InfeasibleError, SolverError):
            continue
        if not is_exact:
            ordered = surcharged(x, extra, 2 * extra)
            yield within_limits(x, with_cheapest_draws(ordered, found))
        yield found
