"""The price of a joule as a water level, and the outside sources on top of a battery draw."""

from eh_cvx.energy.sources import Sources
from eh_cvx.jit import Record, small_kernel
from eh_cvx.jit.instance import EFFICIENCY, Station
from eh_cvx.jit.supply import cheaper_w, outside_cap_w

FREE = 1e-150
"""Stands in for a price of zero. It breaks ties in favour of keeping energy."""

MOST_LEVEL = 1e70
"""The level that a free joule buys: above any real floor, and below that of a gain of zero."""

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
        demand_w = max(demand_w, min(epoch.outside_power_w[n], most_w))
    demand_w = min(max(demand_w, epoch.least_w), station.full_w)
    outside_w = min(max(demand_w - alone_w, 0.0) * station.epsilon, outside_cap_w(sources))
    if station.objective == EFFICIENCY and station.max_generator_power_w == 0.0:
        return demand_w, outside_w  # what follows would add a twentieth to the paper's case
    rounding_w = _ROUNDING * (station.idle_w + demand_w * station.epsilon)
    for n in range(len(sources.outside)):
        if sources.outside[n].end_w > 0.0 < outside_w - cheaper_w(sources, n) <= rounding_w:
            outside_w = cheaper_w(sources, n)
    return demand_w, outside_w
