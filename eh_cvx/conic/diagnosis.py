"""Whether the rate floors can be met. A conic solver often stalls rather than say so."""

from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx import formulation
from eh_cvx.conic import backends
from eh_cvx.conic.interrupts import Problem
from eh_cvx.conic.model import ScaledModel
from eh_cvx.model.errors import SolverError, conflicting_floors, unreachable_floor
from eh_cvx.model.instance import Instance


def require_reachable_floors(instance: Instance, solver: str, tolerance: float) -> None:
    """Raise InfeasibleError if the solver finds a floor, or all together, out of reach."""
    floors: dict[int | None, float] = {
        k: bits for k, bits in enumerate(instance.user_min_bits) if bits > 0
    }
    if instance.min_bits > 0:
        floors[None] = instance.min_bits
    if not floors:
        return
    model = ScaledModel(instance, full=False, one_shot=False)
    limits = [rule for name, rule in model.constraints.items() if name not in ("C5", "C10")]
    bits = formulation.user_bits(model.v, model.d)
    for user, asked in floors.items():
        nats = cp.sum(bits) if user is None else bits[user]
        most = _maximum(nats, limits, solver) * model.units.bits
        if most < asked * (1 - tolerance):
            raise unreachable_floor(user, asked, most)
    if len(floors) > 1:
        factor = cp.Variable()
        fraction = _maximum(factor, [*model.constraints_at(factor).values()], solver)
        if fraction < 1 - tolerance:
            raise conflicting_floors(list(floors), fraction)


def _maximum(objective: Any, constraints: list[Any], solver: str) -> float:
    """The maximum, or infinity if the solver cannot vouch for one."""
    for attempt in backends.attempts(solver):
        scale = 100.0**-attempt.damping
        problem = Problem(cp.Maximize(scale * objective), constraints)
        try:
            if backends.run(problem, solver, attempt.options) == "optimal":
                return float(problem.value / scale)
        except SolverError:
            continue
    return np.inf
