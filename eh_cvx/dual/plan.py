"""The inner problem (17) at one q: battery prices, water-filling, and the multiplier of C5.

With one epoch this is the closed form (43) to (46) of problem (40).
"""

import math

from eh_cvx.dual.battery import price_battery
from eh_cvx.dual.problem import PLANS, Problem, battery_demand_w, level_at, top_up
from eh_cvx.dual.waterfilling import assign, fill, set_weight
from eh_cvx.jit import inlined, kernel, small_kernel
from eh_cvx.model.values import Floats

FLOOR_SLACK = 1e-12
"""A floor that is missed by this fraction counts as met."""


@kernel
def make_plan(problem: Problem, slot: int, q: float) -> None:
    """Maximise the Lagrangian over C1 to C4 and C6 to C9, at the weights that `slot` holds."""
    station, curves, groups = problem.station, problem.curves, problem.groups[slot]
    grid_level = level_at(station, q)
    price_battery(problem, groups, grid_level, grid_level / station.harvest_cost)
    for g in range(len(groups)):
        groups[g].bits = 0.0
    steps, total = problem.steps[slot], problem.totals[slot]
    total.q, total.energy_j, stored_j, held_s, guess = q, 0.0, 0.0, 0.0, 0.0
    least_w = battery_demand_w(station, 0.0, True)
    for j in range(len(steps)):
        epoch, step = problem.epochs[j], steps[j]
        stored_j += epoch.supply_j
        step.battery_w = max(min(epoch.draw_j, stored_j) / epoch.duration_s, least_w)
        stored_j = min(stored_j - step.battery_w * epoch.duration_s, epoch.room_j)
        step.transmit_w, step.grid_w = top_up(station, step.battery_w, epoch.grid_level_power_w)
        step.battery_level = epoch.battery_level
        total.energy_j += epoch.duration_s * (station.harvest_cost * step.battery_w + step.grid_w)
    for j in range(len(steps)):
        epoch, step = problem.epochs[j], steps[j]
        held_s += epoch.duration_s
        if _repeats(problem, slot, j + 1):
            continue
        guess = epoch.fill_level if epoch.fill_level > 0.0 else guess
        if step.transmit_w == epoch.grid_level_power_w:
            guess = grid_level
        elif step.battery_w > 0.0 and step.transmit_w < station.max_transmit_w * (1 - 1e-12):
            guess = step.battery_level
        step.low, step.high, step.high_share = fill(
            curves, groups, epoch.block, step.transmit_w, guess, station.bits_per_nat * held_s
        )
        guess = epoch.fill_level = step.high
        held_s = 0.0
    for j in range(len(steps) - 1, 0, -1):
        if _repeats(problem, slot, j):
            before, step = steps[j - 1], steps[j]
            before.low, before.high, before.high_share = step.low, step.high, step.high_share
    total.bits = total.weighted_bits = 0.0
    for g in range(len(groups)):
        total.bits += groups[g].bits
        total.weighted_bits += problem.base_weights[g] * groups[g].bits


@small_kernel
def _repeats(problem: Problem, slot: int, j: int) -> bool:
    """Whether epoch j has the gains and the power of the one before, and so its allocation."""
    if j == len(problem.epochs) or problem.epochs[j].block != problem.epochs[j - 1].block:
        return False
    power_w = problem.steps[slot, j].transmit_w
    return bool(abs(power_w - problem.steps[slot, j - 1].transmit_w) <= 1e-13 * power_w)


@inlined
def _plan_at(problem: Problem, slot: int, q: float, rate_price: float) -> float:
    """Plan at a multiplier ρ of C5, and return the bits above the floor."""
    for g in range(len(problem.base_weights)):
        set_weight(problem.groups[slot], g, problem.base_weights[g] + rate_price)
    make_plan(problem, slot, q)
    problem.totals[slot].rate_price = rate_price
    return float(problem.totals[slot].bits - problem.station.min_bits)


@kernel
def best_mix(problem: Problem, q: float) -> tuple[float, float]:
    """Solve the inner problem under C5, set each plan's `mix`, and return (U, U_TP).

    The bits of a plan grow with ρ, with jumps at ties. The search brackets the floor, and the
    two plans around it are mixed to meet it. If no ρ is enough, the answer is the plan with
    the most bits.
    """
    totals, unit = problem.totals, problem.base_weights[0]
    slack = FLOOR_SLACK * problem.station.min_bits
    short, ample, spare = 0, 1, 2
    lack, excess, rate_price, trust_secant = 0.0, -1.0, 0.0, True
    for attempt in range(160):
        above = _plan_at(problem, spare, q, rate_price)
        if above >= -slack:
            trust_secant = excess < 0.0 or above < 0.3 * min(excess, lack)
            ample, spare, excess = spare, ample, max(above, 0.0)
        else:
            trust_secant = excess < 0.0 or -above < 0.3 * min(excess, lack)
            short, spare, lack = spare, short, -above
        if excess < 0.0:
            if attempt == 7:  # ρ is now 1e19 times a weight, so only bits count
                ample, excess = short, 0.0
                break
            rate_price = unit * math.expm1(0.7 * 2.0**attempt)
            continue
        if attempt == 0 or excess <= slack:
            excess = 0.0
            break
        low, high = totals[short].rate_price, totals[ample].rate_price
        if (high - low) * min(lack, excess) <= 1e-13 * totals[ample].weighted_bits:
            break
        # The secant on ln(α + ρ) suits a smooth stretch. Crossing tangents find a jump.
        growth = math.log1p((high - low) / (unit + low)) * lack / (lack + excess)
        rate_price = low + (unit + low) * math.expm1(growth)
        if not trust_secant:
            rate_price = (_surplus(problem, short) - _surplus(problem, ample)) / (lack + excess)
            if high > 4 * (unit + low):
                rate_price = math.sqrt((unit + low) * high) - unit
        if not low < rate_price < high or (attempt > 16 and attempt % 2 == 0):
            rate_price = (low + high) / 2
            if not low < rate_price < high:
                break
    totals[0].mix = totals[1].mix = totals[2].mix = 0.0
    totals[short].mix = excess / (lack + excess) if excess > 0.0 else 0.0
    totals[ample].mix = 1.0 - totals[short].mix
    bits = energy_j = 0.0
    for slot in range(PLANS):
        bits += totals[slot].mix * totals[slot].weighted_bits
        energy_j += totals[slot].mix * totals[slot].energy_j
    return bits, energy_j


@small_kernel
def _surplus(problem: Problem, slot: int) -> float:
    total = problem.totals[slot]
    return float(total.weighted_bits - total.q * total.energy_j)


@kernel
def add_plan(
    problem: Problem, slot: int, share: Floats, power_w: Floats, battery_w: Floats, grid_w: Floats
) -> None:
    """Add a plan, times its `mix`, to the arrays of an allocation."""
    curves, groups, mix = problem.curves, problem.groups[slot], problem.totals[slot].mix
    for j in range(len(problem.epochs)):
        step, block = problem.steps[slot, j], problem.epochs[j].block
        battery_w[j] += mix * step.battery_w
        grid_w[j] += mix * step.grid_w
        assign(curves, groups, block, step.high, mix * step.high_share, share[j], power_w[j])
        assign(curves, groups, block, step.low, mix * (1 - step.high_share), share[j], power_w[j])
