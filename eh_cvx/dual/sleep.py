"""Glue pouring on one fading block: "Sleep" in docs/derivation.md.

Asleep, an epoch demands nothing. A second awake demands its power and `waking_w` besides. The
*burst* with the least demand per weighted nat sets `wake_level`. Below that level the epoch sleeps,
above it the epoch is awake throughout, and at it any time awake will do.

Traffic keeps an epoch awake below that level. With equal weights that is only a least demand. With
unequal ones the traffic price changes the burst, and `duty_cycle` finds both.
"""

import math
from typing import NamedTuple

from eh_cvx.dual.gains import GainTables
from eh_cvx.dual.radio import SPENT, fill, power_at, raise_weights
from eh_cvx.dual.roots import (
    MOST_STEPS,
    TIE,
    between,
    midway,
    narrowed,
    safeguarded,
    share_of_high,
)
from eh_cvx.dual.waterfilling import level_reaching, nearer_end, water_fill
from eh_cvx.jit import Record, Records, late_kernel, record, shared_kernel, small_kernel
from eh_cvx.jit.instance import Station

_EXACT = 1e-14
"""Newton's method stops when a step gains less than this, relative."""

_JUST_ACTIVE = 1 + 1e-6
"""A level so far above the lowest 1/Γ activates it, whatever the rounding."""

_MOSTLY_TRAFFIC = 1e-8
"""At this part of the burst's level the demand is least to rounding, yet the weights break ties."""

BEST_BURST = record(
    [
        ("wake_level", "f8"),
        ("wake_height", "f8"),  # the same times the first group's weight, as the next guess
        ("power_w", "f8"),
        ("nats", "f8"),  # unweighted
        ("level", "f8"),
    ]
)
"""What `find_burst` leaves in an epoch."""


class Burst(NamedTuple):
    """A second awake. Its water `level` is below the one that its price buys if P_max holds it."""

    power_w: float
    weighted_nats: float
    nats: float
    level: float


class DutyCycle(NamedTuple):
    """An epoch at a price: its time awake, demand with its slope, traffic price and water level."""

    awake: float
    demand_w: float
    slope: float
    traffic_price: float
    level: float


@shared_kernel
def _burst(cap_w: float, tables: GainTables, groups: Records, epoch: Record, level: float) -> Burst:
    """The best second awake at the price of a level."""
    power_w, _, weighted = water_fill(tables, groups, epoch.block, level)
    if power_w <= cap_w:
        return Burst(power_w, weighted, _plain_nats(groups), level)
    low, high, high_share = fill(tables, groups, epoch, 0.0, cap_w, level, 0.0)
    weighted = nats = 0.0
    for end, share in ((low, 1.0 - high_share), (high, high_share)):
        if share > 0.0:
            weighted += share * water_fill(tables, groups, epoch.block, end)[2]
            nats += share * _plain_nats(groups)
    return Burst(cap_w, weighted, nats, nearer_end(tables, low, high, high_share))


@small_kernel
def _plain_nats(groups: Records) -> float:
    nats = 0.0
    for g in range(len(groups)):
        nats += groups[g].nats
    return nats


@late_kernel
def find_burst(station: Station, tables: GainTables, groups: Records, epoch: Record) -> None:
    """Set `epoch.burst`, by Dinkelbach's method on a burst's demand per weighted nat."""
    cap_w, level = station.max_transmit_power_w, epoch.burst.wake_height / groups[0].weight
    lowest = level_reaching(tables, groups, epoch.block, 0.0) * _JUST_ACTIVE
    if not lowest < level < math.inf:
        each_w = min(cap_w, station.waking_w) / tables.contest.shape[1]
        level = max(level_reaching(tables, groups, epoch.block, each_w / 8), lowest)
    best = epoch.burst
    best.wake_level = math.inf
    for _ in range(MOST_STEPS):
        found = _burst(cap_w, tables, groups, epoch, level)
        better = (found.power_w + station.waking_w) / found.weighted_nats
        if not better <= best.wake_level * (1 + _EXACT):
            break
        has_settled = better >= best.wake_level or abs(better - level) <= _EXACT * level
        best.wake_level = better
        best.power_w, best.nats, best.level = found.power_w, found.nats, found.level
        if has_settled or (found.power_w == cap_w and better >= found.level):
            break
        level = better
    best.wake_height = best.wake_level * groups[0].weight


@late_kernel
def find_bursts(station: Station, tables: GainTables, groups: Records, epochs: Records) -> None:
    """`find_burst`, once for each fading block."""
    for j in range(len(epochs)):
        best, before = epochs[j].burst, epochs[max(j - 1, 0)].burst
        if j > 0 and epochs[j].block == epochs[j - 1].block:
            best.wake_level, best.level = before.wake_level, before.level
            best.power_w, best.nats = before.power_w, before.nats
        else:
            if best.wake_height == 0.0:
                best.wake_height = before.wake_height
            find_burst(station, tables, groups, epochs[j])


@late_kernel
def duty_cycle(
    station: Station, tables: GainTables, groups: Records, epoch: Record, level: float
) -> DutyCycle:
    """Below `wake_level`: the traffic price at which a burst just pays, and its time awake.

    That time may be above 1. The epoch is then awake throughout, at a higher traffic price.
    """
    cap_w, waking_w = station.max_transmit_power_w, station.waking_w
    found = Burst(epoch.burst.power_w, 0.0, epoch.burst.nats, epoch.burst.level)
    price = (found.power_w + waking_w) * (1.0 / level - 1.0 / epoch.burst.wake_level) / found.nats
    slope = 0.0
    for _ in range(MOST_STEPS):  # Dinkelbach's method again, on the cost of an unweighted nat
        raise_weights(groups, 1.0, max(price, 0.0))
        tried = _burst(cap_w, tables, groups, epoch, level)
        if not tried.nats > 0.0:
            break
        found, demand_w = tried, tried.power_w + waking_w
        surplus = found.weighted_nats - demand_w / level
        if surplus <= _EXACT * found.weighted_nats or price <= 0.0:
            mean_weight = demand_w / level / found.nats
            for g in range(len(groups) if found.power_w < cap_w else 0):
                slope += groups[g].active * (groups[g].weight - mean_weight) ** 2 / groups[g].weight
            break
        price -= surplus / found.nats
    raise_weights(groups, 1.0, 0.0)
    awake = epoch.nats / found.nats
    demand_w = awake * (found.power_w + waking_w)
    return DutyCycle(awake, demand_w, awake * slope, max(price, 0.0), found.level)


@small_kernel
def demand_at(
    station: Station, tables: GainTables, groups: Records, epoch: Record, level: float
) -> tuple[float, float]:
    """What an epoch demands at a level, before its least and its most, and the slope of that."""
    if level < epoch.burst.wake_level:
        if epoch.priced_nats == 0.0:
            return 0.0, 0.0
        found = duty_cycle(station, tables, groups, epoch, level)
        if found.awake < 1.0:
            return found.demand_w, found.slope
    power_w, slope = power_at(tables, groups, epoch, level)
    return power_w + station.waking_w, slope


@small_kernel
def time_for(
    station: Station,
    tables: GainTables,
    groups: Records,
    epoch: Record,
    demand_w: float,
    guess: float,
) -> tuple[float, float, float]:
    """The best time awake for a demand, the level whose price buys it, and its water level.

    The levels mean something only if the epoch sleeps at all.
    """
    if station.waking_w == 0.0:
        return 1.0, 0.0, 0.0
    awake = min(demand_w / (epoch.burst.power_w + station.waking_w), 1.0)
    if epoch.priced_nats > awake * epoch.burst.nats:
        return _duty_cycle_for(station, tables, groups, epoch, demand_w, guess)
    return awake, epoch.burst.wake_level, epoch.burst.level


@late_kernel
def _duty_cycle_for(
    station: Station,
    tables: GainTables,
    groups: Records,
    epoch: Record,
    demand_w: float,
    guess: float,
) -> tuple[float, float, float]:
    """`time_for` by Newton's method within a bracket. At a jump, both its sides are mixed."""
    least, bracket = epoch.burst.level * _MOSTLY_TRAFFIC, between(0.0, epoch.burst.wake_level)
    level, high_level = guess if least < guess < bracket.high else bracket.high, 0.0
    for step in range(MOST_STEPS):
        found = duty_cycle(station, tables, groups, epoch, level)
        if found.awake >= 1.0:
            power_w, slope = power_at(tables, groups, epoch, level)
            awake_w = min(power_w + station.waking_w, station.full_w)
            found = DutyCycle(1.0, awake_w, slope, 0.0, level)
        excess_w = found.demand_w - demand_w
        is_last = level >= epoch.burst.wake_level if excess_w < 0.0 else level <= least
        if is_last or abs(excess_w) <= SPENT / 10 * demand_w:
            return max(found.awake, demand_w / station.full_w), level, found.level
        bracket = narrowed(bracket, level, excess_w, found.awake)  # which is mixed in the end
        high_level = found.level if excess_w > 0.0 else high_level
        low, high, has_high = bracket.low, bracket.high, bracket.excess > 0.0
        if has_high and high - low <= TIE * low:
            break
        middle = high if not has_high else least if low == 0.0 else midway(low, high)
        level -= excess_w / found.slope
        level = safeguarded(bracket, level if level > least else low, middle, step)
    more = bracket.high_value - bracket.low_value
    return bracket.low_value + share_of_high(bracket) * more, bracket.high, high_level


@small_kernel
def power_awake_w(station: Station, demand_w: float, awake: float) -> float:
    """The power that a demand leaves for the time awake."""
    if station.waking_w == 0.0:
        return demand_w
    if demand_w >= awake * station.full_w:
        return station.max_transmit_power_w
    return max(demand_w / awake - station.waking_w, 0.0)
