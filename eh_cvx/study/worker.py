"""Running one chunk. Its rows depend on the seed and the draw's number alone."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from eh_cvx.api import solve
from eh_cvx.model.allocation import weighted_energy_j
from eh_cvx.model.battery import battery_path
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.instance import Instance
from eh_cvx.online.policy import Policy
from eh_cvx.online.simulator import simulate
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.methods import Method
from eh_cvx.study.plan import Chunk


class Result(NamedTuple):
    """One method on one draw."""

    status: str
    met_floors: bool = False
    energy_efficiency: float = math.nan
    weighted_bits: float = math.nan
    weighted_energy_j: float = math.nan
    capacity_bps: float = math.nan
    grid_energy_j: float = math.nan
    spilled_j: float = math.nan
    outage_s: float = math.nan
    gap: float = math.nan
    reason: str = ""


COLUMNS = ("method", "draw", "placement", "seed", *Result._fields)
Columns = dict[str, list[Any]]


def run_chunk(
    chunk: Chunk, scenario: Scenario, methods: Sequence[Method], seed: int, draws_per_placement: int
) -> tuple[Chunk, Columns]:
    """The chunk's rows, by column. All methods share each draw."""
    rows, policies = [], dict[str, tuple[Scenario, Policy]]()
    needs_placement = draws_per_placement > 1 or any(method.target == "dp" for method in methods)
    for draw in range(chunk.start, chunk.stop):
        placement, own_seed = draw // draws_per_placement, (seed << 32) + draw
        placed = scenario.pin((seed << 32) + placement) if needs_placement else scenario
        instance = placed.draw(own_seed)
        for method in methods:
            try:
                if method.kind == "solver":
                    result = _solved(instance, method, scenario.duration_s)
                else:
                    known = placed if method.target == "dp" else scenario
                    if method.name not in policies or not _same(policies[method.name][0], known):
                        policies[method.name] = known, method.make_policy(known)
                    policy = policies[method.name][1]
                    # A user's policy is copied, so that no run depends on the one before.
                    result = _simulated(
                        instance,
                        copy.deepcopy(policy) if method.kind == "own" else policy,
                        scenario.duration_s,
                    )
            except InfeasibleError as error:
                result = Result("infeasible", reason=str(error))
            except Exception as error:  # one failure, even in a user's policy, must not end a study
                result = Result("failed", reason=f"{type(error).__name__}: {error}")
            rows.append((method.name, draw, placement, own_seed, *result))
    return chunk, dict(zip(COLUMNS, map(list, zip(*rows, strict=True)), strict=True))


def _same(one: Scenario, other: Scenario) -> bool:
    return one is other or one == other


def _solved(instance: Instance, method: Method, duration_s: float) -> Result:
    solution = solve(instance, method.target, **method.options)
    if solution.status == "violated":
        return Result("failed", reason=solution.message)
    allocation = solution.allocation
    energy_j = weighted_energy_j(instance, allocation)
    return Result(
        solution.status,
        True,
        solution.energy_efficiency,
        solution.energy_efficiency * energy_j,
        energy_j,
        float(solution.user_bits.sum()) / duration_s,
        float(allocation.grid_draw_w @ instance.durations_s),
        float(battery_path(instance, allocation.battery_draw_w).spilled_j.sum()),
        0.0,
        solution.gap,
        solution.message,
    )


def _simulated(instance: Instance, policy: Policy, duration_s: float) -> Result:
    run = simulate(instance, policy)
    energy_j = weighted_energy_j(instance, run.allocation)
    return Result(
        "simulated",
        run.met_floors,
        run.energy_efficiency,
        run.energy_efficiency * energy_j,
        energy_j,
        float(run.user_bits.sum()) / duration_s,
        float(run.allocation.grid_draw_w @ instance.durations_s),
        run.spilled_j,
        run.outage_s,
    )
