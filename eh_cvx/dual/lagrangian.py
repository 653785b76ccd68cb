"""The optimum of (17) without C10: "The Lagrangian" and "The multipliers" in docs/derivation.md.

`maximise` finds a maximiser of the Lagrangian at the weights α + ρ + ρ_k: the battery's prices fix
each epoch's draw, the other sources top it up, and the total is water-filled. Throughput is the
case q = 0, and energy the case q = 1 with next to no weights. With one epoch this is the closed
form (43) to (46) of (40).

A maximiser's bits never fall as ρ grows. So two whose ρ close in on C5 from both sides mix into an
optimum that meets it.
"""

import math

from eh_cvx.dual.battery import price_battery
from eh_cvx.dual.radio import fill, fill_epoch, owed_awake
from eh_cvx.dual.roots import (
    MOST_STEPS,
    Bracket,
    between,
    holds,
    kink,
    narrowed,
    safeguarded,
    share_of_high,
)
from eh_cvx.dual.sleep import find_bursts, power_awake_w, time_for
from eh_cvx.dual.supply import level_at, load_at_w, top_up
from eh_cvx.dual.waterfilling import set_weight
from eh_cvx.dual.workspace import SLOTS, UNWANTED, Workspace, working_q
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, compiled_dinkelbach, kernel, late_kernel, small_kernel
from eh_cvx.jit.instance import EFFICIENCY, ENERGY, Station, as_in_paper, is_as_in_paper
from eh_cvx.jit.supply import battery_cost_w, draw_for_w, least_draw_w, outside_cost_w
from eh_cvx.model.values import Floats

# The maximiser at given weights

_SAME_POWER = 1e-13
"""Powers this close, relative, differ by rounding alone, and share one water-filling."""

_LOAD_ROUNDING = 4 * 2.0**-52

_AT_CAP = 1 - 1e-12
"""A power above this fraction of P_max is held down by C6, not by a price."""


@small_kernel
def maximise(work: Workspace, slot: int, q: float) -> None:
    """Maximise the Lagrangian over all but C5 and C10, at the weights that `slot` holds.

    For the paper's station the same code is compiled apart, which drops all that it cannot reach.
    """
    if is_as_in_paper(work.station):
        _maximise_for_paper(work, slot, q)
    else:
        _maximise_for_site(work, slot, q)


@late_kernel
def _maximise_for_paper(work: Workspace, slot: int, q: float) -> None:
    _maximise(Workspace(as_in_paper(work.station), *work[1:]), slot, q)


@late_kernel
def _maximise_for_site(work: Workspace, slot: int, q: float) -> None:
    _maximise(work, slot, q)


@small_kernel
def _maximise(work: Workspace, slot: int, q: float) -> None:
    groups, total = work.groups[slot], work.totals[slot]
    if work.station.waking_w > 0.0:
        find_bursts(work.station, work.tables, groups, work.epochs)
    price_battery(work, groups, working_q(work, q))
    total.q = q
    total.energy_j = _serve_epochs(work, groups, work.steps[slot])
    total.bits = total.weighted_bits = 0.0
    for g in range(len(groups)):
        total.bits += groups[g].bits
        total.weighted_bits += work.base_weights[g] * groups[g].bits


@small_kernel
def _serve_epochs(work: Workspace, groups: Records, steps: Records) -> float:
    """Supply each epoch, and water-fill once for epochs that repeat. Returns U_TP."""
    station, epochs = work.station, work.epochs
    for g in range(len(groups)):
        groups[g].bits = 0.0
    stored_j = energy_j = guess = 0.0
    start = 0
    for j in range(len(steps) + 1):
        if j < len(steps):
            epoch = epochs[j]
            stored_j = epoch.carries * stored_j + epoch.supply_j
            draw_j = min(epoch.search.draw_j, stored_j - epoch.min_level_j)
            stored_j = min(stored_j - draw_j, epoch.max_level_j)
            energy_j += epoch.duration_s * _supply(station, epoch, steps[j], draw_j)
        if j > 0 and not _repeats(epochs, steps, j):
            guess = _fill_run(work, groups, steps, start, j, guess)
            start = j
    return energy_j


@small_kernel
def _supply(station: Station, epoch: Record, step: Record, draw_j: float) -> float:
    """Set an epoch's power from battery and outside, and return its cost per second."""
    sources = sources_of(station, epoch)
    least_w = least_draw_w(sources, load_at_w(station, epoch, 0.0))
    drawn_w = draw_for_w(sources, draw_j / epoch.duration_s)
    step.battery_w = max(drawn_w, least_w, epoch.search.undrained_w)
    step.demand_w, step.outside_w = top_up(station, sources, epoch, step.battery_w)
    step.price = epoch.search.price
    return battery_cost_w(sources, step.battery_w) + outside_cost_w(sources, step.outside_w)


@small_kernel
def _fill_run(
    work: Workspace, groups: Records, steps: Records, start: int, end: int, guess: float
) -> float:
    """Water-fill the demand of epochs that are alike, and count their bits. Returns the level."""
    station, tables = work.station, work.tables
    epoch, step = work.epochs[end - 1], steps[end - 1]
    known = _outside_level(epoch, step.demand_w)
    is_priced = epoch.least_w < step.demand_w or not (tables.is_shannon or epoch.least_w)
    if known > 0.0:
        guess = known
    elif step.battery_w > 0.0 and is_priced and step.demand_w < station.full_w * _AT_CAP:
        guess = level_at(station, epoch.search.last_cost)
    elif epoch.nats > 0.0 and step.demand_w == epoch.least_w:
        guess = epoch.least_height_w / groups[0].weight
    elif epoch.search.fill_level > 0.0:
        guess = epoch.search.fill_level
    awake, wake_level, level = time_for(station, tables, groups, epoch, step.demand_w, guess)
    low, high, high_share = level, level, 1.0
    if awake > 0.0:
        held_s = 0.0
        for j in range(start, end):
            held_s += work.epochs[j].duration_s
        power_w, owed = power_awake_w(station, step.demand_w, awake), owed_awake(epoch, awake)
        guess, bits_per_nat = level if awake < 1.0 else guess, station.bits_per_nat * held_s
        if guess > 0.0 and not tables.is_shannon:
            wanted_w = fill_epoch(tables, groups, epoch, owed, guess).power_w
            power_w = _unrounded_w(station, epoch, step.demand_w, awake, power_w, wanted_w)
        low, high, high_share = fill(
            tables, groups, epoch, owed, power_w, guess, awake * bits_per_nat
        )
    for j in range(start, end):
        step = steps[j]
        step.low, step.high, step.high_share = low, high, high_share
        step.awake, step.wake_level = awake, wake_level
    epoch.search.fill_level = high
    return high


@small_kernel
def _unrounded_w(
    station: Station, epoch: Record, demand_w: float, awake: float, power_w: float, wanted_w: float
) -> float:
    """The power that the radio `wanted_w`, if the given one is that but for the load's rounding.

    Saturated links can take far less than the circuit, and the difference then keeps few digits.
    """
    idle_w = station.idle_w * station.amplifier_efficiency if awake == 1.0 else 0.0
    rounding_w = _LOAD_ROUNDING * (idle_w + demand_w / awake)
    least_w = power_w - min(rounding_w, demand_w - epoch.least_w)
    return wanted_w if least_w <= wanted_w <= power_w + rounding_w else power_w


@small_kernel
def _outside_level(epoch: Record, power_w: float) -> float:
    """The level of the outside source whose price buys just this demand, or zero."""
    for n in range(len(epoch.search.outside_level)):
        if abs(power_w - epoch.search.outside_power_w[n]) <= _SAME_POWER * power_w:
            return float(epoch.search.outside_level[n])
    return 0.0


@small_kernel
def _repeats(epochs: Records, steps: Records, j: int) -> bool:
    """Whether epoch j has the gains and the demand of the one before, and so its allocation."""
    if j == len(epochs) or epochs[j].block != epochs[j - 1].block:
        return False
    if epochs[j].priced_nats != epochs[j - 1].priced_nats:
        return False
    return bool(abs(steps[j].demand_w - steps[j - 1].demand_w) <= _SAME_POWER * steps[j].demand_w)


# C5's multiplier, and Table I

DINKELBACH_TOLERANCE = 1e-12
"""Table I stops at this relative change of q, which leaves the proof four digits to spare."""

RATE_SLACK = 1e-12
"""A minimum rate that is missed by this fraction counts as met."""

_NEGLIGIBLE_LOSS = 1e-13
"""The search on ρ stops when mixing its two maximisers can lose only this fraction of U."""

_FIRST_GROWTH, _MOST_DOUBLINGS = 0.7, 7
"""ln(1 + ρ/α) starts here and doubles. After the last, ρ is 1e19·α, and only bits count."""

_GOOD_PROGRESS = 0.3
"""A secant step that leaves more than this part of the miss has met a jump."""


@small_kernel
def _bits_above(work: Workspace, slot: int, q: float, rate_price: float) -> float:
    """Maximise at a multiplier ρ of C5, and return the bits above the minimum rate."""
    for g in range(len(work.base_weights)):
        set_weight(work.groups[slot], g, work.base_weights[g] + rate_price)
    maximise(work, slot, q)
    work.totals[slot].rate_price = rate_price
    return float(work.totals[slot].bits - work.station.min_bits)


@small_kernel
def best_mix(work: Workspace, q: float) -> tuple[float, float]:
    """Solve the inner problem under C5, set each maximiser's `mix`, and return (U, U_TP).

    If no ρ is enough, the answer is the maximiser with the most bits.
    """
    totals, last, guess = work.totals, work.totals[main_slot(work)], 0.0
    # Weights that grow with q give the same maximiser.
    if last.rate_price > 0.0 and 0.0 < last.q < q:
        weight = usual_rate_price(work)
        guess = (weight + last.rate_price) * q / last.q - weight
    totals[0].mix = totals[1].mix = totals[2].mix = 0.0
    above = _bits_above(work, SLOTS - 1, q, 0.0)
    if above < -RATE_SLACK * work.station.min_bits:
        return _meet_min_rate(work, q, above, guess)
    total = totals[SLOTS - 1]
    total.mix = 1.0
    return total.weighted_bits, total.energy_j


@late_kernel
def _meet_min_rate(work: Workspace, q: float, above: float, guess: float) -> tuple[float, float]:
    """The search on ρ. The last slot holds the maximiser at zero, which is so far `above` C5.

    A `guess` above zero is tried first.
    """
    totals, slack = work.totals, RATE_SLACK * work.station.min_bits
    short, ample, spare = 0, 1, 2  # the slots of the bracket's ends, and a third
    bracket, rate_price, doublings = between(0.0, math.inf), 0.0, 0
    for step in range(MOST_STEPS):
        if step > 0:
            above = _bits_above(work, spare, q, rate_price)
        was_open, nearest = bracket.high == math.inf, min(bracket.excess, bracket.lack)
        above = 0.0 if abs(above) <= slack else above
        bracket = narrowed(
            bracket, rate_price, above, totals[spare].weighted_bits - q * totals[spare].energy_j
        )
        if above < 0.0:
            short, spare = spare, short
        else:
            ample, spare = spare, ample
        low, high = bracket.low, bracket.high
        if high == math.inf:
            rate_price = guess if step == 0 else rate_price
            while doublings < _MOST_DOUBLINGS and rate_price <= low:
                rate_price = usual_rate_price(work) * math.expm1(_FIRST_GROWTH * 2.0**doublings)
                doublings += 1
            if rate_price <= low:
                ample = short
                break
            continue
        size = max(totals[ample].weighted_bits, q * totals[ample].energy_j)
        if (high - low) * min(bracket.lack, bracket.excess) <= _NEGLIGIBLE_LOSS * size:
            break
        is_smooth = was_open or abs(above) < _GOOD_PROGRESS * nearest
        rate_price = _next_rate_price(bracket, usual_rate_price(work), is_smooth)
        rate_price = safeguarded(bracket, rate_price, (low + high) / 2, step)
        if not holds(bracket, rate_price):
            break
    totals[short].mix = bracket.excess / (bracket.lack + bracket.excess)
    totals[ample].mix = 1.0 - totals[short].mix
    bits = energy_j = 0.0
    for slot in range(SLOTS):
        bits += totals[slot].mix * totals[slot].weighted_bits
        energy_j += totals[slot].mix * totals[slot].energy_j
    return bits, energy_j


@kernel
def optimise(work: Workspace, history: Floats) -> int:
    """Solve for the station's objective, and return the rows of `history` that were filled."""
    if work.station.objective == EFFICIENCY:
        return compiled_dinkelbach(best_mix, work, 0.0, DINKELBACH_TOLERANCE, history)
    q = work.station.q
    bits, energy_j = best_mix(work, q)
    history[0, 0], history[0, 1], history[0, 2] = q, bits, energy_j
    return 1


@small_kernel
def main_slot(work: Workspace) -> int:
    """The slot with the largest part in the answer."""
    main = 0
    for slot in range(SLOTS):
        if work.totals[slot].mix > work.totals[main].mix:
            main = slot
    return main


@small_kernel
def usual_rate_price(work: Workspace) -> float:
    """The scale of ρ: a weight, or under "energy" the one that the weights are a sliver of."""
    return float(work.base_weights[0] / (UNWANTED if work.station.objective == ENERGY else 1.0))


@small_kernel
def _next_rate_price(bracket: Bracket, weight: float, is_smooth: bool) -> float:
    """The secant on ln(α + ρ) suits a smooth stretch. Crossing tangents find a jump."""
    low, high = bracket.low, bracket.high
    if is_smooth:
        growth = math.log1p((high - low) / (weight + low)) * share_of_high(bracket)
        return low + (weight + low) * math.expm1(growth)
    if high > 4 * (weight + low):  # the tangents of so wide a bracket cross near its low end
        return math.sqrt((weight + low) * high) - weight
    return kink(bracket)
