"""The supply as one table: what each source can give, what it costs, and what it drains.

An epoch buys its load in tranches. At a price w for a stored joule, it takes them in the order of
q·cost + w·drain. (25) to (27) of arXiv:1302.4721 are the case of two rows.

Its readers need not know which source is which. As plain arithmetic, it serves arrays by epoch
in `draws.py`, and compiled, single epochs in `jit/supply.py`. `formulation.py` does not read it:
it states the supply again, so that a cross-check catches a wrong table.
"""

import math
from typing import Any, NamedTuple

OUTSIDE = ("grid",)
"""The sources other than harvest and battery, in the table's order."""

DRAWS = ("battery_draw_w", *(f"{name}_draw_w" for name in OUTSIDE))
"""The fields of an allocation that say what each gives."""

TRANCHES = 3 + len(OUTSIDE)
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
        drain never fall along them, so the cheapest order is also the physical one.
    outside : tuple of Tranche
        One for each of OUTSIDE. They start at zero and drain nothing.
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
    phi, stored = station.harvest_cost, station.charge_efficiency
    # Without losses it is all one whether harvest passes through the battery.
    direct_w = site.steady_harvest_w * (stored * station.discharge_efficiency < 1.0)
    charging = Tranche(0.0 - station.max_grid_charge_w, 0.0, 0.0, stored)
    harvest = Tranche(0.0, direct_w, phi, stored)
    discharge = Tranche(direct_w, math.inf, phi, 1.0 / station.discharge_efficiency)
    grid = Tranche(0.0, station.max_grid_power_w * site.grid_availability, site.grid_cost, 0.0)
    return Sources((charging, harvest, discharge), (grid,))


def plain_sources(station: Any) -> Sources:
    """The table as the paper's policies plan on it: no losses, charging, tariff or outage."""
    battery, outside = sources_of(station, Conditions(0.0, 1.0, 1.0))
    return Sources((Tranche(0.0, math.inf, battery[-1].cost, 1.0),), outside)


def surcharged(instance: Any, on_harvest: float, on_outside: float) -> Any:
    """The instance in which each joule costs so much more."""
    return instance.replace(
        harvest_cost=instance.harvest_cost + on_harvest, grid_cost=instance.grid_cost + on_outside
    )
