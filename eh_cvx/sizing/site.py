"""One draw of a scenario with any hardware, and the plane that bounds its yearly cost from below.

docs/sizing.md derives the plane. The *sizes* are the panel in watts, the battery's nameplate in
joules, and the level at which the record ends. It starts with that level, less the last leakage.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.dual.parametric import DualPoint, ParametricSolver
from eh_cvx.energy.battery import retention
from eh_cvx.energy.draws import full_load_w, table
from eh_cvx.energy.prices import harvest_prices
from eh_cvx.model.instance import Instance, refuse_negative_prices
from eh_cvx.model.station import arrival_for
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.units import HOUR_S, KWH_J
from eh_cvx.model.values import Floats
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.sizing.terms import Terms

YEAR_S = 365 * DAY_S
PANEL, BATTERY, LEVEL = range(3)


class Cut(NamedTuple):
    """`constant + slopes @ sizes` is at most the yearly cost if it `is_cost`, or else at most 0."""

    constant: float
    slopes: Floats
    is_cost: bool


def reserve_j(scenario: Scenario, terms: Terms) -> float:
    """The usable energy that the sizing sets aside."""
    return float((terms.reserve_hours or 0.0) * HOUR_S * scenario.circuit_power_w)


class Site:
    """`usual` is the order of each size: what would carry the least load, and for a day."""

    def __init__(self, scenario: Scenario, terms: Terms) -> None:
        self.scenario, self.terms = scenario, terms
        bare = self.with_panel(1000.0).replace(initial_energy_j=0.0, reserve_j=0.0)
        self._base = x = bare.draw()
        refuse_negative_prices(x, "the cost is then not convex in the sizes")
        self._per_watt, self._keeps = x.steady_harvest_w / 1000, retention(x)
        self.per_year = YEAR_S / x.durations_s.sum()
        self.solve_again, self.reserve_j = ParametricSolver(x), reserve_j(scenario, terms)
        # The first level is the last less its leakage and the reserve's, and cannot be negative.
        self._leaked_j = self.reserve_j * (1 - self._keeps)
        self.least_level_j = max(scenario.final_energy_j, self._leaked_j[-1] / self._keeps[-1])
        load_w, mean = self._least_load_w(), np.average(self._per_watt, weights=x.durations_s)
        self.usual = np.array((load_w / (mean or 1.0), load_w * DAY_S, load_w * DAY_S))
        self.capital = np.array((terms.yearly_per_w, terms.yearly_per_j, 0.0))

    def _least_load_w(self) -> float:
        """The mean load that meets the minimum rates, which a grid without limits would bill."""
        x = self._base
        if x.min_bits or x.epoch_min_bits.any():
            supply: dict[str, Any] = dict.fromkeys(
                ("steady_harvest_w", "grid_cost", "grid_availability")
            )
            supply |= dict.fromkeys(("battery_capacity_j", "final_energy_j"), 0.0)
            supply |= {"max_generator_power_w": 0.0, "max_grid_power_w": 2 * full_load_w(x)}
            if (load_j := self.solve_again(x.replace(**supply)).cost_j) < math.inf:
                return float(load_j / x.durations_s.sum()) or 1.0
        return x.circuit_power_w or 1.0

    def always_full(self) -> Instance:
        """The draw with a panel and a battery that limit nothing."""
        x, lit = self._base, self._per_watt[self._per_watt > 0]
        most_w = 2 * full_load_w(x)
        battery_j = self.nameplate_j(most_w * x.durations_s.max() / x.discharge_efficiency)
        battery_j = max(battery_j, most_w / (self._limit_per_j or math.inf))
        x = self.instance(np.array((most_w / max(lit.min(initial=1.0), 1e-15), battery_j, 0.0)))
        filling_j = 0 * x.durations_s + x.battery_capacity_j / x.charge_efficiency
        return x.replace(arrivals_j=filling_j, reserve_j=0.0)

    def as_feasibility(self, cut: Cut) -> Cut:
        """A plane below the cost excludes the sizes at which it is above any bill."""
        if not cut.is_cost:
            return cut
        x = self._base
        dearest = max(x.grid_cost.max(), x.generator_cost) + x.harvest_cost + x.wear_cost
        most = dearest * (full_load_w(x) + x.max_grid_charge_w) * YEAR_S / KWH_J
        return Cut(cut.constant - most, cut.slopes - self.capital, False)

    def with_panel(self, panel_w: float, **changes: Any) -> Scenario:
        """The scenario with that panel. Records in watts are scaled to it."""
        scenario = self.scenario.replace(**changes) if changes else self.scenario
        for key in ("harvest_record", "harvest_history"):
            record, rated_w = getattr(scenario, key), self.terms.record_peak_w
            if rated_w and record and record.quantity == "power":
                changes[key] = replace(record, values=record.values * (panel_w / rated_w))
        is_sunlight = scenario.panel_peak_w is not None
        return scenario.replace(**changes | ({"panel_peak_w": panel_w} if is_sunlight else {}))

    def capacity_j(self, nameplate_j: float) -> float:
        """E_max: the usable part, less the reserve."""
        return float(max(self.terms.usable_fraction * nameplate_j - self.reserve_j, 0.0))

    def nameplate_j(self, capacity_j: float) -> float:
        """The battery that has such an E_max."""
        return float((capacity_j + self.reserve_j) / self.terms.usable_fraction)

    def battery_fields(self, sizes: Floats) -> dict[str, float]:
        """Those of a scenario."""
        capacity_j = self.capacity_j(sizes[BATTERY])
        level_j, limit_w = min(sizes[LEVEL], capacity_j), self._limit_per_j * sizes[BATTERY]
        limit_w = limit_w if self.terms.c_rate else math.inf
        return {
            "battery_capacity_j": float(capacity_j),
            "initial_energy_j": float(max(self._keeps[-1] * level_j - self._leaked_j[-1], 0.0)),
            "reserve_j": self.reserve_j * (self.scenario.leakage_per_s > 0),
            "final_energy_j": float(level_j),
            "max_charge_w": float(min(self.scenario.max_charge_w, limit_w)),
            "max_discharge_w": float(min(self.scenario.max_discharge_w, limit_w)),
        }

    @property
    def _limit_per_j(self) -> float:
        return (self.terms.c_rate or 0.0) / HOUR_S

    def instance(self, sizes: Floats) -> Instance:
        """The draw, at those sizes."""
        fields, arrivals_j = self.battery_fields(sizes), 0 * self._per_watt
        arrivals_j[0] = arrival_for(fields.pop("initial_energy_j"), self._base.charge_efficiency)
        harvest_w = sizes[PANEL] * self._per_watt
        return self._base.replace(**fields, arrivals_j=arrivals_j, steady_harvest_w=harvest_w)

    def evaluate(self, sizes: Floats) -> tuple[float, Cut]:
        """The yearly cost, which is infinite if the sizes are too small, and a cut through it."""
        supplied = self.solve_again(x := self.instance(sizes))
        constant_j, slopes_j = self._plane(x, supplied)
        per_j = self.per_year / KWH_J
        cut = Cut(per_j * constant_j, per_j * slopes_j + supplied.q * self.capital, supplied.q > 0)
        return float(self.capital @ sizes + per_j * supplied.cost_j), cut

    def _plane(self, x: Instance, supplied: DualPoint) -> tuple[float, Floats]:
        """The dual function at these multipliers, which is affine in the sizes."""
        _, q, stored, load, constant = supplied
        (*_, direct, deepest), outside = table(x)
        harvest, length = harvest_prices(x, q, stored, load), x.durations_s
        slopes = np.zeros(3)

        def worth(margin: Floats) -> float:
            return float(length @ np.maximum(margin, 0.0))

        for source in outside:
            constant -= length @ (source.end_w * np.maximum(load - q * source.cost, 0.0))
        constant -= x.max_grid_charge_w * worth(harvest - load)
        slopes[PANEL] = -length @ (harvest * self._per_watt)
        taken = q * (deepest.cost - direct.cost) + deepest.drain * stored
        limits = {
            "max_charge_w": direct.drain * stored - harvest,
            "max_discharge_w": harvest - taken,
        }
        for key, margin in limits.items():
            if (limit_w := getattr(x, key)) < getattr(self.scenario, key):
                slopes[BATTERY] -= self._limit_per_j * worth(margin)
            elif limit_w < math.inf:
                constant -= limit_w * worth(margin)
        rises = np.maximum(self._keeps[:-1] * stored[1:] - stored[:-1], 0.0)
        slopes[BATTERY] -= self.terms.usable_fraction * rises.sum()
        constant += self.reserve_j * rises.sum() + np.roll(self._leaked_j, 1) @ stored
        slopes[LEVEL] = stored[-1] - self._keeps[-1] * stored[0]
        return float(constant), slopes


class Edge(Site):
    """The site in which only the nameplate costs anything. Its optima are the least batteries."""

    def __init__(self, site: Site) -> None:
        vars(self).update(vars(site))
        self._site, self.capital = site, np.eye(3)[BATTERY]

    def evaluate(self, sizes: Floats) -> tuple[float, Cut]:
        """The nameplate, which is infinite if the sizes are too small, and a cut through it."""
        cost, cut = self._site.evaluate(sizes)
        if cost == math.inf:
            return cost, self._site.as_feasibility(cut)
        return float(sizes[BATTERY]), Cut(0.0, self.capital, True)
