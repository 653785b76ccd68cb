"""Sleep: glue pouring on one fading block. docs/derivation.md derives it.

Asleep, an epoch demands nothing. A second awake demands its power and `waking_w` besides. The
*burst* with the least demand per weighted nat sets `wake_level`. Below that level the epoch sleeps,
above it the epoch is awake throughout, and at it any time awake will do.

Traffic keeps an epoch awake below that level. With equal weights that is only a least demand. With
unequal ones its boost changes the burst, and the epoch *dozes*.
"""

import math
from typing import NamedTuple

from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.spending import SPENT, fill
from eh_cvx.dual.radio.traffic import boost, power_at
from eh_cvx.dual.radio.waterfilling import MOST_STEPS, PATIENCE, TIE, level_reaching, midway, pour
from eh_cvx.jit import Record, Records, late_kernel, shared_kernel, small_kernel
from eh_cvx.jit.instance import Station

_EXACT = 1e-14
"""Newton's method stops when a step gains less than this, relative."""

_WET = 1 + 1e-6
"""A level so far above the lowest floor wets it, whatever the rounding."""

_MOSTLY_BOOST = 1e-8
"""At this part of the burst's level the demand is least to rounding, yet the weights break ties."""

GLUE = [
    ("wake_level", "f8"),
    ("wake_height", "f8"),  # the same times the first group's weight, as a guess for the next plan
    ("burst_w", "f8"),  # the best burst's power, its unweighted nats, and its water level
    ("burst_nats", "f8"),
    ("burst_level", "f8"),
]
"""The fields of an epoch that `find_glue` sets."""


class Burst(NamedTuple):
    """A second awake. Its water `level` is below the one that its price buys if P_max holds it."""

    power_w: float
    weighted_nats: float
    nats: float
    level: float


class Waking(NamedTuple):
    """An epoch at a price: its time awake, demand and that one's slope, boost and water level."""

    awake: float
    demand_w: float
    slope: float
    boost: float
    level: float


@shared_kernel
def _burst(cap_w: float, tables: GainTables, groups: Records, epoch: Record, level: float) -> Burst:
    """The best second awake at the price of a level."""
    power_w, _, weighted = pour(tables, groups, epoch.block, level)
    if power_w <= cap_w:
        return Burst(power_w, weighted, _plain_nats(groups), level)
    low, high, high_share = fill(tables, groups, epoch, 0.0, cap_w, level, 0.0)
    weighted = nats = 0.0
    for end, share in ((low, 1.0 - high_share), (high, high_share)):
        if share > 0.0:
            weighted += share * pour(tables, groups, epoch.block, end)[2]
            nats += share * _plain_nats(groups)
    return Burst(cap_w, weighted, nats, high)


@small_kernel
def _plain_nats(groups: Records) -> float:
    nats = 0.0
    for g in range(len(groups)):
        nats += groups[g].nats
    return nats


@late_kernel
def find_glue(station: Station, tables: GainTables, groups: Records, epoch: Record) -> None:
    """Set the fields GLUE, by Dinkelbach's method on a burst's demand per weighted nat."""
    cap_w, level = station.max_transmit_power_w, epoch.wake_height / groups[0].weight
    wet = level_reaching(tables, groups, epoch.block, 0.0) * _WET
    if not wet < level < math.inf:
        each_w = min(cap_w, station.waking_w) / tables.contest.shape[1]
        level = max(level_reaching(tables, groups, epoch.block, each_w / 8), wet)
    epoch.wake_level = math.inf
    for _ in range(MOST_STEPS):
        found = _burst(cap_w, tables, groups, epoch, level)
        better = (found.power_w + station.waking_w) / found.weighted_nats
        if not better <= epoch.wake_level * (1 + _EXACT):
            break
        has_settled = better >= epoch.wake_level or abs(better - level) <= _EXACT * level
        epoch.wake_level = better
        epoch.burst_w, epoch.burst_nats, epoch.burst_level = found.power_w, found.nats, found.level
        if has_settled or (found.power_w == cap_w and better >= found.level):
            break
        level = better
    epoch.wake_height = epoch.wake_level * groups[0].weight


@late_kernel
def find_glues(station: Station, tables: GainTables, groups: Records, epochs: Records) -> None:
    """`find_glue`, once for each fading block."""
    for j in range(len(epochs)):
        epoch, before = epochs[j], epochs[max(j - 1, 0)]
        if j > 0 and epoch.block == before.block:
            epoch.wake_level, epoch.burst_level = before.wake_level, before.burst_level
            epoch.burst_w, epoch.burst_nats = before.burst_w, before.burst_nats
        else:
            if epoch.wake_height == 0.0:
                epoch.wake_height = before.wake_height
            find_glue(station, tables, groups, epoch)


@late_kernel
def doze(
    station: Station, tables: GainTables, groups: Records, epoch: Record, level: float
) -> Waking:
    """Below `wake_level`: the boost at which a burst just pays, and the time that traffic needs.

    That time may be above 1. The epoch is then awake throughout, at a higher boost.
    """
    cap_w, waking_w = station.max_transmit_power_w, station.waking_w
    found = Burst(epoch.burst_w, 0.0, epoch.burst_nats, epoch.burst_level)
    amount = (found.power_w + waking_w) * (1.0 / level - 1.0 / epoch.wake_level) / found.nats
    slope = 0.0
    for _ in range(MOST_STEPS):  # Dinkelbach's method again, on the cost of an unweighted nat
        boost(groups, 1.0, max(amount, 0.0))
        tried = _burst(cap_w, tables, groups, epoch, level)
        if not tried.nats > 0.0:
            break
        found, demand_w = tried, tried.power_w + waking_w
        surplus = found.weighted_nats - demand_w / level
        if surplus <= _EXACT * found.weighted_nats or amount <= 0.0:
            mean_weight = demand_w / level / found.nats
            for g in range(len(groups) if found.power_w < cap_w else 0):
                slope += groups[g].wet * (groups[g].weight - mean_weight) ** 2 / groups[g].weight
            break
        amount -= surplus / found.nats
    boost(groups, 1.0, 0.0)
    awake = epoch.nats / found.nats
    demand_w = awake * (found.power_w + waking_w)
    return Waking(awake, demand_w, awake * slope, max(amount, 0.0), found.level)


@small_kernel
def demand_at(
    station: Station, tables: GainTables, groups: Records, epoch: Record, level: float
) -> tuple[float, float]:
    """What an epoch demands at a level, before its least and its most, and the slope of that."""
    if level < epoch.wake_level:
        if epoch.lifted_nats == 0.0:
            return 0.0, 0.0
        found = doze(station, tables, groups, epoch, level)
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
    awake = min(demand_w / (epoch.burst_w + station.waking_w), 1.0)
    if epoch.lifted_nats > awake * epoch.burst_nats:
        return _time_dozing(station, tables, groups, epoch, demand_w, guess)
    return awake, epoch.wake_level, epoch.burst_level


@late_kernel
def _time_dozing(
    station: Station,
    tables: GainTables,
    groups: Records,
    epoch: Record,
    demand_w: float,
    guess: float,
) -> tuple[float, float, float]:
    """`time_for` by Newton's method within a bracket. At a jump, both its sides are mixed."""
    least, low, high = epoch.burst_level * _MOSTLY_BOOST, 0.0, epoch.wake_level
    below = above = Waking(1.0, 0.0, 0.0, 0.0, 0.0)
    level = guess if least < guess < high else high
    for step in range(MOST_STEPS):
        found = doze(station, tables, groups, epoch, level)
        if found.awake >= 1.0:
            power_w, slope = power_at(tables, groups, epoch, level)
            found = Waking(1.0, min(power_w + station.waking_w, station.full_w), slope, 0.0, level)
        lack_w = demand_w - found.demand_w
        is_last = level >= epoch.wake_level if lack_w > 0.0 else level <= least
        if is_last or abs(lack_w) <= SPENT / 10 * demand_w:
            return max(found.awake, demand_w / station.full_w), level, found.level
        if lack_w > 0.0:
            low, below = level, found
        else:
            high, above = level, found
        if above.demand_w > 0.0 and high - low <= TIE * low:
            break
        level += lack_w / found.slope
        if not max(low, least) < level < high or step > PATIENCE:
            level = high if above.demand_w == 0.0 else least if low == 0.0 else midway(low, high)
    part = (demand_w - below.demand_w) / (above.demand_w - below.demand_w)
    return below.awake + part * (above.awake - below.awake), high, above.level


@small_kernel
def power_awake_w(station: Station, demand_w: float, awake: float) -> float:
    """The power that a demand leaves for the time awake."""
    if station.waking_w == 0.0:
        return demand_w
    if demand_w >= awake * station.full_w:
        return station.max_transmit_power_w
    return max(demand_w / awake - station.waking_w, 0.0)
