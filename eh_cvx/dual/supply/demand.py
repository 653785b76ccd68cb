"""What one epoch draws from the battery at a price, and the prices at which that jumps."""

import math

from eh_cvx.dual.problem import CHEAP, DEAR, NOW
from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.traffic import power_at
from eh_cvx.dual.supply.merit import TRANCHES, drain_w, level_at, load_at_w, tranche
from eh_cvx.jit import Record, Records, small_kernel
from eh_cvx.jit.instance import Station

NARROW = 4e-14
"""Prices this close, relative, are the two sides of one tie."""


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
    now = trials[NOW]
    least_w, most_w = load_at_w(station, epoch, 0.0), load_at_w(station, epoch, math.inf)
    level = power_w = slope = gradient = battery_w = 0.0
    for n in range(TRANCHES):
        source = tranche(station, epoch, n)
        grid_first = source.drain * price > q * (epoch.grid_cost - source.cost)
        grid_w = epoch.max_grid_w if grid_first else 0.0
        if source.start_w >= source.end_w or least_w - grid_w > source.end_w:
            continue
        battery_w, gradient = source.start_w, 0.0
        if most_w - grid_w <= source.start_w:
            break
        cost = q * source.cost + source.drain * price
        if cost < 0.0:  # energy that must be wasted
            level, power_w, slope = math.inf, math.inf, math.inf
        else:
            level = level_at(station, cost)
            power_w, slope = _wanted_w(station, tables, groups, epoch, trials, neighbour, level)
        battery_w = max(load_at_w(station, epoch, power_w) - grid_w, source.start_w)
        if battery_w > source.start_w and epoch.least_w < power_w < station.max_transmit_power_w:
            gradient = source.drain**2 * station.epsilon * slope * level / cost
        if battery_w <= source.end_w:
            break
    now.price = price
    now.block = epoch.block if epoch.lifted_nats == 0.0 else -1
    now.level = level
    now.power_w = power_w
    now.slope = slope
    now.draw_j = epoch.duration_s * drain_w(station, epoch, battery_w)
    now.gradient = epoch.duration_s * gradient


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
    """The uncapped power at a level and its slope, from what is known if that is enough."""
    dear, cheap, cap_w = trials[DEAR], trials[CHEAP], station.max_transmit_power_w
    if abs(level - epoch.grid_level) <= NARROW * level:
        return epoch.grid_level_power_w, epoch.grid_level_slope
    if level > epoch.grid_level and epoch.grid_level_power_w >= cap_w:
        return math.inf, math.inf
    if epoch.lifted_nats == 0.0:
        if neighbour.block == epoch.block and neighbour.level == level:
            return neighbour.power_w, neighbour.slope
        if dear.level <= level and dear.power_w >= cap_w:
            return math.inf, math.inf
        # The slope only grows with the level, so equal slopes leave no kink between them.
        if dear.level <= level <= cheap.level and dear.slope == cheap.slope:
            return dear.power_w + dear.slope * (level - dear.level), dear.slope
    return power_at(tables, groups, epoch, level)


@small_kernel
def tie_price(station: Station, epoch: Record, n: int, q: float) -> float:
    """The price at which tranche n changes place with the grid, or infinity if it never does.

    One past the last tranche, it is the price at which a forbidden overflow is wasted.
    """
    if n == TRANCHES:
        return math.inf if station.may_spill > 0.0 else -q * station.harvest_cost
    source = tranche(station, epoch, n)
    if source.start_w >= source.end_w or epoch.max_grid_w == 0.0:
        return math.inf
    return float(q * (epoch.grid_cost - source.cost) / source.drain)
