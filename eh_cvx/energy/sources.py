"""The supply as one table: what each source can give, what it costs, and what it drains.

An epoch buys its load in tranches. At a price w for a stored joule, it takes them in the order of
q·cost + w·drain. (25) to (27) of arXiv:1302.4721 are the case of two rows.

Its readers need not know which source is which. As plain arithmetic, it serves arrays by epoch
in `draws.py`, and compiled, single epochs in `jit/supply.py`. `formulation.py` does not read it:
it states the supply again, so that a cross-check catches a wrong table.
"""

import math
from typing import Any, NamedTuple

import numpy as np

OUTSIDE = ("grid", "generator")
"""The sources other than harvest and battery, in the table's order."""

DRAWS = ("battery_draw_w", *(f"{name}_draw_w" for name in OUTSIDE))
"""The fields of an allocation that say what each gives."""

GRID, GENERATOR = range(len(OUTSIDE))

TRANCHES = 4 + len(OUTSIDE)
"""The table's rows."""


class Tranche(NamedTuple):
    """A draw from `start_w` to `end_w`. A joule of it costs `cost`, and `drain` stored joules."""

    start_w: Any
    end_w: Any
    cost: Any
    drain: Any


class Sources(NamedTuple):
    """The table.

    Attributes
    ----------
    battery : tuple of Tranche
        Stretches of `battery_draw_w`, one after another, of which none crosses zero. Cost and
        drain never fall along them, so the cheapest order is also the physical one. Any may be
        empty, and the first may drain nothing.
    outside : tuple of Tranche
        One for each of OUTSIDE. They start at zero and drain nothing. One that the station
        lacks is empty and has the grid's cost, so that it is neither cheapest nor dearest.
    """

    battery: tuple[Tranche, ...]
    outside: tuple[Tranche, ...]


class Conditions(NamedTuple):
    """What the table needs to know of an epoch. The defaults are the paper's."""

    steady_harvest_w: Any = 0.0
    grid_cost: Any = 1.0
    grid_availability: Any = 1.0


def sources_of(station: Any, site: Any) -> Sources:
    """The table of a station. `site` is anything that has the fields of `Conditions`."""
    grid = Tranche(0.0, station.max_grid_power_w * site.grid_availability, site.grid_cost, 0.0)
    fuel = station.generator_cost if station.max_generator_power_w > 0.0 else site.grid_cost
    generator = Tranche(0.0, station.max_generator_power_w, fuel, 0.0)

    phi, stored, harvest_w = station.harvest_cost, station.charge_efficiency, site.steady_harvest_w
    least_w = 0.0 - station.max_grid_charge_w
    if station.max_charge_w < math.inf:
        # Below this draw the battery takes no more. That splits a tranche on one side of zero.
        full_w = np.maximum(harvest_w - station.max_charge_w, least_w)
        first = Tranche(least_w, np.minimum(full_w, 0.0), 0.0, 0.0)
        is_surplus = full_w > 0.0
        second = Tranche(
            first.end_w, np.maximum(full_w, 0.0), phi * is_surplus, stored * (1.0 - is_surplus)
        )
        direct_w = harvest_w
    else:
        first, second = Tranche(least_w, least_w, 0.0, stored), Tranche(least_w, 0.0, 0.0, stored)
        # Without loss or wear it is all one whether harvest passes through the battery.
        is_ideal = stored * station.discharge_efficiency == 1.0 and station.wear_cost == 0.0
        direct_w = 0.0 if is_ideal else harvest_w
    harvest = Tranche(second.end_w, direct_w, phi, stored)
    most_w = harvest_w + station.max_discharge_w
    discharge = Tranche(direct_w, most_w, phi + station.wear_cost, 1 / station.discharge_efficiency)
    return Sources((first, second, harvest, discharge), (grid, generator))


def sources_in(station: Any) -> tuple[str, ...]:
    """The first of OUTSIDE: those that a result speaks of."""
    return OUTSIDE[: 1 + (station.max_generator_power_w > 0)]


def plain_sources(station: Any) -> Sources:
    """The table as the paper's policies plan on it: no losses, limits, charging or schedules."""
    battery, outside = sources_of(station, Conditions(0.0, 1.0, 1.0))
    return Sources((Tranche(0.0, math.inf, battery[-1].cost, 1.0),), outside)


def surcharged(instance: Any, on_harvest: float, on_outside: float) -> Any:
    """The instance in which each joule costs so much more."""
    return instance.replace(
        harvest_cost=instance.harvest_cost + on_harvest,
        grid_cost=instance.grid_cost + on_outside,
        generator_cost=instance.generator_cost + on_outside,
    )
