"""The compiled bound on the optimum, from a plan's prices.

It does not trust the search that found them. `eh_cvx.check` does the same in plain NumPy.
"""

import math

from eh_cvx.dual.problem import Problem, working_q
from eh_cvx.dual.radio.traffic import boost, lift
from eh_cvx.dual.radio.waterfilling import total_benefit
from eh_cvx.dual.supply.merit import level_at, price_at
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, kernel, shared_kernel, small_kernel
from eh_cvx.jit.instance import EFFICIENCY, ENERGY, Station
from eh_cvx.jit.supply import (
    battery_cost_w,
    drain_w,
    least_draw_w,
    outside_cap_w,
    share_w,
)
from eh_cvx.model.values import Floats

_ROUNDING = 8 * 2.0**-52
"""The error of the dual function, as a fraction of the sizes of its terms."""

_IN_USE = 1e-11
"""A source counts as used, or as having room, beyond this part of the power that flows."""

_JUST_BELOW = 1 - 1e-14
"""Takes a price clear of its own rounding. An error the other way would count P_max times."""

_MOVED = 1e-7
"""A level that its prices move by more than this, relative, may be the better one as it was."""

_NO_PRICE = 1e-9
"""A source's price below this part of qφ is what is left when a negative w cancels that."""

_NO_COST = 1e-100
"""A cost below this comes only of the prices that stand in for zero."""


@shared_kernel
def certify(problem: Problem, slot: int, floor_value: float, prices: Floats) -> float:
    """The objective's bound from a plan. `floor_value` is Σ ρ·R_min.

    `prices` is zeros of (3, epochs). It receives the battery's prices, the levels and the boosts.
    """
    _read_prices(problem, slot, prices[0], prices[1], prices[2])
    return _bound(problem, slot, prices[0], prices[1], prices[2], floor_value)


@kernel
def _read_prices(
    problem: Problem, slot: int, battery_price: Floats, levels: Floats, boosts: Floats
) -> None:
    """A plan's prices of stored energy, its water levels, and its multipliers of C11."""
    station, groups = problem.station, problem.groups[slot]
    q = working_q(problem, problem.totals[slot].q)
    for j in range(len(levels)):
        epoch, step = problem.epochs[j], problem.steps[slot, j]
        battery_price[j] = step.price
        levels[j] = _level_within_prices(station, epoch, step, q, step.price)
        # Rounding can make a limit that is reached look as if it had room. The bound then tells.
        if abs(levels[j] - step.high) > _MOVED * step.high:
            own = _epoch_term(problem, groups, epoch, q, step.price, step.high)
            if own < _epoch_term(problem, groups, epoch, q, step.price, levels[j]):
                levels[j] = step.high
        boosts[j] = _boost_at(problem, groups, epoch, levels[j])


@small_kernel
def _boost_at(problem: Problem, groups: Records, epoch: Record, level: float) -> float:
    """The multiplier of C11 that goes with a level."""
    if epoch.lifted_nats > 0.0:
        return lift(problem.tables, groups, epoch, level, 1.0).high
    return float(max(epoch.least_height_w / level - groups[0].weight, 0.0))


@kernel
def _epoch_term(
    problem: Problem, groups: Records, epoch: Record, q: float, price: float, level: float
) -> float:
    """What an epoch adds to D per second, rounded upwards."""
    amount = _boost_at(problem, groups, epoch, level)
    boost(groups, 1.0, amount)
    benefit = total_benefit(problem.tables, groups, epoch.block, level)
    boost(groups, 1.0, 0.0)
    nats = (1.0 + _ROUNDING) * benefit - amount * epoch.nats
    trade = _best_trade(problem.station, epoch, q, price, level)
    return float(problem.station.bits_per_nat * nats + trade)


@small_kernel
def _level_within_prices(
    station: Station, epoch: Record, step: Record, q: float, price: float
) -> float:
    """The step's level, moved to between the prices of the load's last joule and of its next."""
    sources, last, following = sources_of(station, epoch), 0.0, math.inf
    slack_w = _IN_USE * (abs(step.battery_w) + step.outside_w + station.circuit_power_w)
    for n, tranche in enumerate(sources.battery + sources.outside):
        m = n - len(sources.battery)
        draw_w = step.battery_w if m < 0 else share_w(sources, m, step.outside_w)
        cost = q * tranche.cost + tranche.drain * price
        if min(draw_w, tranche.end_w) > tranche.start_w + slack_w:
            last = max(last, cost)
        if max(draw_w, tranche.start_w) < tranche.end_w - slack_w:
            following = min(following, cost)
    worth = price_at(station, step.high)
    if step.transmit_w > 0.0:
        worth = max(worth, last)
    below_cap = step.transmit_w < station.max_transmit_power_w * (1 - _IN_USE)
    at_least = step.transmit_w <= epoch.least_w * (1 + _IN_USE)
    if (below_cap or at_least) and following > _NO_PRICE * max(-price, 0.0):
        worth = min(worth, following * _JUST_BELOW)
    return level_at(station, worth)


@kernel
def _bound(
    problem: Problem,
    slot: int,
    battery_price: Floats,
    levels: Floats,
    boosts: Floats,
    floor_value: float,
) -> float:
    """The objective's bound from the dual function D(q)."""
    station, groups, q = problem.station, problem.groups[slot], problem.totals[slot].q
    dual, size, benefit, boosted = -floor_value, floor_value, 0.0, 0.0
    for j in range(len(levels)):
        epoch, price = problem.epochs[j], battery_price[j]
        repeats = (
            j > 0 and epoch.block == problem.epochs[j - 1].block and levels[j] == levels[j - 1]
        )
        if boosts[j] != boosted:
            boosted, repeats = boosts[j], False
            boost(groups, 1.0, boosted)
        if not repeats:
            benefit = total_benefit(problem.tables, groups, epoch.block, levels[j])
        earned, owed = station.bits_per_nat * benefit, station.bits_per_nat * boosted * epoch.nats
        trade = _best_trade(station, epoch, q, price, levels[j])
        later = battery_price[j + 1] * problem.epochs[j + 1].carries if j + 1 < len(levels) else 0.0
        stored = epoch.supply_j * price
        kept = (epoch.room_j if later > price else epoch.floor_j) * (later - price)
        dual += epoch.duration_s * (earned - owed + trade) + stored + kept
        size += epoch.duration_s * (earned + owed + abs(trade)) + abs(stored) + abs(kept)
    if boosted != 0.0:
        boost(groups, 1.0, 0.0)
    dual += _ROUNDING * size
    if station.objective == EFFICIENCY:
        return float(q + max(dual, 0.0) / _least_energy_j(station, problem.epochs))
    if station.objective == ENERGY:
        return -dual if -dual > _NO_COST else 0.0
    return dual


@small_kernel
def _least_energy_j(station: Station, epochs: Records) -> float:
    """A lower limit on U_TP: the circuit alone, each joule at the least that it can cost."""
    circuit_w = station.circuit_power_w
    energy_j = stored_j = short_j = own = 0.0
    lowest_cost = math.inf
    for j in range(len(epochs)):
        epoch, sources = epochs[j], sources_of(station, epochs[j])
        for tranche in sources.battery:  # the cost of its first joule
            own = tranche.cost if tranche.start_w <= 0.0 else own
        cost_w = own * max(circuit_w - outside_cap_w(sources), 0.0)
        for n, source in enumerate(sources.outside):
            cost_w += min(source.cost, own) * share_w(sources, n, circuit_w)
            lowest_cost = min(lowest_cost, source.cost)
        energy_j += epoch.duration_s * cost_w
        # What the harvest cannot serve comes from outside, at some time.
        stored_j *= epoch.carries
        stored_j += epoch.supply_j - epoch.duration_s * circuit_w * sources.battery[0].drain
        short_j += max(-stored_j, 0.0)
        stored_j = min(max(stored_j, 0.0), epoch.room_j)
    return energy_j + short_j * max(lowest_cost - own, 0.0)


@small_kernel
def _best_trade(station: Station, epoch: Record, q: float, price: float, level: float) -> float:
    """The most gained per second by buying supply power and selling it at a water level.

    From the least draw on, buy each source in merit order: all that the circuit needs, and then
    what is worth its price.
    """
    sources, worth = sources_of(station, epoch), price_at(station, level)
    circuit_w = station.circuit_power_w
    most_w = circuit_w + station.max_transmit_power_w * station.epsilon
    battery_w = least_draw_w(sources, circuit_w)
    for tranche in sources.battery:
        cost = q * tranche.cost + tranche.drain * price
        wanted_w = most_w if cost < worth else circuit_w
        for source in sources.outside:
            wanted_w -= source.end_w if q * source.cost < cost else 0.0
        if wanted_w > tranche.start_w:
            battery_w = max(battery_w, min(wanted_w, tranche.end_w))
    cost_w, outside_w, met_w = battery_cost_w(sources, battery_w), 0.0, -1.0
    for n, source in enumerate(sources.outside):
        load_w = most_w if q * source.cost < worth else circuit_w
        bought_w = share_w(sources, n, load_w - battery_w)
        cost_w += source.cost * bought_w
        outside_w += bought_w
        if 0.0 < bought_w < source.end_w:
            met_w = load_w
    # Where a source just meets a load, that load is the sum without its rounding.
    sold_w = met_w - circuit_w if met_w >= 0.0 else battery_w + (outside_w - circuit_w)
    return float(worth * sold_w - q * cost_w - price * drain_w(sources, 0.0, battery_w))
