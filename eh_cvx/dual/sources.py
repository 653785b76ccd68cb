"""Prices, water levels, and the split of the load between battery and grid: (25) to (27)."""

from eh_cvx.jit import small_kernel
from eh_cvx.jit.instance import Station

_LEAST_PRICE, _MOST_LEVEL = 1e-200, 1e70
"""A price of zero buys a level that no real floor reaches, yet whose square is still finite."""


@small_kernel
def level_at(station: Station, price: float) -> float:
    """The water level at which a joule from the supply buys `price` bits."""
    return min(
        station.bits_per_nat * station.amplifier_efficiency / max(price, _LEAST_PRICE), _MOST_LEVEL
    )


@small_kernel
def price_at(station: Station, level: float) -> float:
    """The bits that a joule from the supply buys at a water level."""
    return station.bits_per_nat * station.amplifier_efficiency / level


@small_kernel
def battery_demand_w(station: Station, power_w: float, grid_first: bool) -> float:
    """(25) to (27): the dearer source supplies only what the cheaper one cannot."""
    load_w = (
        station.circuit_power_w
        + min(power_w, station.max_transmit_power_w) / station.amplifier_efficiency
    )
    return max(load_w - station.max_grid_power_w, 0.0) if grid_first else load_w


@small_kernel
def top_up(station: Station, battery_w: float, grid_level_power_w: float) -> tuple[float, float]:
    """(44): transmit and grid power, when the grid tops a battery draw up to its own level."""
    least_w = (battery_w - station.circuit_power_w) * station.amplifier_efficiency
    most_w = (
        battery_w + (station.max_grid_power_w - station.circuit_power_w)
    ) * station.amplifier_efficiency
    transmit_w = max(
        min(max(grid_level_power_w, least_w), most_w, station.max_transmit_power_w), 0.0
    )
    return transmit_w, min(
        max(transmit_w - least_w, 0.0) / station.amplifier_efficiency, station.max_grid_power_w
    )
