"""The draws of one epoch at given prices: (25) to (27) and (44) of arXiv:1302.4721.

The load is bought in merit order, from each tranche in turn while a joule is worth its price. See
"The closed forms" and "A real site" in docs/derivation.md.
"""

import math

from eh_cvx.dual.gains import GainTables
from eh_cvx.dual.sleep import demand_at
from eh_cvx.energy.sources import OUTSIDE, Sources, Tranche, sources_of
from eh_cvx.jit import Record, Records, record, small_kernel
from eh_cvx.jit.instance import EFFICIENCY, Station
from eh_cvx.jit.supply import cheaper_w, drain_w, outside_cap_w, undrained_w

# Prices, levels and the outside sources

FREE = 1e-150
"""Stands in for a price of zero. It breaks ties in favour of keeping energy."""

MOST_LEVEL = 1e70
"""The level that a free joule buys: above any real 1/Γ, and below that of a gain of zero."""

_ROUNDING = 4 * 2.0**-52
"""No source is started for this part of the load. At a prohibitive price that would show."""


@small_kernel
def level_at(station: Station, price: float) -> float:
    """The water level at which a joule from the supply buys `price` bits."""
    return min(station.bits_per_nat * station.amplifier_efficiency / max(price, FREE), MOST_LEVEL)


@small_kernel
def price_at(station: Station, level: float) -> float:
    """The bits that a joule from the supply buys at a water level."""
    return station.bits_per_nat * station.amplifier_efficiency / level


@small_kernel
def load_at_w(station: Station, epoch: Record, demand_w: float) -> float:
    """C4, for a demand that is first brought within C6 and C11."""
    demand_w = min(max(demand_w, epoch.least_w), station.full_w)
    return float(station.idle_w + demand_w * station.epsilon)


@small_kernel
def top_up(
    station: Station, sources: Sources, epoch: Record, battery_w: float
) -> tuple[float, float]:
    """(44): demand and outside power, when each source adds what is worth its price."""
    alone_w = demand_w = (battery_w - station.idle_w) * station.amplifier_efficiency
    for n in range(len(sources.outside)):
        if sources.outside[n].end_w == 0.0:
            continue
        spare_w = cheaper_w(sources, n) + sources.outside[n].end_w - station.idle_w
        most_w = (battery_w + spare_w) * station.amplifier_efficiency
        demand_w = max(demand_w, min(epoch.search.outside_power_w[n], most_w))
    demand_w = min(max(demand_w, epoch.least_w), station.full_w)
    outside_w = min(max(demand_w - alone_w, 0.0) * station.epsilon, outside_cap_w(sources))
    if station.objective == EFFICIENCY and station.max_generator_power_w == 0.0:
        return demand_w, outside_w  # what follows would add a twentieth to the paper's case
    rounding_w = _ROUNDING * (station.idle_w + demand_w * station.epsilon)
    for n in range(len(sources.outside)):
        if sources.outside[n].end_w > 0.0 < outside_w - cheaper_w(sources, n) <= rounding_w:
            outside_w = cheaper_w(sources, n)
    return demand_w, outside_w


# The battery's draw at a price

TRIAL = record(
    [
        ("price", "f8"),  # w, of a stored joule
        ("draw_j", "f8"),  # what the epoch then takes from the battery
        ("gradient", "f8"),  # how fast that falls as w rises
        ("block", "i8"),  # of the last water-filling that it needed, or -1 if it serves no other
        ("level", "f8"),
        ("power_w", "f8"),  # the radio's demand, uncapped
        ("slope", "f8"),
    ]
)
"""An epoch at one price. Each epoch has three: the ends of its bracket, and the latest."""

CHEAP, DEAR, NOW = 0, 1, 2

_OUTSIDE = len(OUTSIDE)

NARROW = 4e-14
"""Prices this close, relative, are the two sides of one tie."""


@small_kernel
def copy_trial(trial: Record, to: Record) -> None:
    """Field by field. Numba would copy a record byte by byte, which is slow to compile."""
    to.price, to.draw_j, to.gradient = trial.price, trial.draw_j, trial.gradient
    to.block, to.level, to.power_w, to.slope = trial.block, trial.level, trial.power_w, trial.slope


@small_kernel
def respond(
    station: Station,
    tables: GainTables,
    groups: Records,
    epoch: Record,
    trials: Records,
    neighbour: Record,
    q: float,
    price: float,
) -> None:
    """Fill the epoch's trial NOW. It buys from each tranche in turn while that is worth it.

    `neighbour` is the latest trial of another epoch, whose water-filling may serve again.
    """
    now, sources = trials[NOW], sources_of(station, epoch)
    least_w, most_w = load_at_w(station, epoch, 0.0), load_at_w(station, epoch, math.inf)
    level = power_w = slope = gradient = battery_w = 0.0
    for tranche in sources.battery:
        if tranche.start_w >= tranche.end_w:
            continue
        outside_w = _ahead_w(sources, epoch, tranche, q, price)
        if least_w - outside_w > tranche.end_w:
            battery_w = tranche.end_w
            continue
        battery_w = tranche.start_w
        if most_w - outside_w <= tranche.start_w:
            break
        cost = q * tranche.cost + tranche.drain * price
        if cost < 0.0:  # energy that must be wasted
            level, power_w, slope = math.inf, math.inf, math.inf
        else:
            level = level_at(station, cost)
            power_w, slope = _wanted_w(station, tables, groups, epoch, trials, neighbour, level)
        battery_w = max(load_at_w(station, epoch, power_w) - outside_w, tranche.start_w)
        if battery_w <= tranche.end_w:
            if battery_w > tranche.start_w and epoch.least_w < power_w < station.full_w:
                gradient = tranche.drain**2 * station.epsilon * slope * level / max(cost, FREE)
            break
        battery_w = tranche.end_w
    if sources.battery[0].drain == 0.0:
        epoch.search.undrained_w = min(battery_w, undrained_w(sources))
    now.price = price
    now.block = epoch.block if epoch.priced_nats == 0.0 else -1
    now.level = level
    now.power_w = power_w
    now.slope = slope
    now.draw_j = epoch.duration_s * drain_w(sources, 0.0, battery_w)
    now.gradient = epoch.duration_s * gradient


@small_kernel
def _premium(epoch: Record, source: Tranche, tranche: Tranche, q: float) -> float:
    """What a joule from outside costs beyond one of a tranche, but for what that drains."""
    return float(q * (max(source.cost, epoch.least_cost) - tranche.cost))


@small_kernel
def _ahead_w(sources: Sources, epoch: Record, tranche: Tranche, q: float, price: float) -> float:
    """What the outside sources that are cheaper than a tranche can give."""
    ahead_w = 0.0
    for source in sources.outside:
        if tranche.drain * price > _premium(epoch, source, tranche, q):
            ahead_w += source.end_w
    return ahead_w


@small_kernel
def _wanted_w(
    station: Station,
    tables: GainTables,
    groups: Records,
    epoch: Record,
    trials: Records,
    neighbour: Record,
    level: float,
) -> tuple[float, float]:
    """The uncapped demand at a level and its slope, from what is known if that is enough."""
    dear, cheap, cap_w = trials[DEAR], trials[CHEAP], station.full_w
    for n in range(_OUTSIDE):
        if abs(level - epoch.search.outside_level[n]) <= NARROW * level:
            return epoch.search.outside_power_w[n], epoch.search.outside_slope[n]
        if level > epoch.search.outside_level[n] and epoch.search.outside_power_w[n] >= cap_w:
            return math.inf, math.inf
    if epoch.priced_nats == 0.0:
        if neighbour.block == epoch.block and neighbour.level == level:
            return neighbour.power_w, neighbour.slope
        if dear.level <= level and dear.power_w >= cap_w:
            return math.inf, math.inf
        if dear.level <= level <= cheap.level:
            if dear.power_w == cheap.power_w:  # the power never falls as the level rises
                return dear.power_w, 0.0
            if dear.slope == cheap.slope and tables.is_shannon:  # nor does that law's slope
                return dear.power_w + dear.slope * (level - dear.level), dear.slope
    return demand_at(station, tables, groups, epoch, level)


@small_kernel
def tie_price(epoch: Record, source: Tranche, tranche: Tranche, q: float) -> float:
    """The price at which a tranche changes place with an outside source, or infinity if none."""
    if source.end_w == 0.0:
        return math.inf
    return float(_premium(epoch, source, tranche, q) / tranche.drain)


@small_kernel
def waste_price(station: Station, tranche: Tranche, q: float) -> float:
    """The price at which a tranche is wasted to avoid an overflow, or infinity if none."""
    if station.may_spill > 0.0 or tranche.end_w <= 0.0:
        return math.inf
    return float(-q * tranche.cost / tranche.drain)


@small_kernel
def wake_price(station: Station, epoch: Record, tranche: Tranche, q: float) -> float:
    """The price below which a tranche is worth waking for, or infinity if there is none."""
    if not 0.0 < epoch.burst.wake_level < MOST_LEVEL:
        return math.inf
    return float((price_at(station, epoch.burst.wake_level) - q * tranche.cost) / tranche.drain)
