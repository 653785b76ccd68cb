"""`solve`: where the solvers and their judge meet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from time import perf_counter
from typing import Any

from eh_cvx.api.thrift import may_waste, with_least_energy
from eh_cvx.api.user_code import Solver, Variant, is_own, resolve
from eh_cvx.check.candidate import checked
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.model.advice import require_energy_balance
from eh_cvx.model.allocation import Allocation
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError, unknown_name
from eh_cvx.model.gains import require_dense
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.solution import (
    OWN_SOLVERS,
    Candidate,
    Iteration,
    Judge,
    Multipliers,
    Solution,
    Timings,
)
from eh_cvx.model.values import number, require_type, whole_number

_TOLERANCES = {"dual": 1e-8, "numpy": 1e-7, "scs": 1e-4, "subgradient": 1e-3}
MAX_ITERATIONS = 60


def default_tolerance(solver: object) -> float:
    """The gap within which a solver's answer counts as optimal."""
    return _TOLERANCES.get(solver, USUAL_TOLERANCE) if isinstance(solver, str) else USUAL_TOLERANCE


def solve(
    instance: Instance,
    solver: str | Solver = "dual",
    *,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    binary: bool = False,
    one_shot: bool = False,
    full_model: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    variant: Variant | str | None = None,
) -> Solution:
    """Find the best allocation. For the efficiency, that is Table I of arXiv:1302.4721.

    Parameters
    ----------
    solver : str or callable
        "dual" (the closed form, compiled), "numpy" (the same in plain NumPy, without C10),
        "subgradient" (the paper's master iteration), or any installed CVXPY solver with
        exponential cones, such as "clarabel", "ecos" or "scs". Or your own: a function from an
        instance to an allocation, or its "module:name".
    tolerance : float, optional
        The proved gap up to which the status is "optimal". The default suits the solver. For a
        solver of your own it is also the relative violation that is accepted, as in `verify`.
    max_iterations : int
        The cap on Dinkelbach's iterations.
    binary : bool
        Dual solver: no time-sharing (the original C7). The gap is then the loss it causes.
    one_shot : bool
        CVXPY: one Charnes–Cooper solve in place of Dinkelbach's loop.
    full_model : bool
        CVXPY: keep the users that are dominated on a subcarrier.
    solver_options : mapping, optional
        CVXPY: passed to the solver. Subgradient: ``{"steps": n}`` caps the master steps.
    variant : callable, optional
        A function that adds constraints and costs to the `ConicModel` that it gets. The status,
        value, bound and gap are then the variant's. It needs CVXPY or a solver of your own.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
    if solver != "dual" and is_own(solver):
        given = {"binary": binary, "one_shot": one_shot, "full_model": full_model}
        given |= {
            "solver_options": bool(solver_options),
            "max_iterations": max_iterations != MAX_ITERATIONS,
        }
        return _solve_own(instance, solver, tolerance, variant, [k for k in given if given[k]])
    solver = str(solver).lower()
    tolerance = (
        default_tolerance(solver)
        if tolerance is None
        else number("tolerance", tolerance, positive=True)
    )
    max_iterations = whole_number("max_iterations", max_iterations, most=10_000)
    if binary and solver != "dual":
        raise InputError(f"binary needs solver 'dual', not {solver!r}")
    if (one_shot or full_model) and solver in OWN_SOLVERS:
        raise InputError(
            "one_shot and full_model are forms of the CVXPY model: name a solver such as 'clarabel'"
        )
    if solver_options is not None:
        require_type("solver_options", solver_options, Mapping, 'such as {"max_iter": 100}')
    if solver_options and solver in ("dual", "numpy"):
        raise InputError(f"solver {solver!r} takes no solver_options: leave them out")
    if (solver != "dual" or binary) and variant is None:
        who, fix = ("binary", ", without binary") if binary else (f"solver {solver!r}", "")
        require_dense(instance.shape, who, f"use solver 'dual'{fix}, or fewer epochs")
    held = _held_to(tolerance)
    if solver == "dual" and not binary and variant is None:
        solution = _solve_dual(held, max_iterations, instance)
        if instance.objective == "energy" and may_waste(solution):
            return with_least_energy(solution, partial(_solve_dual, held, max_iterations), held)
        return solution
    options = dict(solver_options or {})
    if variant is not None:
        return _solve_variant(
            instance, variant, solver, held, max_iterations, options, full_model, one_shot
        )
    require_covered(solver, binary, wider_keys(instance))
    if solver == "numpy":
        return _solve_numpy(instance, held, max_iterations)
    if solver == "subgradient":
        return _solve_subgradient(instance, held, max_iterations, options)
    if binary:
        from eh_cvx.dual.binary import solve_binary

        require_energy_balance(instance)
        return solve_binary(instance, held.judge, tolerance, max_iterations)
    run = partial(_solve_conic, solver, held, max_iterations, options, full_model, one_shot)
    solution = run(instance)
    return with_least_energy(solution, run, held) if may_waste(solution) else solution


_held_to = lru_cache(Tolerance.for_us)  # making one takes a twentieth of an event's solve


def require_covered(solver: str, binary: object, wider: Sequence[str]) -> None:
    """Refuse the fields beyond the paper's model, for the methods that cover only that."""
    if wider and (binary or solver.lower() in ("numpy", "subgradient")):
        who, fix = ("binary", ", without binary") if binary else (f"solver {solver!r}", "")
        raise InputError(
            f"{who} covers only the paper's model, not {', '.join(wider)}: use solver 'dual'{fix}"
        )


def require_variant_solver(solver: str) -> None:
    """Refuse the closed forms, which know nothing of a variant."""
    if solver in OWN_SOLVERS:
        raise InputError(
            f"solver {solver!r} solves only the problem as it stands, not a variant: name a CVXPY "
            "solver, such as 'clarabel'"
        )


def _solve_own(
    instance: Instance,
    solver: object,
    tolerance: float | None,
    variant: Variant | str | None,
    options: list[str],
) -> Solution:
    from eh_cvx.api.verifying import solve_own

    if options:
        raise InputError(f"a solver of your own takes no {options[0]}: leave it out")
    if tolerance is not None:
        tolerance = number("tolerance", tolerance, positive=True)
    return solve_own(instance, resolve("solver", solver), tolerance, variant)


def _solve_variant(
    instance: Instance,
    variant: Variant | str,
    solver: str,
    held: Tolerance,
    max_iterations: int,
    options: dict[str, Any],
    full: bool,
    one_shot: bool,
) -> Solution:
    from eh_cvx.api.variants import VariantRun, additions_of

    require_variant_solver(solver)
    additions = additions_of(instance, variant)
    run_on = partial(VariantRun, additions, solver, held.gap, max_iterations, options)
    solution = (run := run_on(instance)).solve(full, one_shot)
    if not may_waste(solution):
        return solution
    return with_least_energy(solution, lambda x: run_on(x).solve(full, one_shot), held, run.measure)


@cache
def _dual() -> Callable[[Instance, Judge, int], Solution]:
    """The dual solver, which loads Numba. An import in `solve` would cost time at each call."""
    from eh_cvx.dual.solver import solve_dual

    return solve_dual


def _solve_dual(tolerance: Tolerance, max_iterations: int, instance: Instance) -> Solution:
    require_energy_balance(instance)
    return _dual()(instance, tolerance.judge, max_iterations)


def _solve_numpy(instance: Instance, tolerance: Tolerance, max_iterations: int) -> Solution:
    from eh_cvx import closed_form

    if instance.user_min_bits.any():
        raise InputError("solver 'numpy' does not cover user_min_bits (C10): use solver 'dual'")
    require_energy_balance(instance)
    started = perf_counter()
    plan, history = closed_form.dinkelbach(instance, max_iterations)
    solved, q = perf_counter(), history[-1][0]
    multipliers = Multipliers(
        q=q,
        battery_price=plan.battery_price - q * instance.harvest_cost,
        water_level_w=0 * plan.battery_price,  # the check finds them
        rate_price=float(plan.rate_price),
        user_rate_prices=instance.user_min_bits,
    )
    allocation = Allocation(plan.share, plan.power_w, plan.battery_w, plan.grid_w)
    solution = checked(instance, "numpy", tolerance, Candidate(allocation, multipliers))
    timings = Timings(0.0, solved - started, perf_counter() - solved)
    return replace(solution, history=tuple(map(Iteration._make, history)), timings=timings)


def _solve_subgradient(
    instance: Instance, tolerance: Tolerance, max_iterations: int, options: dict[str, Any]
) -> Solution:
    from eh_cvx.dual.subgradient import DEFAULT_STEPS, SubgradientRun

    steps = whole_number("steps", options.pop("steps", DEFAULT_STEPS))
    for key in options:
        raise unknown_name("key in solver_options", key, ["steps"])
    require_energy_balance(instance)
    if instance.min_bits > 0 or instance.user_min_bits.any():
        # The method cannot tell a floor that is slow to reach from one out of reach. This raises.
        _dual()(instance, tolerance.judge, 1)
    check = partial(checked, instance, "subgradient", tolerance)
    return SubgradientRun(instance, check, tolerance.judge, tolerance.gap).solve(
        max_iterations, steps
    )


def _solve_conic(
    solver: str,
    tolerance: Tolerance,
    max_iterations: int,
    options: dict[str, Any],
    full: bool,
    one_shot: bool,
    instance: Instance,
) -> Solution:
    from eh_cvx.conic import backends
    from eh_cvx.conic.epoch import EpochModel, is_reusable
    from eh_cvx.conic.model import ScaledModel
    from eh_cvx.conic.solver import ConicRun

    backends.require(solver)
    require_energy_balance(instance)
    started, check = perf_counter(), partial(checked, instance, solver, tolerance)
    if is_reusable(instance):
        epoch = EpochModel(instance, full, one_shot)
        run = ConicRun(
            epoch.model,
            solver,
            lambda found: check(epoch.unmerge(found)),
            tolerance.gap,
            max_iterations,
            options,
        )
    else:
        run = ConicRun(
            ScaledModel(instance, full, one_shot),
            solver,
            check,
            tolerance.gap,
            max_iterations,
            options,
        )
    try:
        return run.solve(started)
    except InfeasibleError as error:
        # That verdict and its limit are only the solver's word. The dual solver's are proved.
        try:
            met = (
                _dual()(instance, _held_to(default_tolerance("dual")).judge, 1).status != "violated"
            )
        except InfeasibleError as proved:
            raise proved from None
        except SolverError:
            met = False
        if met:
            raise SolverError(
                f"{solver} found {error.constraint} out of reach, but it can be met. Try another "
                "solver."
            ) from None
        raise
