"""From plans to the optimum of (17) without C10: the search on C5's ρ, inside Table I.

Invariant: each plan maximises the Lagrangian at its own ρ, and its bits never fall as ρ grows.
So two plans whose ρ close in on the floor from both sides mix into an optimum that meets it.
"""

import math

from eh_cvx.dual.plan import make_plan
from eh_cvx.dual.problem import PLANS, UNWANTED, Problem
from eh_cvx.dual.radio.waterfilling import set_weight
from eh_cvx.jit import compiled_dinkelbach, kernel, late_kernel, small_kernel
from eh_cvx.jit.instance import EFFICIENCY, ENERGY
from eh_cvx.model.values import Floats

DINKELBACH_TOLERANCE = 1e-12
"""Table I stops at this relative change of q, which leaves the proof four digits to spare."""

FLOOR_SLACK = 1e-12
"""A floor that is missed by this fraction counts as met."""

_NEGLIGIBLE_LOSS = 1e-13
"""The search on ρ stops when mixing its two plans can lose only this fraction of U."""

_FIRST_GROWTH, _MOST_DOUBLINGS = 0.7, 7
"""ln(1 + ρ/α) starts here and doubles. After the last, ρ is 1e19·α, and only bits count."""

_GOOD_PROGRESS = 0.3
"""A secant step that leaves more than this part of the miss has met a jump."""

_PATIENCE, _MOST_TRIES = 16, 160
"""After so many tries every other one bisects, which closes any bracket within the most."""


@small_kernel
def _plan_at(problem: Problem, slot: int, q: float, rate_price: float) -> float:
    """Plan at a multiplier ρ of C5, and return the bits above the floor."""
    for g in range(len(problem.base_weights)):
        set_weight(problem.groups[slot], g, problem.base_weights[g] + rate_price)
    make_plan(problem, slot, q)
    problem.totals[slot].rate_price = rate_price
    return float(problem.totals[slot].bits - problem.station.min_bits)


@small_kernel
def best_mix(problem: Problem, q: float) -> tuple[float, float]:
    """Solve the inner problem under C5, set each plan's `mix`, and return (U, U_TP).

    If no ρ is enough, the answer is the plan with the most bits.
    """
    totals, last, guess = problem.totals, problem.totals[main_plan(problem)], 0.0
    if last.rate_price > 0.0 and 0.0 < last.q < q:  # weights that grow with q give the same plan
        weight = usual_rate_price(problem)
        guess = (weight + last.rate_price) * q / last.q - weight
    totals[0].mix = totals[1].mix = totals[2].mix = 0.0
    above = _plan_at(problem, PLANS - 1, q, 0.0)
    if above < -FLOOR_SLACK * problem.station.min_bits:
        return _meet_floor(problem, q, above, guess)
    total = totals[PLANS - 1]
    total.mix = 1.0
    return total.weighted_bits, total.energy_j


@late_kernel
def _meet_floor(problem: Problem, q: float, above: float, guess: float) -> tuple[float, float]:
    """The search on ρ. The last slot holds the plan at zero, which is so far `above` the floor.

    A `guess` above zero is tried first.
    """
    totals = problem.totals
    slack = FLOOR_SLACK * problem.station.min_bits
    short, ample, spare = 0, 1, 2  # the slots of the plans below and above the floor, and a third
    lack = excess = rate_price = 0.0  # how far those two are from the floor, and the ρ to try
    bracketed, doublings = False, 0
    for attempt in range(_MOST_TRIES):
        if attempt > 0:
            above = _plan_at(problem, spare, q, rate_price)
        smooth = not bracketed or abs(above) < _GOOD_PROGRESS * min(excess, lack)
        if above >= -slack:
            ample, spare = spare, ample
            excess = max(above, 0.0)
            bracketed = True
        else:
            short, spare = spare, short
            lack = -above
        if not bracketed:
            if attempt == 0 and guess > 0.0:
                rate_price = guess
                continue
            while doublings < _MOST_DOUBLINGS and rate_price <= totals[short].rate_price:
                rate_price = usual_rate_price(problem) * math.expm1(_FIRST_GROWTH * 2.0**doublings)
                doublings += 1
            if rate_price <= totals[short].rate_price:
                ample = short
                break
            continue
        if excess <= slack:
            excess = 0.0
            break
        low, high = totals[short].rate_price, totals[ample].rate_price
        size = max(totals[ample].weighted_bits, q * totals[ample].energy_j)
        if (high - low) * min(lack, excess) <= _NEGLIGIBLE_LOSS * size:
            break
        rate_price = _next_rate_price(problem, short, ample, lack, excess, smooth)
        if not low < rate_price < high or (attempt > _PATIENCE and attempt % 2 == 0):
            rate_price = (low + high) / 2
            if not low < rate_price < high:
                break
    totals[short].mix = excess / (lack + excess) if excess > 0.0 else 0.0
    totals[ample].mix = 1.0 - totals[short].mix
    bits = energy_j = 0.0
    for slot in range(PLANS):
        bits += totals[slot].mix * totals[slot].weighted_bits
        energy_j += totals[slot].mix * totals[slot].energy_j
    return bits, energy_j


@kernel
def optimise(problem: Problem, history: Floats) -> int:
    """Solve for the station's objective, and return the rows of `history` that were filled."""
    if problem.station.objective == EFFICIENCY:
        return compiled_dinkelbach(best_mix, problem, 0.0, DINKELBACH_TOLERANCE, history)
    q = 1.0 if problem.station.objective == ENERGY else 0.0
    bits, energy_j = best_mix(problem, q)
    history[0, 0], history[0, 1], history[0, 2] = q, bits, energy_j
    return 1


@small_kernel
def main_plan(problem: Problem) -> int:
    """The slot with the largest part in the answer."""
    main = 0
    for slot in range(PLANS):
        if problem.totals[slot].mix > problem.totals[main].mix:
            main = slot
    return main


@small_kernel
def usual_rate_price(problem: Problem) -> float:
    """The scale of ρ: a weight, or under "energy" the one that the weights are a sliver of."""
    return float(
        problem.base_weights[0] / (UNWANTED if problem.station.objective == ENERGY else 1.0)
    )


@small_kernel
def _next_rate_price(
    problem: Problem, short: int, ample: int, lack: float, excess: float, smooth: bool
) -> float:
    """The secant on ln(α + ρ) suits a smooth stretch. Crossing tangents find a jump."""
    weight = usual_rate_price(problem)
    low, high = problem.totals[short].rate_price, problem.totals[ample].rate_price
    if smooth:
        growth = math.log1p((high - low) / (weight + low)) * lack / (lack + excess)
        return float(low + (weight + low) * math.expm1(growth))
    if high > 4 * (weight + low):  # the tangents of so wide a bracket cross near its low end
        return float(math.sqrt((weight + low) * high) - weight)
    return (_surplus(problem, short) - _surplus(problem, ample)) / (lack + excess)


@small_kernel
def _surplus(problem: Problem, slot: int) -> float:
    total = problem.totals[slot]
    return float(total.weighted_bits - total.q * total.energy_j)
