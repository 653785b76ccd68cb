"""The bound that proves the dual solver's answer: "The bound" in docs/derivation.md.

`read_prices` takes from a maximiser of the Lagrangian its battery prices w_j, its water levels Λ_j
and its multipliers of C11. `_bound` then evaluates the dual function at those,

    D = Σ_j l_j·[τ_j·Σ_i max_k Q_ijk + T_j] + Σ_j [E_j·w_j + R_j·(w_(j+1) − w_j)⁺] − Σ ρ·R_min,

where T_j is the most of p·W/(Λ_j·ln 2), less the price of the load that radiates p. Any prices
give a true bound, so nothing here trusts the search. `eh_cvx.check` does the same in plain NumPy.
"""

import math
from typing import NamedTuple

from eh_cvx.dual.radio import price_traffic, raise_weights
from eh_cvx.dual.sleep import duty_cycle, find_bursts
from eh_cvx.dual.supply import MOST_LEVEL, level_at, price_at
from eh_cvx.dual.waterfilling import nearer_end, total_benefit
from eh_cvx.dual.workspace import Workspace, working_q
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, kernel, late_kernel, shared_kernel, small_kernel
from eh_cvx.jit.instance import EFFICIENCY, ENERGY, Station
from eh_cvx.jit.supply import (
    battery_cost_w,
    drain_w,
    least_draw_w,
    outside_cap_w,
    share_w,
    undrained_w,
)
from eh_cvx.model.values import Floats

_ROUNDING = 10 * 2.0**-52
"""The error of the dual function, as a fraction of the sizes of its terms.
It is more than the check allows itself, so that a gap just within a tolerance is so there too."""

_IN_USE = 1e-11
"""A source counts as used, or as having room, beyond this part of the power that flows."""

_JUST_BELOW = 1 - 1e-14
"""A joule's worth is kept this far below its price. Above it by rounding, P_max would pay."""

_NO_REWARD = 1 - 1e-13
"""Likewise a negative w is moved towards zero, so that wasting energy does not seem to pay."""

_MOVED = 1e-7
"""If fitting a level to its prices moves it by more than this part, both levels are tried."""

_NO_PRICE = 1e-9
"""A source's price below this part of qφ is what is left when a negative w cancels that."""

_NO_COST = 1e-100
"""A cost below this comes only of the prices that stand in for zero."""


class Worth(NamedTuple):
    """The bits that a joule of load brings: up to P_C, and beyond it."""

    waking: float
    radiating: float


@shared_kernel
def certify(work: Workspace, slot: int, rate_value: float, prices: Floats) -> float:
    """The objective's bound from a maximiser. `rate_value` is Σ ρ·R_min.

    `prices` is zeros of (3, epochs). It receives the battery's prices, the levels and the traffic
    prices.
    """
    read_prices(work, slot, prices[0], prices[1], prices[2])
    return _bound(work, slot, prices[0], prices[1], prices[2], rate_value)


@kernel
def read_prices(
    work: Workspace, slot: int, battery_price: Floats, levels: Floats, traffic_prices: Floats
) -> None:
    """A maximiser's prices of stored energy, its water levels, and its multipliers of C11."""
    station, groups = work.station, work.groups[slot]
    q = working_q(work, work.totals[slot].q)
    if station.waking_w > 0.0:
        find_bursts(station, work.tables, groups, work.epochs)
    for j in range(len(levels)):
        epoch, step = work.epochs[j], work.steps[slot, j]
        battery_price[j] = step.price * (_NO_REWARD if step.price < 0.0 else 1.0)
        own = nearer_end(work.tables, step.low, step.high, step.high_share)
        own = step.wake_level if step.awake < 1.0 else own
        level = _level_within_prices(work, epoch, step, q, own)
        # Rounding can make a limit that is reached look as if it had room. The bound then tells.
        at_least = step.demand_w <= epoch.least_w * (1 + _IN_USE)
        # At the least load the level is settled: by C11's multiplier, or since nothing is sent.
        is_settled = at_least and (epoch.nats > 0.0 or level < own)
        if abs(level - own) > _MOVED * own and not is_settled:
            as_it_was = _epoch_term(work, groups, epoch, step, q, own)
            level = own if as_it_was < _epoch_term(work, groups, epoch, step, q, level) else level
        levels[j], traffic_prices[j] = _level_and_traffic_price(work, groups, epoch, step, level)


@small_kernel
def _level_and_traffic_price(
    work: Workspace, groups: Records, epoch: Record, step: Record, level: float
) -> tuple[float, float]:
    """The water level and the multiplier of C11 that go with the price of a level."""
    if step.awake < 1.0:
        if epoch.nats == 0.0 or level >= epoch.burst.wake_level:
            is_capped = epoch.burst.power_w >= work.station.max_transmit_power_w
            level = epoch.burst.level if is_capped else max(level, epoch.burst.level)
            return min(level, MOST_LEVEL), 0.0
        found = duty_cycle(work.station, work.tables, groups, epoch, level)
        return found.level, found.traffic_price
    if epoch.priced_nats > 0.0:
        priced = price_traffic(work.tables, groups, epoch, epoch.nats, level, 1.0)
        return level, nearer_end(work.tables, priced.low, priced.high, priced.high_share)
    return level, max(epoch.least_height_w / level - groups[0].weight, 0.0)


@late_kernel
def _epoch_term(
    work: Workspace, groups: Records, epoch: Record, step: Record, q: float, level: float
) -> float:
    """What an epoch adds to D per second, rounded upwards."""
    level, price = _level_and_traffic_price(work, groups, epoch, step, level)
    raise_weights(groups, 1.0, price)
    benefit = total_benefit(work.tables, groups, epoch.block, level)
    raise_weights(groups, 1.0, 0.0)
    awake, trade = _best_trade(work.station, epoch, q, step.price, level, benefit)
    nats = (1.0 + _ROUNDING) * awake * benefit - price * epoch.nats
    return float(work.station.bits_per_nat * nats + trade)


@small_kernel
def _level_within_prices(
    work: Workspace, epoch: Record, step: Record, q: float, level: float
) -> float:
    """The level at which a joule is worth between what the last one cost and the next would."""
    station = work.station
    sources, last, following = sources_of(station, epoch), 0.0, math.inf
    slack_w = _IN_USE * (abs(step.battery_w) + step.outside_w + station.idle_w)
    for n, tranche in enumerate(sources.battery + sources.outside):
        m = n - len(sources.battery)
        draw_w = step.battery_w if m < 0 else share_w(sources, m, step.outside_w)
        cost = q * tranche.cost + tranche.drain * step.price
        if min(draw_w, tranche.end_w) > tranche.start_w + slack_w:
            last = max(last, cost)
        if max(draw_w, tranche.start_w) < tranche.end_w - slack_w:
            following = min(following, cost)
    worth = price_at(station, level)
    if step.demand_w > 0.0:
        worth = max(worth, last)
    below_cap = step.demand_w < station.full_w * (1 - _IN_USE)
    at_least = step.demand_w <= epoch.least_w * (1 + _IN_USE)
    # Saturated links stay below the cap even where a joule costs nothing.
    has_price = following > _NO_PRICE * max(-step.price, 0.0) or not work.tables.is_shannon
    if (below_cap or at_least) and has_price:
        worth = min(worth, following * _JUST_BELOW)
    return level_at(station, worth)


@kernel
def _bound(
    work: Workspace,
    slot: int,
    battery_price: Floats,
    levels: Floats,
    traffic_prices: Floats,
    rate_value: float,
) -> float:
    """The objective's bound from the dual function D(q)."""
    station, groups, q = work.station, work.groups[slot], work.totals[slot].q
    dual, size, benefit, raised_by = -rate_value, rate_value, 0.0, 0.0
    for j in range(len(levels)):
        epoch, price = work.epochs[j], battery_price[j]
        repeats = j > 0 and epoch.block == work.epochs[j - 1].block and levels[j] == levels[j - 1]
        if traffic_prices[j] != raised_by:
            raised_by, repeats = traffic_prices[j], False
            raise_weights(groups, 1.0, raised_by)
        if not repeats:
            benefit = total_benefit(work.tables, groups, epoch.block, levels[j])
        awake, trade = _best_trade(station, epoch, q, price, levels[j], benefit)
        earned = station.bits_per_nat * awake * benefit
        owed = station.bits_per_nat * raised_by * epoch.nats
        later = battery_price[j + 1] * work.epochs[j + 1].carries if j + 1 < len(levels) else 0.0
        stored = epoch.supply_j * price
        kept = (epoch.max_level_j if later > price else epoch.min_level_j) * (later - price)
        dual += epoch.duration_s * (earned - owed + trade) + stored + kept
        size += epoch.duration_s * (earned + owed + abs(trade)) + abs(stored) + abs(kept)
    if raised_by != 0.0:
        raise_weights(groups, 1.0, 0.0)
    dual += _ROUNDING * size
    if station.objective == EFFICIENCY:
        return float(q + max(dual, 0.0) / _least_energy_j(station, work.epochs))
    if station.objective == ENERGY:
        return -dual if -dual > _NO_COST else 0.0
    return dual


@small_kernel
def _least_energy_j(station: Station, epochs: Records) -> float:
    """A lower limit on U_TP: the least load alone, each joule at the least that it can cost."""
    circuit_w, own = station.idle_w, station.harvest_cost
    energy_j = stored_j = short_j = 0.0
    lowest_cost = math.inf
    for j in range(len(epochs)):
        epoch, sources = epochs[j], sources_of(station, epochs[j])
        cost_w = own * max(circuit_w - outside_cap_w(sources), 0.0)
        for n, source in enumerate(sources.outside):
            cost_w += min(source.cost, own) * share_w(sources, n, circuit_w)
            lowest_cost = min(lowest_cost, source.cost)
        energy_j += epoch.duration_s * cost_w
        # What the harvest cannot serve comes from outside, at some time.
        stored_j *= epoch.carries
        drawn_j = epoch.duration_s * (circuit_w - max(undrained_w(sources), 0.0))
        stored_j += epoch.supply_j - drawn_j * station.charge_efficiency
        short_j += max(-stored_j, 0.0)
        stored_j = min(max(stored_j, 0.0), epoch.max_level_j)
    return energy_j + short_j * max(lowest_cost - own, 0.0)


@kernel
def _best_trade(
    station: Station, epoch: Record, q: float, price: float, level: float, benefit: float
) -> tuple[float, float]:
    """The time awake τ that maximises an epoch's term of D, and its T in bits a second.

    A second awake is worth the `benefit`, Σ_i max_k Q_ik in nats, and a radiated joule is worth
    W/(Λ·ln 2). The sources are taken cheapest first: all that the least load needs, and beyond that
    for as long as a joule costs less than it is worth.
    """
    sources, worth, waking_w = (
        sources_of(station, epoch),
        price_at(station, level),
        station.waking_w,
    )
    # Load first buys time awake, and then power. If a joule of time awake is worth less than a
    # radiated one, the two rise together, as bursts at P_max.
    waking = worth
    if waking_w > 0.0:
        waking = price_at(station, waking_w / benefit)
        if waking < worth:
            waking += (worth - waking) * (station.max_transmit_power_w / station.full_w)
    worths = Worth(waking, min(worth, waking))
    # A load that a source just meets is taken as it is. The sum of the draws may be off by its
    # last digit, and that is much of the time awake if P_S is next to P_C.
    battery_w, met_w = least_draw_w(sources, station.idle_w), -1.0
    for tranche in sources.battery:
        cost = q * tranche.cost + tranche.drain * price
        load_w = wanted_w = _load_worth_w(station, worths, cost)
        for source in sources.outside:
            wanted_w -= source.end_w if q * source.cost < cost else 0.0
        if tranche.start_w < tranche.end_w and tranche.start_w < wanted_w >= battery_w:
            battery_w = max(battery_w, min(wanted_w, tranche.end_w))
            met_w = load_w if wanted_w == battery_w else -1.0
    cost_w, outside_w = battery_cost_w(sources, battery_w), 0.0
    for n, source in enumerate(sources.outside):
        load_w = _load_worth_w(station, worths, q * source.cost)
        bought_w = share_w(sources, n, load_w - battery_w)
        cost_w += source.cost * bought_w
        outside_w += bought_w
        if 0.0 < bought_w < source.end_w:
            met_w = load_w
    if met_w >= 0.0:
        outside_w = met_w
    rest_w = 0.0 if met_w >= 0.0 else battery_w
    awake, sold_w = 1.0, rest_w + (outside_w - station.circuit_power_w)
    if waking_w > 0.0:
        demand_w = (rest_w + (outside_w - station.idle_w)) * station.amplifier_efficiency
        if waking < worth:
            awake = demand_w / station.full_w
            sold_w = awake * station.max_transmit_power_w * station.epsilon
        elif sold_w < 0.0:
            awake, sold_w = demand_w / waking_w, 0.0
    return awake, float(worth * sold_w - q * cost_w - price * drain_w(sources, 0.0, battery_w))


@small_kernel
def _load_worth_w(station: Station, worths: Worth, cost: float) -> float:
    if cost < worths.radiating:
        return station.circuit_power_w + station.max_transmit_power_w * station.epsilon
    return station.circuit_power_w if cost < worths.waking else station.idle_w
