"""`solve`: from a solver's name and options to its row of the table, or to a user's function."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from eh_cvx.api.reference import Reference
from eh_cvx.api.runs import MAX_ITERATIONS, Request
from eh_cvx.api.solvers import DUAL, OPTIONS, BuiltIn, optimum, solver_named, usual_request
from eh_cvx.api.user_code import Solver, Variant, is_own, resolve
from eh_cvx.api.verifying import additions_for, solve_own
from eh_cvx.check.least_prices import least_prices
from eh_cvx.check.verdict import Tolerance
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, has_negative_prices
from eh_cvx.model.values import number, require_type, whole_number
from eh_cvx.results.solution import Solution


def solve(
    instance: Instance,
    solver: str | Solver = "dual",
    *,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    binary: bool = False,
    one_shot: bool | None = None,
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
    one_shot : bool, optional
        CVXPY: one Charnes–Cooper solve in place of Dinkelbach's loop. It is the default with a
        variant from 2,000 epochs × subcarriers on, unless `max_iterations` is changed.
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
    if tolerance is not None:
        tolerance = number("tolerance", tolerance, positive=True)
    if solver_options is not None:
        require_type("solver_options", solver_options, Mapping, 'such as {"max_iter": 100}')
    given: dict[str, Any] = {}
    if binary or one_shot or full_model or solver_options:
        pairs = zip(OPTIONS, (binary, one_shot, full_model, solver_options), strict=True)
        given = {key: value for key, value in pairs if value}
    if type(max_iterations) is not int or max_iterations != MAX_ITERATIONS:
        given["max_iterations"] = whole_number("max_iterations", max_iterations, most=10_000)
    is_usual = not given and tolerance is None and variant is None
    if is_usual and type(solver) is str and solver == "dual":
        return optimum(instance)  # what follows would add a tenth to one event's solve
    if is_own(solver):
        for key in given:
            raise InputError(f"a solver of your own takes no {key}: leave it out")
        function = resolve("solver", solver)
        return solve_own(Reference(instance, additions_for(instance, variant)), function, tolerance)

    built_in = solver_named(solver, binary)
    request = _request(built_in, given) if given else usual_request(built_in.name)
    if tolerance is not None:
        request = request._replace(tolerance=Tolerance.for_us(tolerance))
    built_in.require_usable(variant is not None)
    if variant is None:
        built_in.require_covered(instance)
    else:  # which has limits of its own
        request = request._replace(additions=additions_for(instance, variant), one_shot=one_shot)
    found = built_in.run(instance, request)
    if built_in is DUAL or variant is not None or has_negative_prices(instance):
        return found
    return replace(found, multipliers=least_prices(found, found.multipliers))


def _request(built_in: BuiltIn, given: dict[str, Any]) -> Request:
    for key in given:
        if key in OPTIONS and key not in built_in.options:
            raise InputError(OPTIONS[key].format(built_in.name))
    given.pop("binary", None)  # it has chosen the row
    return usual_request(built_in.name)._replace(**given)
