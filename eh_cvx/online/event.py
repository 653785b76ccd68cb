"""Posing one event as a one-epoch problem, and reading the decision off its solution."""

import math

from eh_cvx.dual.plan import FLOOR_SLACK
from eh_cvx.dual.problem import PLANS, Problem, Station
from eh_cvx.dual.waterfilling import assign
from eh_cvx.jit import Record, inlined, kernel
from eh_cvx.model.values import Floats


@inlined
def pose_event(
    blank: Problem,
    duration_s: float,
    energy_j: float,
    harvest_cost: float,
    min_bits: float,
    order: Record,
) -> tuple[Problem, bool]:
    """Problem (40) on the channel in hand, and whether the circuit can be fed at all.

    The order is set to silence as a best effort, which `take_mix` replaces.
    """
    order.battery_draw_w, order.review_after_s, order.best_effort = math.inf, math.inf, True
    epoch, old = blank.epochs[0], blank.station
    epoch.duration_s, epoch.supply_j, epoch.room_j = duration_s, energy_j, energy_j
    station = Station(*old[:6], harvest_cost, min_bits, 1.0)
    feasible = energy_j / duration_s + old.max_grid_w >= old.circuit_w
    return Problem(station, *blank[1:]), feasible


@kernel
def take_mix(problem: Problem, order: Record, wanted: Floats) -> None:
    """Turn the plans that `best_mix` chose into an order, shares and powers."""
    order.battery_draw_w = bits = 0.0
    for slot in range(PLANS):
        step, groups, mix = problem.steps[slot, 0], problem.groups[slot], problem.totals[slot].mix
        if mix > 0.0:
            assign(
                problem.curves, groups, 0, step.high, mix * step.high_share, wanted[0], wanted[1]
            )
            assign(
                problem.curves,
                groups,
                0,
                step.low,
                mix * (1 - step.high_share),
                wanted[0],
                wanted[1],
            )
            order.battery_draw_w += mix * step.battery_w
            bits += mix * problem.totals[slot].bits
    order.best_effort = bits < problem.station.min_bits * (1 - 10 * FLOOR_SLACK)
