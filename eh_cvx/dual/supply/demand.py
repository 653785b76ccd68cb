"""What one epoch draws from the battery at a price, and the prices at which that jumps."""

import math

from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.sleep import demand_at
from eh_cvx.dual.supply.merit import FREE, MOST_LEVEL, level_at, load_at_w, price_at
from eh_cvx.energy.sources import OUTSIDE, Sources, Tranche, sources_of
from eh_cvx.jit import Record, Records, record, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import drain_w, undrained_w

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
"""An epoch at one price. Each epoch has three: the ends of its bracket, and the latest offer."""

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
        epoch.undrained_w = min(battery_w, undrained_w(sources))
    now.price = price
    now.block = epoch.block if epoch.lifted_nats == 0.0 else -1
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
        if abs(level - epoch.outside_level[n]) <= NARROW * level:
            return epoch.outside_power_w[n], epoch.outside_slope[n]
        if level > epoch.outside_level[n] and epoch.outside_power_w[n] >= cap_w:
            return math.inf, math.inf
    if epoch.lifted_nats == 0.0:
        if neighbour.block == epoch.block and neighbour.level == level:
            return neighbour.power_w, neighbour.slope
        if dear.level <= level and dear.power_w >= cap_w:
            return math.inf, math.inf
        # The slope only grows with the level, so equal slopes leave no kink between them.
        if dear.level <= level <= cheap.level and dear.slope == cheap.slope:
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
    if not 0.0 < epoch.wake_level < MOST_LEVEL:
        return math.inf
    return float((price_at(station, epoch.wake_level) - q * tranche.cost) / tranche.drain)
