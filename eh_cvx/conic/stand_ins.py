"""Instances to solve in the place of one whose numbers stand for "no limit" or for "never".

A conic solver's tolerance is a part of its largest number. So it first gets the same problem with
such limits lowered, and without a source of prohibitive price. By convexity the optimum is the same
unless it needs them, and the check on the true instance tells.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from eh_cvx.conic.scaling import power_for_rates_w
from eh_cvx.conic.solver import merit
from eh_cvx.model.errors import InfeasibleError, SolverError
from eh_cvx.model.instance import Instance, unit_load_w
from eh_cvx.results.solution import Solution

_HUGE = 1e3
"""A limit so many times the likely load stands for none."""

_ROOMS = (3e1, 3e4, 3e7)
"""The multiples of the likely load that take its place, in turn."""

_PROHIBITIVE = 1e6
"""Of the grid's lowest price."""


def solve_in_stages(instance: Instance, solve: Callable[[Instance], Solution]) -> Solution:
    """The first answer that is optimal, or else the best. `solve` judges on the true instance."""
    started, answers = perf_counter(), []
    for stand_in in _stand_ins(instance):
        try:
            answers.append(solve(stand_in))
        except (InfeasibleError, SolverError):
            if stand_in is instance and all(found.status == "violated" for found in answers):
                raise
        if answers and answers[-1].status == "optimal":
            break
    best = min(answers, key=merit)
    solve_s = perf_counter() - started - best.timings.compile_s - best.timings.check_s
    return replace(best, timings=best.timings._replace(solve_s=solve_s))


def _stand_ins(x: Instance) -> Iterator[Instance]:
    """The last is the instance itself."""
    likely_w, absent = _likely_load_w(x), _without_prohibitive_sources(x)
    units_w = {"max_transmit_power_w": likely_w * x.amplifier_efficiency}
    units_w["max_grid_charge_w"] = likely_w
    last: dict[str, float] | None = None
    for room in _ROOMS:
        huge = (
            key for key, unit_w in units_w.items() if getattr(x, key) > max(_HUGE, room) * unit_w
        )
        lowered = {key: room * units_w[key] for key in huge}
        if (lowered or absent) and lowered != last:
            yield x.replace(**lowered, **absent)
        last = lowered
    yield x


def _likely_load_w(x: Instance) -> float:
    """P_C, or what the minimum rates take, or the harvest, or the load at a mean SNR of one."""
    harvest_w = (x.arrivals_j.sum() + x.steady_harvest_w @ x.durations_s) / x.durations_s.sum()
    plain_w = x.shape[1] / max(x.cnr_per_w.mean(), 1e-30) / x.amplifier_efficiency
    usual_w = x.circuit_power_w or min(max(harvest_w, plain_w), unit_load_w(x))
    return float(max(usual_w, power_for_rates_w(x) / x.amplifier_efficiency))


def _without_prohibitive_sources(x: Instance) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    most = _PROHIBITIVE * max(x.grid_cost.min(), x.harvest_cost)
    if not most or x.objective == "throughput":
        return changes
    if x.max_generator_power_w and x.generator_cost > most:
        changes |= {"max_generator_power_w": 0.0, "generator_cost": 1.0}
    if (dear := x.grid_cost > most).any():
        changes["grid_availability"] = x.grid_availability * ~dear
        changes["grid_cost"] = np.where(dear, x.grid_cost.min(), x.grid_cost)
    return changes
