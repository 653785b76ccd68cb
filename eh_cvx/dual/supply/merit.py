"""The supply of one epoch: (25) to (27), as a list of sources in merit order.

At a price w for a stored joule, the battery's draw b has three tranches. Charging from the grid
(b below zero) is given up at η_c·w. Steady harvest costs qφ + η_c·w, and the battery beyond it
qφ + w/η_d. The grid costs q·c up to its cap. The paper has only the last two.
"""

import math
from typing import NamedTuple

from eh_cvx.jit import Record, small_kernel
from eh_cvx.jit.instance import Station

TRANCHES = 3

FREE = 1e-150
"""Stands in for a price of zero. It breaks ties in favour of keeping energy."""

_MOST_LEVEL = 1e70
"""The level that a free joule buys: above any real floor, and below that of a gain of zero."""


class Tranche(NamedTuple):
    """Draws from `start_w` to `end_w`. A joule costs q·`cost` and `drain` stored joules."""

    start_w: float
    end_w: float
    cost: float
    drain: float


@small_kernel
def tranche(station: Station, epoch: Record, n: int) -> Tranche:
    """The battery's tranches in order. The first two may be empty."""
    if n == 0:
        return Tranche(-station.max_grid_charge_w, 0.0, 0.0, station.charge_efficiency)
    if n == 1:
        return Tranche(0.0, epoch.direct_w, station.harvest_cost, station.charge_efficiency)
    return Tranche(epoch.direct_w, math.inf, station.harvest_cost, station.discharge_drain)


@small_kernel
def drain_w(station: Station, epoch: Record, battery_w: float) -> float:
    """What a draw takes from the battery, counting the harvest that it could have stored."""
    direct_w = min(battery_w, epoch.direct_w)
    return float(
        station.charge_efficiency * direct_w + station.discharge_drain * (battery_w - direct_w)
    )


@small_kernel
def draw_for_w(station: Station, epoch: Record, drained_w: float) -> float:
    """The inverse of `drain_w`."""
    if station.charge_efficiency * station.discharge_efficiency == 1.0:
        return drained_w
    stored_w = min(drained_w, station.charge_efficiency * epoch.direct_w)
    discharged_w = (drained_w - stored_w) * station.discharge_efficiency
    return float(stored_w / station.charge_efficiency + discharged_w)


@small_kernel
def level_at(station: Station, price: float) -> float:
    """The water level at which a joule from the supply buys `price` bits."""
    return min(station.bits_per_nat * station.amplifier_efficiency / max(price, FREE), _MOST_LEVEL)


@small_kernel
def price_at(station: Station, level: float) -> float:
    """The bits that a joule from the supply buys at a water level."""
    return station.bits_per_nat * station.amplifier_efficiency / level


@small_kernel
def load_at_w(station: Station, epoch: Record, power_w: float) -> float:
    """C4, for a transmit power that is first brought within C6 and C11."""
    transmit_w = min(max(power_w, epoch.least_w), station.max_transmit_power_w)
    return float(station.circuit_power_w + transmit_w * station.epsilon)


@small_kernel
def least_draw_w(station: Station, epoch: Record, load_w: float) -> float:
    """The draw that is left when the grid serves the load, and charges the battery, all it can."""
    return float(max(load_w - epoch.max_grid_w, 0.0 - station.max_grid_charge_w))


@small_kernel
def top_up(
    station: Station, epoch: Record, battery_w: float, worthwhile_w: float
) -> tuple[float, float]:
    """(44): transmit and grid power, when the grid tops a draw up to the power worth its price."""
    least_w = (battery_w - station.circuit_power_w) * station.amplifier_efficiency
    spare_w = epoch.max_grid_w - station.circuit_power_w
    most_w = (battery_w + spare_w) * station.amplifier_efficiency
    transmit_w = min(max(worthwhile_w, least_w), most_w)
    transmit_w = min(max(transmit_w, epoch.least_w), station.max_transmit_power_w)
    return transmit_w, min(max(transmit_w - least_w, 0.0) * station.epsilon, epoch.max_grid_w)
