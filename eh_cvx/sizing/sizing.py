"""`size`: from a scenario and prices to a proved design."""

import math

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.io.reader import is_per_kwh
from eh_cvx.model.errors import InfeasibleError, InputError, SeemsInfeasibleError, rounded_up
from eh_cvx.model.queues import no_queues
from eh_cvx.model.station import with_objective
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.units import show_energy
from eh_cvx.model.values import require_type
from eh_cvx.scenario.scenario import Scenario, money_defaults
from eh_cvx.sizing.design import TOLERANCE, Design, design_of
from eh_cvx.sizing.search import Found, search
from eh_cvx.sizing.site import BATTERY, LEVEL, PANEL, YEAR_S, Site, reserve_j
from eh_cvx.sizing.terms import Terms

_FORESIGHT = (
    "The design knows its record's weather in advance, so it has no margin: replay it on another "
    "year, and add reserve_hours."
)


def size(
    scenario: Scenario,
    *,
    panel_cost_per_w: float,
    battery_cost_per_kwh: float,
    panel_life_years: float = 25.0,
    battery_life_years: float = 10.0,
    discount_rate: float = 0.07,
    usable_fraction: float = 1.0,
    c_rate: float | None = None,
    seed: int | None = None,
    panel_peak_w: float | None = None,
    battery_capacity_j: float | None = None,
    max_panel_peak_w: float | None = None,
    max_battery_capacity_j: float | None = None,
    record_peak_w: float | None = None,
    reserve_hours: float = 0.0,
) -> Design:
    """Find the panel and the battery of least yearly cost for a harvest record, and prove it.

    The scenario's costs are money per kWh, and its harvest is free unless it says otherwise.
    Its own panel, battery and initial level are replaced. Queues and overflow="forbid" are refused.
    The search for sizes that can feed the site ends at 1e12 times what would carry the mean load.

    Parameters
    ----------
    panel_cost_per_w, battery_cost_per_kwh : float
        The prices to buy. Each is spread over its life at the `discount_rate`: by default
        `panel_life_years` is 25, `battery_life_years` 10, and the rate 0.07.
    usable_fraction : float
        The part of the battery's nameplate that is E_max.
    c_rate : float, optional
        The limit on charging and discharging, in nameplates per hour.
    seed : int, optional
        Which draw of the users and their fading; by default the scenario's.
    panel_peak_w, battery_capacity_j : float, optional
        Fixes that size, in place of searching for it. The battery's is its nameplate.
    max_panel_peak_w, max_battery_capacity_j : float, optional
        Caps that size, as a roof does.
    record_peak_w : float, optional
        For a record in watts: the rating of the panel that made it.
    reserve_hours : float
        So many hours of P_C are added to the usable battery. Only a replay may spend them.

    Raises
    ------
    InputError, InfeasibleError
    """
    terms = Terms(**{key: value for key, value in locals().items() if key in Terms.model_fields})
    require_type("scenario", scenario, Scenario, "with a harvest_record")
    _require_sizable(scenario, terms)
    changes = with_objective("energy") | money_defaults(scenario, "size counts money")
    site = Site(scenario.replace(**changes, **({} if seed is None else {"seed": seed})), terms)
    if site.solve_again.needs_full_power:
        _require_more_than_energy(site)
    found = _search(site, terms)
    if found.sizes is None:
        raise _why_none(site, is_proved=found.bound == math.inf)
    return design_of(site, found.sizes, found.bound, found.trials, _notes(scenario, terms))


def _require_sizable(scenario: Scenario, terms: Terms) -> None:
    if (record := scenario.harvest_record) is None:
        raise InputError("size needs the site's weather: add a harvest_record")
    if scenario.data_rate_bps is not None:
        raise no_queues("size", "state the demand as traffic_bps")
    if record.quantity == "power" and terms.record_peak_w is None:
        raise InputError(
            "the harvest_record holds power: give record_peak_w, the rating of the panel that "
            "made it"
        )
    past = scenario.harvest_history
    if terms.record_peak_w and "power" not in (record.quantity, past and past.quantity):
        raise InputError("the harvest_record holds irradiance: leave out record_peak_w")
    unit = scenario.grid_cost and scenario.grid_cost.unit
    if unit and not scenario.currency and not is_per_kwh(unit):
        raise InputError(f"size counts money per kWh, but grid_cost is {unit!r}: set currency")
    if scenario.overflow == "forbid":
        raise InputError('size does not cover overflow="forbid", as a panel can idle: use "spill"')
    if terms.reserve_hours and not scenario.circuit_power_w:
        raise InputError("reserve_hours counts hours of circuit_power_w, which is 0: leave it out")
    if scenario.reserve_j and not terms.reserve_hours:
        raise InputError("size replaces the battery, and its reserve_j too: give reserve_hours")
    room_j = terms.usable_fraction * terms.battery_range_j[1] - scenario.final_energy_j
    if 0 <= room_j < (needed_j := reserve_j(scenario, terms)):
        raise InputError(
            f"reserve_hours takes {show_energy(needed_j)}, but the largest battery allowed has "
            f"{show_energy(room_j)} for it: lower it, or allow a larger battery"
        )
    if scenario.final_energy_j > terms.usable_fraction * terms.battery_range_j[1]:
        raise InputError("final_energy_j is more than the largest battery allowed holds: lower it")


def _search(site: Site, terms: Terms) -> Found:
    low, high = np.array((terms.panel_range_w, terms.battery_range_j, (0.0, math.inf))).T
    low[LEVEL] = site.least_level_j
    low[BATTERY] = max(low[BATTERY], site.nameplate_j(low[LEVEL]))
    return search(site, low, high, TOLERANCE / 2, site.usual * (1.0, 0.5, 0.1))


def _notes(scenario: Scenario, terms: Terms) -> tuple[str, ...]:
    notes = [_FORESIGHT]
    if terms.reserve_hours:
        notes = ["The plan never spends the reserve, and its scenario's levels lie above it."]
    if scenario.duration_s < YEAR_S - DAY_S / 2:
        notes.append(
            f"The record lasts {scenario.duration_s / DAY_S:.4g} days. Its seasons are scaled up "
            "to a year, and the others are missing."
        )
    if scenario.objective != "energy":
        notes.append(f'The objective is "energy", the least cost, and not "{scenario.objective}".')
    if scenario.initial_energy_j:
        notes.append("initial_energy_j is passed over: the battery starts as it ends.")
    if "min_rate_bps" not in scenario.model_fields_set:
        notes.append("min_rate_bps is not set, so it is 5 Mbit/s on average.")
    return tuple(notes)


def _why_none(site: Site, is_proved: bool) -> InfeasibleError:
    """A limit on the sizes, or the radio, or else the energy over the whole record."""
    terms, error = site.terms, InfeasibleError if is_proved else SeemsInfeasibleError
    doubt = " That is where the search ended, and not proved." * (not is_proved)
    keys = "panel_peak_w", "battery_capacity_j", "max_panel_peak_w", "max_battery_capacity_j"
    if not (limits := [key for key in keys if getattr(terms, key) is not None]):
        _require_more_than_energy(site)
        return error(
            "C1 cannot hold with any sizes: over the record, the battery cannot take in what it "
            f"must give.{doubt} Add grid or generator power; or check that the harvest_record is "
            "not dark, and that max_charge_w and leakage_per_s let the battery last.",
            "C1",
        )
    prices = {"panel_cost_per_w": 1.0, "battery_cost_per_kwh": 300.0}  # for a part that is free
    unlimited = dict.fromkeys(limits) | {k: v for k, v in prices.items() if not getattr(terms, k)}
    free = Site(site.scenario, terms.replace(**unlimited))
    if (found := _search(free, free.terms)).sizes is None:
        return _why_none(free, is_proved=found.bound == math.inf)
    panel_w, battery_j = (rounded_up(1.001 * found.sizes[n], 4) for n in (PANEL, BATTERY))
    return error(
        f"C1 cannot hold: within {' and '.join(limits)}, no sizes feed the station.{doubt} Enough "
        f"would be a panel of {panel_w:.9g} W with a battery of {battery_j:.9g} J. Or add grid or "
        "generator power.",
        "C1",
    )


def _require_more_than_energy(site: Site) -> None:
    """Raise InfeasibleError if a battery that is always full would not be enough."""
    try:
        solve(site.always_full())
    except InfeasibleError as error:
        message = f"No sizes help, even with a battery that is always full. {error}"
        raise InfeasibleError(
            message, error.constraint, error.epoch, error.user, error.limit
        ) from None
