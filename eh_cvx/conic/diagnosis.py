"""Whether the minimum rates can be met. A conic solver often stalls rather than say so."""

from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx import formulation
from eh_cvx.conic import backends
from eh_cvx.conic.interrupts import InterruptibleProblem
from eh_cvx.conic.model import ScaledModel
from eh_cvx.model.errors import SolverError, conflicting_rates, unreachable_rate
from eh_cvx.model.instance import Instance


def require_reachable_rates(instance: Instance, solver: str, tolerance: float) -> None:
    """Raise InfeasibleError if the solver finds a minimum rate, or all together, out of reach."""
    min_rates: dict[int | None, float] = {
        k: bits for k, bits in enumerate(instance.user_min_bits) if bits > 0
    }
    if instance.min_bits > 0:
        min_rates[None] = instance.min_bits
    if not min_rates:
        return
    model = ScaledModel(instance, full=False, one_shot=False)
    limits = [rule for name, rule in model.constraints.items() if name not in ("C5", "C10")]
    bits = formulation.user_bits(model.v, model.d)
    for user, asked in min_rates.items():
        nats = cp.sum(bits) if user is None else bits[user]
        most = _maximum(nats, limits, solver) * model.units.bits
        if most < asked * (1 - tolerance):
            raise unreachable_rate(user, asked, most)
    if len(min_rates) > 1:
        factor = cp.Variable()
        fraction = _maximum(factor, [*model.constraints_at(factor).values()], solver)
        if fraction < 1 - tolerance:
            raise conflicting_rates(list(min_rates), fraction)


def _maximum(objective: Any, constraints: list[Any], solver: str) -> float:
    """The maximum, or infinity if the solver cannot vouch for one."""
    for attempt in backends.attempts(solver):
        scale = 100.0**-attempt.damping
        problem = InterruptibleProblem(cp.Maximize(scale * objective), constraints)
        try:
            if backends.run(problem, solver, attempt.options) == "optimal":
                return float(problem.value / scale)
        except SolverError:
            continue
    return np.inf
